//! What a transaction can ask of an object's monitor.

use commutant_analyzer::{Mode, Vector};
use std::ops::{Bound, RangeBounds};
use std::sync::Arc;

/// A field's place in the monitor's vectors. Unlike its index in a module, it stays the same across deploys.
pub(crate) type Slot = usize;

/// A map key, in the map's order.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) enum Key {
    /// An integer, less the least value of its type.
    Int(u64),
    Text(Arc<str>),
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
    pub fn contains(&self, key: &Key) -> bool {
        (self.low.as_ref(), self.high.as_ref()).contains(key)
    }

    /// Whether the bounds cross or meet. `BTreeMap::range` panics on some of those.
    pub fn is_empty(&self) -> bool {
        match (&self.low, &self.high) {
            (Bound::Unbounded, _) | (_, Bound::Unbounded) => false,
            (Bound::Included(low), Bound::Included(high)) => low > high,
            (Bound::Included(low) | Bound::Excluded(low), Bound::Included(high) | Bound::Excluded(high)) => low >= high,
        }
    }

    pub fn covers(&self, other: &Span) -> bool {
        let reaches = |mine: &Bound<Key>, theirs: &Bound<Key>, further: std::cmp::Ordering| match (mine, theirs) {
            (Bound::Unbounded, _) => true,
            (_, Bound::Unbounded) => false,
            (Bound::Excluded(a), Bound::Included(b)) => a.cmp(b) == further,
            (Bound::Included(a) | Bound::Excluded(a), Bound::Included(b) | Bound::Excluded(b)) => {
                a == b || a.cmp(b) == further
            }
        };
        reaches(&self.low, &other.low, std::cmp::Ordering::Less)
            && reaches(&self.high, &other.high, std::cmp::Ordering::Greater)
    }

    /// This span of one map. It must not be empty.
    pub fn within(&self, slot: Slot) -> SlotBounds {
        let or = |bound: &Bound<Key>, open| match bound {
            Bound::Unbounded => open,
            bound => bound.clone().map(|key| (slot, key)),
        };
        (or(&self.low, Bound::Included((slot, Key::Int(0)))), or(&self.high, Bound::Excluded((slot + 1, Key::Int(0)))))
    }
}

/// One thing to wait for.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Want {
    Fields(Vector),
    Key(Slot, Key, Mode),
    /// To read a range that is not empty, with no key coming or going in it.
    Range(Slot, Span),
    /// The end of everyone else who read what this transaction changed.
    Commit,
}

impl Want {
    /// Whether the two cannot be granted together.
    pub(super) fn conflicts_with(&self, other: &Want) -> bool {
        match (self, other) {
            (Want::Fields(a), Want::Fields(b)) => !a.commutes_with(b),
            (Want::Key(s, a, m), Want::Key(t, b, n)) => s == t && !m.commutes_with(*n) && a == b,
            (Want::Key(s, key, mode), Want::Range(t, span)) | (Want::Range(t, span), Want::Key(s, key, mode)) => {
                s == t && *mode != Mode::Read && span.contains(key)
            }
            _ => false,
        }
    }

    /// Whether whatever conflicts with `other` also conflicts with this. It may say no when unsure.
    pub(super) fn covers(&self, other: &Want) -> bool {
        match (self, other) {
            (Want::Fields(a), Want::Fields(b)) => a.covers(b),
            (Want::Key(s, a, m), Want::Key(t, b, n)) => s == t && m.covers(*n) && a == b,
            _ => false,
        }
    }
}
