//! Reading a space of the embedded store at one place in its log.

use std::ops::Bound;
use std::sync::Arc;

use super::table::LayerStack;
use crate::model::Result;
use crate::storage::{Entry, Seq};

/// A space as it was after one record, whatever is written later. It reads only while the space is open.
#[derive(Clone)]
pub(crate) struct Snapshot {
    pub(super) stack: Arc<LayerStack>,
    pub(super) seq: Seq,
}

impl Snapshot {
    pub(crate) fn seq(&self) -> Seq {
        self.seq
    }

    pub(crate) async fn get(&self, keys: &[Vec<u8>]) -> Result<Vec<Option<Vec<u8>>>> {
        keys.iter().map(|key| self.stack.get(key)).collect()
    }

    pub(crate) async fn scan(
        &self,
        low: Bound<&[u8]>,
        high: Bound<&[u8]>,
        reverse: bool,
        limit: usize,
    ) -> Result<Vec<Entry>> {
        self.stack.scan(low, high, reverse, limit)
    }

    pub(crate) async fn page(&self, low: Bound<&[u8]>, high: Bound<&[u8]>, bytes: usize) -> Result<Vec<Entry>> {
        let mut taken = 0;
        self.stack.scan_while(low, high, false, |found| {
            taken += found.last().map_or(0, |(key, value)| key.len() + value.len() + size_of::<Entry>());
            taken <= bytes
        })
    }
}
