//! The table: durable changes that no checkpoint has stored yet, as layers over the base.
//!
//! ```text
//! base | sealed layers      | frozen layers    | active layer
//! redb | being checkpointed | each under half  | takes the changes
//!      |                    | of the one below |
//! ```
//!
//! Only the active layer changes. A scan or a snapshot freezes it and keeps the [`LayerStack`] that results, so neither
//! copies the data nor holds up writers. Frozen layers of like size are merged, which keeps their number logarithmic.
//!
//! A deleted key stays in the table until a checkpoint. `scan` reads the layers together, and `dead_runs` explains how
//! it avoids stepping over the same deleted keys again and again.

mod cursor;
mod dead_runs;
#[cfg(test)]
pub(crate) mod effort;
mod frozen;
mod key_range;
mod scan;
mod stack;

use std::sync::Arc;

use super::base::Checkpoint;
use super::layer::Layer;
use crate::storage::Seq;
use frozen::FrozenLayer;
pub(crate) use stack::LayerStack;

/// Layers below this size are merged whatever their ratio.
const TINY_LAYER_BYTES: usize = 1024;

pub(crate) struct Table {
    pub active: Layer,
    /// The last record applied.
    pub seq: Seq,
    stack: Arc<LayerStack>,
    /// How many of the oldest layers a checkpoint is storing.
    sealed: usize,
}

impl Table {
    pub fn new(base: Option<Arc<Checkpoint>>, active: Layer, seq: Seq) -> Table {
        Table { active, seq, stack: Arc::new(LayerStack::new(base)), sealed: 0 }
    }

    /// All but the active layer.
    pub fn below(&self) -> Arc<LayerStack> {
        self.stack.clone()
    }

    /// The bytes in all layers.
    pub fn bytes(&self) -> usize {
        self.active.bytes() + self.stack.layers.iter().map(|frozen| frozen.bytes()).sum::<usize>()
    }

    /// Everything up to `seq`, as a stack that no longer changes.
    pub fn freeze(&mut self) -> Arc<LayerStack> {
        self.stack.adopt_dead_runs();
        if !self.active.is_empty() {
            let layers = &mut Arc::make_mut(&mut self.stack).layers;
            // The newest layer is left alone, so a lone snapshot sorts nothing.
            while let [.., older, newer] = &layers[self.sealed..]
                && older.bytes() <= TINY_LAYER_BYTES.max(2 * newer.bytes())
            {
                let merged = FrozenLayer::merge(older, newer);
                layers.truncate(layers.len() - 2);
                layers.push(Arc::new(merged));
            }
            layers.push(Arc::new(FrozenLayer::new(std::mem::take(&mut self.active), self.seq)));
        }
        self.below()
    }

    /// Sets all layers aside for a checkpoint, and returns them, oldest first.
    pub fn seal(&mut self) -> Vec<Arc<Layer>> {
        let layers = &mut Arc::make_mut(&mut self.stack).layers;
        layers.push(Arc::new(FrozenLayer::new(std::mem::take(&mut self.active), self.seq)));
        self.sealed = layers.len();
        layers.iter().map(|frozen| frozen.layer.clone()).collect()
    }

    /// Replaces the sealed layers with a base that holds them.
    pub fn rebase(&mut self, base: Arc<Checkpoint>) {
        let stack = Arc::make_mut(&mut self.stack);
        stack.layers.drain(..std::mem::take(&mut self.sealed));
        stack.base = Some(base);
    }
}
