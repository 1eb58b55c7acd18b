//! Admission by validation (optimistic concurrency control).
//!
//! For a few quick calls on plain fields, joining and leaving the monitor costs more than all the rest. So they first run
//! against the committed values, and the commit asks two things while it has their objects' data locked: would the
//! monitor admit them now, and is every value that they used still there? Guests are deterministic, so if both hold,
//! the result is that of taking the locks, running and letting go within that moment.
//!
//! ```text
//! T1  withdraw(3): balance 10 -> 7 ......................... balance is 15, not 10: run again, 15 -> 12; commit
//! T2        deposit(5): balance 10 -> 15; still 10: commit
//! ```
//!
//! Whoever holds a lock reads through the object's data. Keeping the data locked from the question to the monitor until
//! the commit is published therefore shuts out a transaction that is admitted in between.
//!
//! Until then a guest may see values that were never there together. So it can do nothing that leaves a trace, and even
//! its failure counts only once it is validated.

use super::changes::{Buffered, Changes};
use super::snapshot::Reading;
use super::{Context, Txn};
use crate::model::{Attempt, Retry};
use crate::monitor::Control;
use crate::objects::{Data, Object};
use crate::storage::Seq;
use commutant_analyzer::Vector;
use std::sync::Arc;

impl Txn {
    /// Validates a transaction that will not write. Each of its values was there from its read until its check, so all
    /// of them were at the start of this, and the objects need not be locked together.
    pub(super) fn validate_reads(&self, cx: Context<'_>) -> Attempt<()> {
        // What turns out only to read is as good as a snapshot, and need not wait for writers.
        let is_reader = self.reading != Reading::No && !self.has_changes();
        self.objects.iter().try_for_each(|object| {
            let wanted = (!is_reader).then_some(&object.reserved);
            validate(cx, &object.cached, &object.cached.data.lock(), &object.changes, object.read_at, wanted)
        })
    }
}

/// Validates one object. `read_at` is its last commit when it was first read.
#[inline(always)]
pub(super) fn validate(
    cx: Context<'_>,
    object: &Arc<Object>,
    data: &Data,
    changes: &Changes,
    read_at: Option<Seq>,
    wanted: Option<&Vector>,
) -> Attempt<()> {
    // Whoever holds a lock or waits for one has a reference, besides those of the cache and of this transaction.
    let would_wait = |wanted| Arc::strong_count(object) > 2 && !object.locks.lock().would_admit(wanted);
    // The open adds of others count on the room that the value has left.
    let adds = || changes.fields.iter().any(|(_, change)| matches!(change, Buffered::Add(_)));
    if wanted.is_some_and(would_wait) || !data.adds.is_empty() && adds() {
        return Err(Retry::NeedsLocks.into());
    }
    let Some(read_at) = read_at.filter(|&seq| seq != data.seq) else { return Ok(()) };
    let still_holds = |(slot, change): &(_, Buffered)| match (change, data.lookup(*slot, None).flatten()) {
        // A field loses its stored value only with its object.
        (_, None) => true,
        (Buffered::Read(used) | Buffered::Set { before: used, .. }, committed) => used.as_ref() == committed,
        (Buffered::Add(_), committed) => change.apply(committed).is_some(),
    };
    let by_field = cx.space.runtime.control != Control::Object;
    if by_field && !data.is_erased_after(read_at) && changes.fields.iter().all(still_holds) {
        return Ok(());
    }
    Err(Retry::Stale.into())
}
