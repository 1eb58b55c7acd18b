//! A layer that no longer changes, with what scans have learnt about it.

use std::sync::{Arc, OnceLock};

use super::dead_runs::DeadRuns;
use crate::storage::Seq;
use crate::storage::embedded::layer::Layer;

pub(super) struct FrozenLayer {
    pub layer: Arc<Layer>,
    /// The last record that it reflects.
    pub seq: Seq,
    pub dead_runs: DeadRuns,
    with_values: OnceLock<Vec<u32>>,
}

impl FrozenLayer {
    pub fn new(layer: Layer, seq: Seq) -> FrozenLayer {
        FrozenLayer { layer: Arc::new(layer), seq, dead_runs: DeadRuns::default(), with_values: OnceLock::new() }
    }

    /// One layer with the effect of `older` and then `newer`.
    pub fn merge(older: &FrozenLayer, newer: &FrozenLayer) -> FrozenLayer {
        #[cfg(test)]
        super::effort::count(|effort| effort.merged_bytes += older.bytes() + newer.bytes());
        let merged = FrozenLayer::new(Layer::merge(&older.layer, &newer.layer), newer.seq);
        FrozenLayer { dead_runs: DeadRuns::union(&older.dead_runs, &newer.dead_runs), ..merged }
    }

    /// Roughly the memory that it takes. Its runs count, so that a layer with many is merged as rarely as any large
    /// one, and so that they bring the next checkpoint nearer.
    pub fn bytes(&self) -> usize {
        let with_values = self.with_values.get().map_or(0, |positions| size_of_val(&positions[..]));
        self.layer.bytes() + self.dead_runs.bytes() + with_values
    }

    /// The positions in [`Layer::order`] of the entries that are not deletions, ascending.
    pub fn with_values(&self) -> &[u32] {
        self.with_values.get_or_init(|| {
            let entries = (0..).zip(self.layer.order());
            entries.filter_map(|(position, &at)| self.layer.entry(at).1.map(|_| position)).collect()
        })
    }
}
