//! The monitor decides who may run. It knows no Wasm, values, I/O or clocks.
//!
//! It is the monitor of Malta and Martinez, kept for each object ([`Locks`]). Take an account whose `cap` may write
//! `balance`, whose `visit` writes `visits`, and whose `show` reads `balance`:
//!
//! 1. T1 calls `cap`. **InControl** ([`Locks::try_acquire`]) grants its static vector, `balance: write`.
//! 2. T2 calls `visit`. The vectors commute, so it runs at once. T3 calls `show`, and queues ([`Waits::enqueue`]).
//! 3. `cap` finds nothing to change. **OutControl** ([`Locks::downgrade`]) drops T1 to its dynamic vector,
//!    `balance: read`, which lets T3 in.
//! 4. T1 ends. **CommitOrReject** ([`Locks::release`]) removes what it held.
//!
//! The paper's read and write control vectors are the sums of the holders' vectors. Each holder's share is kept apart,
//! because a transaction makes many calls, must never wait for itself, and must be named when it is part of a deadlock.
//! Beyond the paper, queues are fair, adds commute with adds, and maps are locked by key and by range.

mod contention;
mod holder;
mod lobby;
mod locks;
mod queue;
#[cfg(test)]
mod tests;
mod waits;
mod want;

pub(crate) use contention::{Cause, ContentionTable};
pub(crate) use holder::Holder;
pub(crate) use lobby::Lobby;
pub(crate) use locks::{Blame, Locks, Request};
pub(crate) use waits::{Victim, Waits};
pub(crate) use want::Want;

/// Names a transaction. A smaller one is older, and is spared when a deadlock needs a victim.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct TxnId {
    /// When it began. A retry keeps this, so it grows old enough to win.
    pub born: i64,
    pub number: u64,
}

/// The monitor's rule: what a call waits for, and what it keeps when it ends.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Control {
    /// One read/write lock on the whole object: the classical baseline.
    Object,
    /// A call waits for its static vector, and keeps it.
    Static,
    /// A call waits for its static vector, then drops to its dynamic vector.
    #[default]
    Dynamic,
    /// As `Dynamic`, but a call does not wait for the read locks of finished calls. If it changes what they read, its
    /// commit waits for them.
    Recoverable,
}

impl Control {
    /// Every rule, from the coarsest to the finest.
    pub const ALL: &[Control] = &[Control::Object, Control::Static, Control::Dynamic, Control::Recoverable];

    pub(crate) fn downgrades(self) -> bool {
        matches!(self, Control::Dynamic | Control::Recoverable)
    }
}

impl std::fmt::Display for Control {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.pad(match self {
            Control::Object => "object",
            Control::Static => "static",
            Control::Dynamic => "dynamic",
            Control::Recoverable => "recoverable",
        })
    }
}

impl std::str::FromStr for Control {
    type Err = crate::model::Error;

    fn from_str(name: &str) -> crate::model::Result<Control> {
        Control::ALL.iter().copied().find(|rule| rule.to_string() == name).ok_or_else(|| {
            crate::model::ErrorCode::InvalidRequest
                .error(format_args!("{name:?} is not a rule; use object, static, dynamic or recoverable"))
        })
    }
}
