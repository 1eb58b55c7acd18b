//! The one error type of the library, with the codes that clients see.

use serde::{Deserialize, Serialize};

/// The result of anything that can fail in Commutant.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// The kind of an [`Error`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum ErrorCode {
    /// The module is not valid WebAssembly, or breaks a rule of the guest ABI.
    InvalidModule,
    /// A name, an id or an argument is wrong.
    InvalidRequest,
    /// The request has no valid token.
    Unauthorized,
    /// The caller lacks the right.
    Forbidden,
    /// No such type, operation or open transaction.
    NotFound,
    /// The transaction was aborted to break a cycle of waits.
    Deadlock,
    /// The transaction waited too long for a lock.
    LockTimeout,
    /// The deploy would change what stored objects show.
    SchemaConflict,
    /// The log no longer keeps the records asked for.
    LogTruncated,
    /// The input is past a limit on size.
    TooLarge,
    /// The guest or an invariant refused the call.
    Rejected,
    /// The guest trapped or panicked.
    Trapped,
    /// The call ran past a limit on time, memory or work.
    LimitExceeded,
    /// There is no room for more work now.
    Overloaded,
    /// Storage failed. A transaction that was committing is either wholly present or wholly absent.
    StorageFailed,
}

impl ErrorCode {
    /// An error of this kind.
    #[cold]
    pub(crate) fn error(self, message: impl std::fmt::Display) -> Error {
        Error::new(self, message.to_string())
    }
}

/// Why something failed: a code for programs and a message that names the cause.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{}", .0.1)]
pub struct Error(Box<(ErrorCode, String)>);

impl Error {
    /// An error with this code and message, for a host function to fail with.
    pub fn new(code: ErrorCode, message: impl Into<String>) -> Error {
        Error(Box::new((code, message.into())))
    }

    /// For a transaction that may or may not have committed.
    pub(crate) fn outcome_unknown(cause: &str) -> Error {
        ErrorCode::StorageFailed
            .error(format_args!("the outcome is unknown, and a retry with an idempotency key settles it: {cause}"))
    }

    /// The kind of failure.
    pub fn code(&self) -> ErrorCode {
        self.0.0
    }

    /// The cause, in words.
    pub fn message(&self) -> &str {
        &self.0.1
    }

    /// Whether nothing took effect and the same request may succeed later.
    pub fn is_retryable(&self) -> bool {
        matches!(self.code(), ErrorCode::Deadlock | ErrorCode::LockTimeout | ErrorCode::Overloaded)
    }
}
