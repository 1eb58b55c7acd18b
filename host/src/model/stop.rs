//! The ways in which a step of a transaction can end without an answer. Only an [`Error`] ever reaches a client.

use super::Error;

/// The result of a step that may wait.
pub(crate) type Attempt<T> = Result<T, Stop>;

/// Why an attempt at a transaction is over.
#[derive(Clone, Debug)]
pub(crate) enum Stop {
    Fail(Error),
    Retry(Retry),
}

/// Why an attempt is thrown away. Nothing of it took effect, and the host can make another.
#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Retry {
    /// A value that it read without a lock has changed.
    Stale,
    /// It is on a snapshot, and wants to write.
    Writes,
    /// It does something that only a transaction with locks can.
    NeedsLocks,
    /// It was to run at once, and would have to be suspended.
    MustWait,
    /// It met a lock, and may need none, since it has only read so far.
    AsReader,
    /// It met a lock that will soon be free, and would rather start again than queue for it.
    StandAside,
    /// It was a deadlock's victim. The error is for a client that must begin again by itself.
    Deadlock(Error),
}

/// Why a step that cannot wait has no answer.
#[derive(Clone, Debug, thiserror::Error)]
#[error("{self:?}")]
pub(crate) enum Halt {
    /// It needs something that takes time, such as a lock or a stored value. Wait for that, and then ask again.
    Wait,
    Stop(Stop),
}

impl From<Error> for Stop {
    fn from(error: Error) -> Stop {
        Stop::Fail(error)
    }
}

impl From<Retry> for Stop {
    fn from(retry: Retry) -> Stop {
        Stop::Retry(retry)
    }
}

impl<T: Into<Stop>> From<T> for Halt {
    fn from(stop: T) -> Halt {
        Halt::Stop(stop.into())
    }
}

impl Halt {
    /// What it means for a transaction that runs at once.
    #[inline]
    pub fn without_waiting(self) -> Stop {
        match self {
            Halt::Wait => Retry::MustWait.into(),
            Halt::Stop(stop) => stop,
        }
    }
}

impl Stop {
    /// The error for a transaction that the host cannot run again.
    #[cold]
    pub fn into_error(self) -> Error {
        match self {
            Stop::Fail(error) | Stop::Retry(Retry::Deadlock(error)) => error,
            Stop::Retry(retry) => {
                debug_assert!(false, "only a one-shot transaction is retried for {retry:?}");
                super::ErrorCode::Overloaded.error(format_args!("the transaction must begin again: {retry:?}"))
            }
        }
    }

    /// Puts words before a failure's message.
    pub fn within(self, context: impl std::fmt::Display) -> Stop {
        match self {
            Stop::Fail(error) => error.code().error(format_args!("{context}: {error}")).into(),
            retry => retry,
        }
    }
}
