//! Dead runs: ranges in which a scan found only deleted keys, kept so that later scans can jump over them.
//!
//! A run belongs to one frozen layer, and says this: **as of that layer, no key in the range is live, except those that
//! the layer itself holds.** So a scan may skip the range in all older layers and in the base, and may skip the layer's
//! own deletions in it. Newer layers are read as usual. Take a queue whose first 1,000 keys were popped:
//!
//! ```text
//! layer 2 |           put 7          delete 1000
//! layer 1 | delete 0 ... delete 999               run from 0 up to 1000
//! base    | 0 ...................... 1000  1001
//! ```
//!
//! A scan from the low end meets the deleted key 0, and layer 1 and the base jump to 1000. It then finds 7, steps over
//! 1000, and finds 1001.
//!
//! A run stays true when its layer is merged with an older or a newer one, because a key that the newer one put back is
//! a key that the merged layer holds. So a merge takes the runs of both layers, and never has to split one.
//!
//! Runs only save time. They are never stored, neither `get` nor a checkpoint reads them, and they go with their layer.

use std::collections::BTreeMap;
use std::ops::Bound::{Included, Unbounded};
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use parking_lot::RwLock;

use super::key_range::{HighEnd, KeyRange};

#[derive(Default)]
pub(super) struct DeadRuns {
    /// The low and the high end of each run. No two runs overlap or touch.
    runs: RwLock<BTreeMap<Vec<u8>, HighEnd>>,
    bytes: AtomicUsize,
}

/// Roughly the memory that a run takes.
fn cost(low: &[u8], high: &HighEnd) -> usize {
    low.len() + high.key().map_or(0, <[u8]>::len) + 96
}

impl DeadRuns {
    pub fn bytes(&self) -> usize {
        self.bytes.load(Relaxed)
    }

    /// The run that `key` lies in.
    pub fn around(&self, key: &[u8]) -> Option<KeyRange> {
        if self.bytes() == 0 {
            return None;
        }
        let runs = self.runs.read();
        let (low, high) = runs.range::<[u8], _>((Unbounded, Included(key))).next_back()?;
        high.is_above(key).then(|| KeyRange { low: low.clone(), high: high.clone() })
    }

    /// Adds a run, and joins it with those that it overlaps or touches.
    pub fn add(&self, KeyRange { mut low, mut high }: KeyRange) {
        let mut runs = self.runs.write();
        let mut bytes = self.bytes();
        while let Some((other_low, other_high)) =
            runs.range::<[u8], _>((Unbounded, high.key().map_or(Unbounded, Included))).next_back()
            && other_high.reaches(&low)
        {
            let (other_low, other_high) = (other_low.clone(), other_high.clone());
            runs.remove(&other_low);
            bytes -= cost(&other_low, &other_high);
            (low, high) = (low.min(other_low), high.max(other_high));
        }
        self.bytes.store(bytes + cost(&low, &high), Relaxed);
        runs.insert(low, high);
    }

    /// The runs of a layer that was merged from two.
    pub fn union(older: &DeadRuns, newer: &DeadRuns) -> DeadRuns {
        let runs = older.runs.read();
        let union = DeadRuns { runs: RwLock::new(runs.clone()), bytes: older.bytes().into() };
        drop(runs);
        for (low, high) in newer.runs.read().iter() {
            union.add(KeyRange { low: low.clone(), high: high.clone() });
        }
        union
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn run(low: u8, high: u8) -> KeyRange {
        KeyRange { low: vec![low], high: HighEnd::Before(vec![high]) }
    }

    #[test]
    fn runs_that_overlap_or_touch_become_one_and_give_back_their_memory() {
        let runs = DeadRuns::default();
        runs.add(run(1, 3));
        let one = runs.bytes();
        [run(5, 7), run(8, 9)].into_iter().for_each(|run| runs.add(run));
        let around = |key| runs.around(&[key]);
        assert_eq!([0, 1, 3, 6, 7].map(around), [None, Some(run(1, 3)), None, Some(run(5, 7)), None]);
        assert_eq!(runs.bytes(), 3 * one);
        runs.add(run(3, 8));
        runs.add(run(2, 4));
        assert_eq!((around(4), runs.bytes()), (Some(run(1, 9)), one));
    }
}
