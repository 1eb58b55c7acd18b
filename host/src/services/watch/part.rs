//! What one record of the log did to one topic.

use super::budget::Counted;
use crate::model::layout;
use crate::model::limits::PIECE_BYTES;
use crate::storage::{Mutation, Record, Seq};
use std::sync::Arc;

/// A type's catalog entry before and after a deploy or a removal.
pub(super) type Entries = (Option<Vec<u8>>, Vec<u8>);

#[derive(Default)]
pub(super) struct Part {
    pub seq: Seq,
    /// Its changes to objects, cut into pieces.
    pub pieces: Vec<Record>,
    /// All topics of the type share them.
    pub entries: Option<Arc<Entries>>,
    /// Set if it is one reader's own copy.
    pub counted: Option<Counted>,
}

impl Part {
    /// The part for `seq`, which is the last of `parts` or a new one.
    pub fn of(parts: &mut Vec<Part>, seq: Seq) -> &mut Part {
        let part = parts.pop_if(|last| last.seq == seq).unwrap_or_else(|| Part { seq, ..Part::default() });
        parts.push_mut(part)
    }

    /// Adds a change to an object.
    pub fn add(&mut self, change: Mutation<'_>) {
        // Images take several times the room of the changes that they come from.
        let unfilled = self.pieces.pop_if(|piece| piece.len() < PIECE_BYTES / 2);
        self.pieces.push_mut(unfilled.unwrap_or_default()).push(change);
    }

    pub fn bytes(&self) -> usize {
        let entries = self.entries.as_ref().map_or(0, |entries| 2 * entries.1.len());
        4 * size_of::<Part>() + entries + self.pieces.iter().map(Record::len).sum::<usize>()
    }
}

/// `None` unless the change is to the catalog.
pub(super) fn entries_of(change: Mutation<'_>) -> Option<Arc<Entries>> {
    match change {
        Mutation::Put { key, before, after: Some(after) } if key.starts_with(layout::TYPES) => {
            Some(Arc::new((before.map(Vec::from), after.into())))
        }
        _ => None,
    }
}
