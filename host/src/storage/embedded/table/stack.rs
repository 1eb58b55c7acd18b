//! The frozen layers over the base, which together show a space at one place in its log.

use std::sync::Arc;

use parking_lot::Mutex;

use super::frozen::FrozenLayer;
use super::key_range::KeyRange;
use crate::model::Result;
use crate::storage::Seq;
use crate::storage::embedded::base::Checkpoint;

/// The whole of a space at one place in its log.
#[derive(Clone)]
pub(crate) struct LayerStack {
    /// Oldest first.
    pub(super) layers: Vec<Arc<FrozenLayer>>,
    pub(super) base: Option<Arc<Checkpoint>>,
    /// The dead runs that scans have found since the last freeze, each with the seq at which nothing in it was live.
    /// All stacks of one table share the list.
    found_runs: Arc<Mutex<Vec<(Seq, KeyRange)>>>,
}

impl LayerStack {
    pub(super) fn new(base: Option<Arc<Checkpoint>>) -> LayerStack {
        LayerStack { layers: Vec::new(), base, found_runs: Arc::default() }
    }

    pub fn get(&self, key: &[u8]) -> Result<Option<Vec<u8>>> {
        match (self.layers.iter().rev().find_map(|frozen| frozen.layer.get(key)), &self.base) {
            (Some(value), _) => Ok(value.map(<[u8]>::to_vec)),
            (None, Some(base)) => base.get(key),
            (None, None) => Ok(None),
        }
    }

    /// Notes that this stack shows no key in `run`.
    pub(super) fn note_dead_run(&self, run: KeyRange) {
        if let Some(newest) = self.layers.last() {
            newest.dead_runs.add(run.clone());
            self.found_runs.lock().push((newest.seq, run));
        }
    }

    /// Gives each run that was found in an earlier stack to the layer that now holds its seq. In a busy space, the
    /// layer on which a long scan notes its run has been merged away by then, and the run would be lost every time.
    pub(super) fn adopt_dead_runs(&self) {
        let found = std::mem::take(&mut *self.found_runs.lock());
        for (seq, run) in found {
            // A base that is newer than the run may hold live keys in it.
            if self.base.as_ref().is_none_or(|base| base.seq <= seq)
                && let Some(holder) = self.layers.iter().find(|frozen| frozen.seq >= seq)
            {
                holder.dead_runs.add(run);
            }
        }
    }
}
