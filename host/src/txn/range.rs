//! Reading a range of a map, with no phantoms.
//!
//! A range with a limit locks only as far as its last entry, which is not known until it has been read. So it is read,
//! that much is locked, and it is read again if a commit came in between. What is read is storage, overlaid by the
//! cache, overlaid by the transaction's own changes.

use super::Touch;
use super::access::{Access, MapField};
use crate::error::Result;
use crate::limits;
use crate::monitor::{Key, Span, Want};
use crate::objects::{Load, Scanned};
use crate::storage::Seq;
use commutant_analyzer::Value;
use std::ops::Bound;

/// The first entries of a range.
#[derive(Default)]
pub(crate) struct Found {
    pub entries: Vec<(Key, Value)>,
    /// Whether it stopped early, at [`limits::RANGE_BYTES`].
    pub too_large: bool,
    bytes: usize,
}

/// The part of `span` up to `key` and the part after it, in the direction of the walk.
fn split(span: &Span, key: &Key, reverse: bool) -> (Span, Span) {
    let (low, high) = (span.low.clone(), span.high.clone());
    let (with, without) = (Bound::Included(key.clone()), Bound::Excluded(key.clone()));
    if reverse {
        (Span { low: with, high }, Span { low, high: without })
    } else {
        (Span { low, high: with }, Span { low: without, high })
    }
}

/// Takes from either end of an iterator.
fn walk<I: DoubleEndedIterator>(mut items: I, reverse: bool) -> std::iter::Peekable<impl Iterator<Item = I::Item>> {
    std::iter::from_fn(move || if reverse { items.next_back() } else { items.next() }).peekable()
}

impl Access<'_> {
    pub async fn range(&mut self, map: MapField, span: &Span, reverse: bool, limit: usize) -> Result<Found> {
        if limit == 0 || span.is_empty() {
            return Ok(Found::default());
        }
        self.preload(&[Load::Length(map.slot)]).await?;
        let mut locked: Option<Span> = None;
        loop {
            let seq = self.seq();
            let found = self.read_range(map, span, reverse, limit).await?;
            let needed = match found.entries.last() {
                Some((last, _)) if found.too_large || found.entries.len() == limit => split(span, last, reverse).0,
                _ => span.clone(),
            };
            if self.locking && !locked.as_ref().is_some_and(|locked| locked.covers(&needed)) {
                self.count_key(found.entries.last().map_or(&Key::Int(0), |(last, _)| last))?;
                self.txn.acquire(self.cx, self.touch, self.label, &Want::Range(map.slot, needed.clone())).await?;
                locked = Some(needed);
                if self.seq() != seq {
                    continue;
                }
            }
            self.txn.seen = self.txn.seen.max(self.seq());
            return Ok(found);
        }
    }

    fn seq(&self) -> Seq {
        self.txn.touches[self.touch].object.data.lock().seq
    }

    async fn read_range(&mut self, map: MapField, span: &Span, reverse: bool, limit: usize) -> Result<Found> {
        let (mut found, mut rest) = (Found::default(), span.clone());
        let most = if map.value.width().is_some() { 1024 } else { 32 };
        let mut batch = limit.min(most);
        while !rest.is_empty() && found.entries.len() < limit && !found.too_large {
            let Touch { object, changes, .. } = &self.txn.touches[self.touch];
            let complete = changes.deleted || object.data.lock().is_complete(map.slot);
            let scanned = match complete {
                true => None,
                false => Some(
                    object.scan(&self.cx.space.storage, (map.slot, map.key, map.value), &rest, reverse, batch).await?,
                ),
            };
            let last = scanned.as_ref().filter(|scanned| scanned.entries.len() == batch).and_then(|s| s.entries.last());
            let parts = last.map(|(last, _)| split(&rest, last, reverse));
            let part = parts.as_ref().map_or(&rest, |(part, _)| part);
            if self.merge(map, part, reverse, scanned, limit, &mut found) {
                let Some((_, beyond)) = parts else { break };
                (rest, batch) = (beyond, (batch * 4).min(most));
            }
        }
        Ok(found)
    }

    /// Appends the entries of `span` to `found`. Returns false if the cache has moved on and storage must be read again.
    fn merge(
        &self,
        map: MapField,
        span: &Span,
        reverse: bool,
        scanned: Option<Scanned>,
        limit: usize,
        found: &mut Found,
    ) -> bool {
        let Touch { object, changes, .. } = &self.txn.touches[self.touch];
        let mut data = object.data.lock();
        let Scanned { entries, applied } = match scanned {
            _ if changes.deleted || data.is_complete(map.slot) => Scanned::default(),
            Some(scanned) if data.agrees_with(scanned.applied) => scanned,
            _ => return false,
        };
        let mut deleted = Vec::new();
        {
            let mut stored = entries.iter().peekable();
            let mut cached =
                walk((!changes.deleted).then(|| data.entries(map.slot, span)).into_iter().flatten(), reverse);
            let mut own = walk(changes.entries.range(span.within(map.slot)), reverse);
            while found.entries.len() < limit && !found.too_large {
                let heads = [
                    stored.peek().map(|(key, _)| key),
                    cached.peek().map(|(key, _)| *key),
                    own.peek().map(|((_, key), _)| key),
                ];
                let heads = heads.into_iter().flatten();
                let Some(key) = (if reverse { heads.max() } else { heads.min() }) else { break };
                let mut committed = stored.next_if(|(other, _)| other == key).map(|(_, value)| value);
                if let Some((_, value)) = cached.next_if(|(other, _)| *other == key) {
                    committed = value;
                    deleted.extend(value.is_none().then(|| key.clone()));
                }
                let change = own.next_if(|((_, other), _)| other == key);
                if let Some(value) = change.map_or_else(|| committed.cloned(), |(_, change)| change.apply(committed)) {
                    found.bytes += value.byte_len() + if let Key::Text(text) = key { text.len() } else { 8 };
                    found.too_large = found.bytes > limits::RANGE_BYTES;
                    found.entries.push((key.clone(), value));
                }
            }
        }
        let before = data.size();
        data.forget_deleted(map.slot, deleted, applied);
        let change = data.size() as isize - before as isize;
        drop(data);
        self.cx.space.shared.cache.resize(object, change);
        true
    }
}
