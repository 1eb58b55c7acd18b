//! The log of a space in memory: the newest groups, up to a size.

use std::collections::VecDeque;
use std::sync::Arc;

use parking_lot::Mutex;

use super::disk::failed;
use super::group::{Group, Page};
use super::{Record, Seq};
use crate::Result;

/// A group's first seq, count and body.
type Kept = (Seq, u32, Arc<[u8]>);

pub(super) struct MemoryLog {
    retention: u64,
    /// The groups, and the memory that they take.
    groups: Mutex<(VecDeque<Kept>, u64)>,
}

fn cost(body: &[u8]) -> u64 {
    (body.len() + 2 * size_of::<Kept>()) as u64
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
        let oldest = |groups: &VecDeque<Kept>| groups.front().map_or(1, |(first, ..)| *first);
        let mut groups = self.groups.lock();
        let mut page = Page::new(after, oldest(&groups.0), limit)?;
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
