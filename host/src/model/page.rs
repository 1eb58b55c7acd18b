//! Reading maps and lists of objects a page at a time.

use crate::model::{ErrorCode, Result, limits};
use commutant_analyzer::Value;
use serde::{Deserialize, Serialize};

/// Which part of a listing to read. The default is its first 100 items.
#[derive(Clone, Debug)]
#[must_use]
pub struct Page {
    pub(crate) after: Option<String>,
    pub(crate) limit: usize,
    pub(crate) reverse: bool,
}

impl Default for Page {
    fn default() -> Page {
        Page { after: None, limit: 100, reverse: false }
    }
}

impl Page {
    /// Starts beyond this id or key, such as the `next` of the page before. An integer key is written in decimal.
    pub fn after(self, after: impl Into<String>) -> Page {
        Page { after: Some(after.into()), ..self }
    }

    /// Reads at most this many items.
    pub fn limit(self, limit: usize) -> Page {
        Page { limit, ..self }
    }

    /// Reads from the greatest to the least.
    pub fn reverse(self, reverse: bool) -> Page {
        Page { reverse, ..self }
    }

    pub(crate) fn checked_limit(&self) -> Result<usize> {
        if self.limit == 0 {
            return Err(ErrorCode::InvalidRequest.error("a page's limit must be at least 1"));
        }
        Ok(self.limit.min(limits::RANGE_ENTRIES))
    }
}

/// A page of a map.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Entries {
    /// The entries, in the page's order.
    pub entries: Vec<Entry>,
    /// Where the next page starts, if there may be one.
    pub next: Option<String>,
}

/// One entry of a map.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Entry {
    /// The key.
    pub key: Value,
    /// Its value.
    pub value: Value,
}

/// A page of the objects of a type that have something stored.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Objects {
    /// Their ids, ordered by their bytes.
    pub ids: Vec<String>,
    /// Where the next page starts, if there may be one.
    pub next: Option<String>,
}
