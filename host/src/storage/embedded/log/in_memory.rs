//! The log of a space in memory: the newest groups, up to a size.

use std::collections::VecDeque;
use std::sync::Arc;

use parking_lot::Mutex;

use super::group::{Group, LogPage};
use crate::model::Result;
use crate::storage::errors::failed;
use crate::storage::{Record, Seq};

/// A group's first seq, count and body.
type KeptGroup = (Seq, u32, Arc<[u8]>);

pub(crate) struct MemoryLog {
    retention: u64,
    /// The groups, and the memory that they take.
    groups: Mutex<(VecDeque<KeptGroup>, u64)>,
}

fn cost(body: &[u8]) -> u64 {
    (body.len() + 2 * size_of::<KeptGroup>()) as u64
}

impl MemoryLog {
    pub fn new(retention: u64) -> MemoryLog {
        MemoryLog { retention, groups: Mutex::default() }
    }

    /// Adds a group, and drops the oldest that are past the retention. The newest always stays.
    pub fn write(&self, first: Seq, count: u32, body: &[u8]) {
        let kept = (first, count, body.into());
        let (groups, bytes) = &mut *self.groups.lock();
        *bytes += cost(body);
        while let Some((_, _, oldest)) = groups.pop_front_if(|_| *bytes > self.retention) {
            *bytes -= cost(&oldest);
        }
        groups.push_back(kept);
    }

    /// Up to `limit` records after `after`.
    pub fn read(&self, after: Option<Seq>, limit: usize) -> Result<Vec<(Seq, Record)>> {
        let oldest = |groups: &VecDeque<KeptGroup>| groups.front().map_or(1, |(first, ..)| *first);
        let mut groups = self.groups.lock();
        let mut page = LogPage::new(after, oldest(&groups.0), limit)?;
        // If writers overtake the page, it ends there, and the next one is refused.
        while !page.is_full() && page.next >= oldest(&groups.0) {
            let index = groups.0.partition_point(|(first, count, _)| first + u64::from(*count) <= page.next);
            let Some((first, count, body)) = groups.0.get(index).cloned() else { break };
            drop(groups);
            page.add(Group { first, count, body: &body }).ok_or_else(|| failed("a group in memory is malformed"))?;
            groups = self.groups.lock();
        }
        Ok(page.records)
    }
}
