//! What a transaction can ask of an object's monitor.

use crate::model::{Key, Slot, Span};
use commutant_analyzer::{Mode, Vector};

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
