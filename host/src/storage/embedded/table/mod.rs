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

use std::ops::Bound::{self, Excluded, Included, Unbounded};
use std::sync::Arc;

use super::base::Checkpoint;
use super::layer::Layer;
use super::layer::arena::Address;
use crate::error::Result;
use crate::storage::keys::prefix_end;
use crate::storage::{Entry, Seq};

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
        Table { active, seq, stack: Arc::new(LayerStack { layers: Vec::new(), base }), sealed: 0 }
    }

    /// All but the active layer.
    pub fn below(&self) -> Arc<LayerStack> {
        self.stack.clone()
    }

    /// The bytes in all layers.
    pub fn bytes(&self) -> usize {
        self.active.bytes() + self.stack.layers.iter().map(|layer| layer.bytes()).sum::<usize>()
    }

    /// Everything up to `seq`, as a stack that no longer changes.
    pub fn freeze(&mut self) -> Arc<LayerStack> {
        if !self.active.is_empty() {
            let layers = &mut Arc::make_mut(&mut self.stack).layers;
            // The newest layer is left alone, so a lone snapshot sorts nothing.
            while let [.., older, newer] = &layers[self.sealed..]
                && older.bytes() <= TINY_LAYER_BYTES.max(2 * newer.bytes())
            {
                let merged = Layer::merge(older, newer);
                layers.truncate(layers.len() - 2);
                layers.push(Arc::new(merged));
            }
            layers.push(Arc::new(std::mem::take(&mut self.active)));
        }
        self.below()
    }

    /// Sets all layers aside for a checkpoint, and returns them, oldest first.
    pub fn seal(&mut self) -> Vec<Arc<Layer>> {
        let layers = &mut Arc::make_mut(&mut self.stack).layers;
        layers.push(Arc::new(std::mem::take(&mut self.active)));
        self.sealed = layers.len();
        layers.clone()
    }

    /// Replaces the sealed layers with a base that holds them.
    pub fn rebase(&mut self, base: Arc<Checkpoint>) {
        let layers = self.stack.layers[std::mem::take(&mut self.sealed)..].to_vec();
        self.stack = Arc::new(LayerStack { layers, base: Some(base) });
    }
}

/// The whole of a space at one place in its log.
#[derive(Clone)]
pub(crate) struct LayerStack {
    /// Oldest first.
    layers: Vec<Arc<Layer>>,
    base: Option<Arc<Checkpoint>>,
}

impl LayerStack {
    pub fn get(&self, key: &[u8]) -> Result<Option<Vec<u8>>> {
        match (self.layers.iter().rev().find_map(|layer| layer.get(key)), &self.base) {
            (Some(value), _) => Ok(value.map(<[u8]>::to_vec)),
            (None, Some(base)) => base.get(key),
            (None, None) => Ok(None),
        }
    }

    /// The first `limit` entries between the bounds, or the last, backwards.
    pub fn scan(&self, low: Bound<&[u8]>, high: Bound<&[u8]>, reverse: bool, limit: usize) -> Result<Vec<Entry>> {
        self.scan_while(low, high, reverse, |found| found.len() < limit)
    }

    /// As [`LayerStack::scan`]. `more` is asked once at the start and once after each entry.
    pub fn scan_while(
        &self,
        low: Bound<&[u8]>,
        high: Bound<&[u8]>,
        reverse: bool,
        mut more: impl FnMut(&[Entry]) -> bool,
    ) -> Result<Vec<Entry>> {
        let mut sources = Vec::with_capacity(self.layers.len() + 1);
        for age in 0..self.layers.len() + usize::from(self.base.is_some()) {
            sources.push(self.source(age, low, high, reverse)?);
        }
        let mut found = Vec::new();
        let mut wanted = more(&found);
        while wanted {
            // The next key, from the newest source that has it.
            let heads = sources.iter().enumerate().filter_map(|(age, source)| Some((age, source.head()?)));
            let next = heads.min_by(|(_, (a, _)), (_, (b, _))| if reverse { b.cmp(a) } else { a.cmp(b) });
            let Some((age, (key, value))) = next else { break };
            let key = key.to_vec();
            let mut newer = self.layers.iter().rev().take(age).enumerate();
            if let Some((eraser, prefix)) = newer.find_map(|(age, layer)| Some((age, layer.hides(&key)?))) {
                // An erase may hide millions of keys, so the older sources jump over them.
                let end = prefix_end(prefix);
                for (age, source) in sources.iter_mut().enumerate().skip(eraser + 1) {
                    if source.head().is_some_and(|(key, _)| key.starts_with(prefix)) {
                        *source = match &end {
                            _ if reverse => self.source(age, low, Excluded(prefix), reverse)?,
                            Some(end) => self.source(age, Included(end), high, reverse)?,
                            None => Cursor::Done,
                        };
                    }
                }
                continue;
            }
            let value = value.map(<[u8]>::to_vec);
            for source in &mut sources[age..] {
                if source.head().is_some_and(|(head, _)| head == key) {
                    source.advance()?;
                }
            }
            if let Some(value) = value {
                found.push((key, value));
                wanted = more(&found);
            }
        }
        Ok(found)
    }

    /// The entries between the bounds in one layer. Age 0 is the newest, and the base is the oldest.
    fn source(&self, age: usize, low: Bound<&[u8]>, high: Bound<&[u8]>, reverse: bool) -> Result<Cursor<'_>> {
        let empty = match (low, high) {
            (Included(low), Included(high)) => low > high,
            (Included(low) | Excluded(low), Included(high) | Excluded(high)) => low >= high,
            _ => false,
        };
        match (self.layers.iter().rev().nth(age), &self.base) {
            (Some(layer), _) if !empty => {
                let order = layer.order();
                let before = |key: &[u8]| order.partition_point(|&at| layer.entry(at).0 < key);
                let through = |key: &[u8]| order.partition_point(|&at| layer.entry(at).0 <= key);
                let start = match low {
                    Included(key) => before(key),
                    Excluded(key) => through(key),
                    Unbounded => 0,
                };
                let end = match high {
                    Included(key) => through(key),
                    Excluded(key) => before(key),
                    Unbounded => order.len(),
                };
                Ok(Cursor::Layer { layer, rest: &order[start..end], reverse })
            }
            (None, Some(base)) if !empty => {
                let mut rest = Box::new(base.range(low, high, reverse)?);
                Ok(Cursor::Base { head: rest.next().transpose()?, rest })
            }
            _ => Ok(Cursor::Done),
        }
    }
}

/// What a scan has yet to read of one layer, or of the base.
enum Cursor<'a> {
    Layer { layer: &'a Layer, rest: &'a [Address], reverse: bool },
    Base { head: Option<Entry>, rest: Box<dyn Iterator<Item = Result<Entry>> + 'a> },
    Done,
}

impl Cursor<'_> {
    fn head(&self) -> Option<(&[u8], Option<&[u8]>)> {
        match self {
            Cursor::Layer { layer, rest, reverse } => {
                Some(layer.entry(*if *reverse { rest.last() } else { rest.first() }?))
            }
            Cursor::Base { head, .. } => head.as_ref().map(|(key, value)| (&key[..], Some(&value[..]))),
            Cursor::Done => None,
        }
    }

    fn advance(&mut self) -> Result<()> {
        match self {
            Cursor::Layer { rest, reverse: true, .. } => _ = rest.split_off_last(),
            Cursor::Layer { rest, reverse: false, .. } => _ = rest.split_off_first(),
            Cursor::Base { head, rest } => *head = rest.next().transpose()?,
            Cursor::Done => {}
        }
        Ok(())
    }
}
