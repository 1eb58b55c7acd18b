//! A scan's position in one layer, or in the base.

use std::ops::Bound::{Excluded, Included, Unbounded};
use std::ops::Range;

use super::frozen::FrozenLayer;
use super::key_range::KeyRange;
use crate::model::Result;
use crate::storage::Entry;
use crate::storage::embedded::base::Checkpoint;

pub(super) enum Cursor<'a> {
    Layer(LayerCursor<'a>),
    Base(BaseCursor<'a>),
}

impl Cursor<'_> {
    /// The next key, with its value unless it is deleted.
    pub fn head(&self) -> Option<(&[u8], Option<&[u8]>)> {
        match self {
            Cursor::Layer(cursor) => cursor.head(),
            Cursor::Base(cursor) => cursor.head.as_ref().map(|(key, value)| (&key[..], Some(&value[..]))),
        }
    }

    pub fn advance(&mut self) -> Result<()> {
        match self {
            Cursor::Layer(LayerCursor { rest, reverse: true, .. }) => _ = rest.next_back(),
            Cursor::Layer(LayerCursor { rest, reverse: false, .. }) => _ = rest.next(),
            Cursor::Base(cursor) => cursor.head = cursor.rest.next().transpose()?,
        }
        Ok(())
    }

    /// If the next key is in `range`, moves past all of the range.
    pub fn jump_over(&mut self, range: &KeyRange) -> Result<()> {
        if self.head().is_some_and(|(key, _)| range.contains(key)) {
            match self {
                Cursor::Layer(cursor) => cursor.rest = cursor.beyond(range),
                Cursor::Base(cursor) => cursor.jump_over(range)?,
            }
        }
        Ok(())
    }
}

pub(super) struct LayerCursor<'a> {
    pub frozen: &'a FrozenLayer,
    /// The positions in the layer's order that are yet to be read.
    rest: Range<usize>,
    reverse: bool,
}

impl<'a> LayerCursor<'a> {
    pub fn new(frozen: &'a FrozenLayer, range: &KeyRange, reverse: bool) -> LayerCursor<'a> {
        let mut cursor = LayerCursor { frozen, rest: 0..frozen.layer.order().len(), reverse };
        cursor.rest.start = cursor.position_of(Some(&range.low));
        cursor.rest.end = cursor.position_of(range.high.key());
        cursor
    }

    fn head(&self) -> Option<(&'a [u8], Option<&'a [u8]>)> {
        let layer = &self.frozen.layer;
        let rest = &layer.order()[self.rest.clone()];
        Some(layer.entry(*if self.reverse { rest.last() } else { rest.first() }?))
    }

    /// Where the keys from `key` upwards begin in the rest. `None` is above all keys.
    fn position_of(&self, key: Option<&[u8]>) -> usize {
        let (Some(key), layer) = (key, &self.frozen.layer) else { return self.rest.end };
        self.rest.start + layer.order()[self.rest.clone()].partition_point(|&at| layer.entry(at).0 < key)
    }

    /// The part of the rest that the scan reaches after `range`.
    fn beyond(&self, range: &KeyRange) -> Range<usize> {
        match self.reverse {
            true => self.rest.start..self.position_of(Some(&range.low)),
            false => self.position_of(range.high.key())..self.rest.end,
        }
    }

    /// If the next key is a deletion in `range`, moves to the next value, or past the range if that comes first.
    pub fn jump_over_deletions(&mut self, range: &KeyRange) {
        if !self.head().is_some_and(|(key, value)| value.is_none() && range.contains(key)) {
            return;
        }
        let (beyond, values) = (self.beyond(range), self.frozen.with_values());
        let split = |position: usize| values.split_at(values.partition_point(|&value| (value as usize) < position));
        if self.reverse {
            self.rest.end = split(self.rest.end).0.last().map_or(0, |&value| value as usize + 1).max(beyond.end);
        } else {
            self.rest.start =
                split(self.rest.start).1.first().map_or(usize::MAX, |&value| value as usize).min(beyond.start);
        }
    }
}

pub(super) struct BaseCursor<'a> {
    base: &'a Checkpoint,
    /// The range of the whole scan.
    range: &'a KeyRange,
    reverse: bool,
    head: Option<Entry>,
    rest: Box<dyn Iterator<Item = Result<Entry>> + 'a>,
}

impl<'a> BaseCursor<'a> {
    pub fn new(base: &'a Checkpoint, range: &'a KeyRange, reverse: bool) -> Result<BaseCursor<'a>> {
        let mut cursor = BaseCursor { base, range, reverse, head: None, rest: Box::new(std::iter::empty()) };
        cursor.seek(&range.low, range.high.key())?;
        Ok(cursor)
    }

    fn jump_over(&mut self, range: &KeyRange) -> Result<()> {
        self.head = None;
        match range.high.key() {
            _ if self.reverse => self.seek(&self.range.low, Some(&range.low)),
            Some(end) => self.seek(end, self.range.high.key()),
            None => Ok(()),
        }
    }

    /// Gives a cursor that has no head the keys from `low` up to `high`.
    fn seek(&mut self, low: &[u8], high: Option<&[u8]>) -> Result<()> {
        if high.is_none_or(|high| low < high) {
            self.rest = Box::new(self.base.range(Included(low), high.map_or(Unbounded, Excluded), self.reverse)?);
            self.head = self.rest.next().transpose()?;
        }
        Ok(())
    }
}
