//! The places within an object: slots, map keys, and spans of keys.

use commutant_analyzer::ValueType;
use std::ops::Bound::{self, Excluded, Included, Unbounded};
use std::ops::RangeBounds;
use std::sync::Arc;

/// A field's number in locks, the cache and storage. Unlike its index in a module, it stays the same across deploys.
pub(crate) type Slot = usize;

/// A map and its types.
#[derive(Clone, Copy, Debug)]
pub(crate) struct MapField {
    pub slot: Slot,
    pub key: ValueType,
    pub value: ValueType,
}

/// A map key, in the map's order.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) enum Key {
    /// An integer, less the least value of its type.
    Int(u64),
    Text(Arc<str>),
}

impl Key {
    pub fn byte_len(&self) -> usize {
        if let Key::Text(text) = self { text.len() } else { 8 }
    }
}

/// A range of map keys.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Span {
    pub low: Bound<Key>,
    pub high: Bound<Key>,
}

/// The bounds of a range in a collection ordered by slot, then key.
pub(crate) type SlotBounds = (Bound<(Slot, Key)>, Bound<(Slot, Key)>);

impl Span {
    pub const ALL: Span = Span { low: Unbounded, high: Unbounded };

    pub fn contains(&self, key: &Key) -> bool {
        (self.low.as_ref(), self.high.as_ref()).contains(key)
    }

    /// Whether the bounds cross or meet. `BTreeMap::range` panics on some of those.
    pub fn is_empty(&self) -> bool {
        match (&self.low, &self.high) {
            (Unbounded, _) | (_, Unbounded) => false,
            (Included(low), Included(high)) => low > high,
            (Included(low) | Excluded(low), Included(high) | Excluded(high)) => low >= high,
        }
    }

    /// This span, cut off at `end`. A walk in `reverse` ends at the low bound.
    pub fn ending(&self, end: Bound<Key>, reverse: bool) -> Span {
        if reverse { Span { low: end, high: self.high.clone() } } else { Span { low: self.low.clone(), high: end } }
    }

    /// This span, from `start` on.
    pub fn starting(&self, start: Bound<Key>, reverse: bool) -> Span {
        self.ending(start, !reverse)
    }

    /// What a walk has left of this span once it has passed `part`, if anything.
    pub fn beyond(&self, part: &Span, reverse: bool) -> Option<Span> {
        let start = match if reverse { &part.low } else { &part.high } {
            Included(key) => Excluded(key.clone()),
            Excluded(key) => Included(key.clone()),
            Unbounded => return None,
        };
        Some(self.starting(start, reverse)).filter(|rest| !rest.is_empty())
    }

    /// This span of one map. It must not be empty.
    pub fn within(&self, slot: Slot) -> SlotBounds {
        let or = |bound: &Bound<Key>, open| match bound {
            Unbounded => open,
            bound => bound.clone().map(|key| (slot, key)),
        };
        (or(&self.low, Included((slot, Key::Int(0)))), or(&self.high, Excluded((slot + 1, Key::Int(0)))))
    }
}
