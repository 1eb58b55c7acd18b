//! A tally of what has waited for what.

use super::Blame;
use parking_lot::Mutex;
use std::time::Duration;

/// A type's number, the label of the operation that waited, and what it waited for.
pub(crate) type Cause = (u32, u32, Blame);

/// The waits of a space: how many, and how long.
#[derive(Default)]
pub(crate) struct ContentionTable(Mutex<hashbrown::HashMap<Cause, (u64, Duration)>>);

impl ContentionTable {
    pub fn record(&self, number: u32, waiter: u32, blame: Blame, waited: Duration) {
        let (mut rows, cause) = (self.0.lock(), (number, waiter, blame));
        if rows.len() >= crate::model::limits::CONTENTION_ROWS
            && !rows.contains_key(&cause)
            && let Some(least) = rows.iter().min_by_key(|(_, (_, time))| *time).map(|(cause, _)| *cause)
        {
            rows.remove(&least);
        }
        let (waits, time) = rows.entry(cause).or_default();
        (*waits, *time) = (*waits + 1, *time + waited);
    }

    pub fn rows(&self) -> hashbrown::HashMap<Cause, (u64, Duration)> {
        self.0.lock().clone()
    }
}
