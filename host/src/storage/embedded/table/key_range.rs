//! A range of keys in one form, whatever bounds it was given with: its low end is included, and its high end is not.

use std::ops::Bound::{self, Excluded, Included, Unbounded};

use crate::storage::keys::prefix_end;

/// The high end of a range. An open end is greater than every other.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum HighEnd {
    Before(Vec<u8>),
    Open,
}

impl HighEnd {
    pub fn is_above(&self, key: &[u8]) -> bool {
        self.key().is_none_or(|end| key < end)
    }

    /// Whether a range with this end overlaps or touches one that starts at `low`.
    pub fn reaches(&self, low: &[u8]) -> bool {
        self.key().is_none_or(|end| low <= end)
    }

    pub fn key(&self) -> Option<&[u8]> {
        match self {
            HighEnd::Before(key) => Some(key),
            HighEnd::Open => None,
        }
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct KeyRange {
    pub low: Vec<u8>,
    pub high: HighEnd,
}

impl KeyRange {
    pub fn new(low: Bound<&[u8]>, high: Bound<&[u8]>) -> KeyRange {
        let next = |key: &[u8]| [key, &[0]].concat();
        KeyRange {
            low: match low {
                Included(key) => key.to_vec(),
                Excluded(key) => next(key),
                Unbounded => Vec::new(),
            },
            high: match high {
                Included(key) => HighEnd::Before(next(key)),
                Excluded(key) => HighEnd::Before(key.to_vec()),
                Unbounded => HighEnd::Open,
            },
        }
    }

    /// The keys that start with `prefix`.
    pub fn of_prefix(prefix: &[u8]) -> KeyRange {
        KeyRange { low: prefix.to_vec(), high: prefix_end(prefix).map_or(HighEnd::Open, HighEnd::Before) }
    }

    pub fn contains(&self, key: &[u8]) -> bool {
        *self.low <= *key && self.high.is_above(key)
    }
}
