//! Reading a range of a map, with no phantoms.
//!
//! What is read is storage, overlaid by the cache, overlaid by what the transaction sees differently: its own changes,
//! or on a snapshot the old values.
//!
//! A range with a limit locks only as far as its last entry, which is not known until it has been read. So it is read,
//! that much is locked, and it is read again if a commit came in between.

use super::{Access, Admission, TxnObject};
use crate::model::{Attempt, Halt, Key, MapField, Retry, Span, limits};
use crate::monitor::Want;
use crate::objects::{Load, Scanned};
use crate::storage::Seq;
use crate::system::poll_once;
use commutant_analyzer::Value;
use std::ops::Bound::{Excluded, Included};

/// The most keys that are passed while an object's data stays locked.
const STEPS: usize = 1024;
/// A stretch with this many deleted keys is remembered, so that the transaction need not step over it again.
const WORTH_SKIPPING: usize = 8;

/// Which entries to read.
#[derive(Clone)]
pub(crate) struct Range {
    pub map: MapField,
    pub span: Span,
    pub reverse: bool,
    pub limit: usize,
}

/// The first entries of a range.
#[derive(Default)]
pub(crate) struct Found {
    pub entries: Vec<(Key, Value)>,
    /// Whether it stopped early, at [`limits::RANGE_BYTES`].
    pub too_large: bool,
    bytes: usize,
    /// The object's last commit before the reading began.
    since: Seq,
    /// The deleted keys since the last entry, and the stretches between entries that had many.
    passed: usize,
    empty: Vec<Span>,
}

/// A range that takes a database, and so is read in [`Access::wait`] and collected when it is asked for again.
pub(super) enum Fetch {
    Wanted(Range),
    Done(Found),
}

impl Found {
    fn is_full(&self, range: &Range) -> bool {
        self.too_large || self.entries.len() >= range.limit
    }

    /// Ends the stretch after the last entry.
    fn end_stretch(&mut self, range: &Range, before: Option<&Key>) {
        if std::mem::take(&mut self.passed) >= WORTH_SKIPPING {
            let last = self.entries.last().map(|(last, _)| range.span.starting(Excluded(last.clone()), range.reverse));
            let rest = last.unwrap_or_else(|| range.span.clone());
            self.empty.push(before.map_or(rest.clone(), |key| rest.ending(Excluded(key.clone()), range.reverse)));
        }
    }

    fn push(&mut self, range: &Range, key: &Key, value: Value) {
        self.end_stretch(range, Some(key));
        self.bytes += value.byte_len() + key.byte_len();
        self.too_large = self.bytes > limits::RANGE_BYTES;
        self.entries.push((key.clone(), value));
    }
}

/// Takes from either end of an iterator.
fn walk<I: DoubleEndedIterator>(mut items: I, reverse: bool) -> std::iter::Peekable<impl Iterator<Item = I::Item>> {
    std::iter::from_fn(move || if reverse { items.next_back() } else { items.next() }).peekable()
}

/// `span` as far as the last of `items`, if there may be more than the `asked` that were returned.
fn covered_by<T>(span: Span, items: &[(Key, T)], asked: usize, reverse: bool) -> Span {
    let last = items.last().filter(|_| items.len() == asked);
    last.map_or(span.clone(), |(last, _)| span.ending(Included(last.clone()), reverse))
}

impl Access<'_> {
    pub fn range(&mut self, range: &Range) -> Result<Found, Halt> {
        let Range { map, span, reverse, limit } = range;
        if *limit == 0 || span.is_empty() {
            return Ok(Found::default());
        } else if matches!(self.txn.admission, Admission::Validation) {
            return Err(Retry::NeedsLocks.into());
        }
        self.preload(&[Load::Length(map.slot)])?;
        loop {
            let mut found = self.read_or_fetch(range)?;
            let last = found.entries.last().map(|(last, _)| last);
            if self.locking && matches!(self.txn.admission, Admission::Locks) {
                let end = last.filter(|_| found.is_full(range)).map(|last| Included(last.clone()));
                let want = Want::Range(map.slot, end.map_or_else(|| span.clone(), |end| span.ending(end, *reverse)));
                let had =
                    self.txn.acquire_keys(self.cx, self.object, self.label, &want, last.unwrap_or(&Key::Int(0)))?;
                if !had && self.seq() != found.since {
                    continue;
                }
            }
            self.txn.has_seen(self.seq());
            let changes = &mut self.txn.objects[self.object].changes;
            found.empty.drain(..).for_each(|span| changes.note_empty(map.slot, &span));
            return Ok(found);
        }
    }

    fn seq(&self) -> Seq {
        self.cached().data.lock().seq
    }

    fn is_all_in_memory(&self, map: MapField) -> bool {
        self.txn.objects[self.object].changes.deleted || self.cached().data.lock().is_complete(map.slot)
    }

    fn read_or_fetch(&mut self, range: &Range) -> Result<Found, Halt> {
        if let Some(Fetch::Done(found)) = self.fetch.take().map(|fetch| *fetch) {
            return Ok(found);
        }
        if (self.cx.space.storage.is_local() || self.is_all_in_memory(range.map))
            && let Some(found) = poll_once(self.read_range(range))
        {
            return Ok(found?);
        }
        self.fetch = Some(Box::new(Fetch::Wanted(range.clone())));
        Err(Halt::Wait)
    }

    pub(super) async fn fetch_range(&mut self) -> Attempt<()> {
        if let Some(Fetch::Wanted(range)) = self.fetch.take().map(|fetch| *fetch) {
            self.fetch = Some(Box::new(Fetch::Done(self.read_range(&range).await?)));
            self.txn.clock.resume(self.cx);
        }
        Ok(())
    }

    async fn read_range(&mut self, range: &Range) -> Attempt<Found> {
        let Range { map, reverse, limit, .. } = *range;
        let (mut found, mut rest) = (Found { since: self.seq(), ..Found::default() }, Some(range.span.clone()));
        let most = if map.value.width().is_some() { STEPS } else { 32 };
        let mut batch = limit.min(most);
        while !found.is_full(range) {
            let changes = &self.txn.objects[self.object].changes;
            let Some(span) = rest.as_ref().and_then(|rest| changes.first_stretch(map.slot, rest, reverse)) else {
                found.end_stretch(range, None);
                break;
            };
            let scanned = match self.is_all_in_memory(map) {
                true => None,
                false => Some(self.cached().scan(&self.cx.space.storage, map, &span, reverse, batch).await?),
            };
            if let Some(passed) = self.merge(range, span, scanned, batch, &mut found)? {
                (rest, batch) = (rest.and_then(|rest| rest.beyond(&passed, reverse)), (batch * 4).min(most));
            }
        }
        Ok(found)
    }

    /// Appends entries from the start of `span` to `found`, and returns the part of it that they are from. `None` if the
    /// cache has moved on, and storage must be read again.
    fn merge(
        &self,
        range: &Range,
        span: Span,
        scanned: Option<Scanned>,
        batch: usize,
        found: &mut Found,
    ) -> Attempt<Option<Span>> {
        let Range { map, reverse, .. } = *range;
        let TxnObject { cached, changes, .. } = &self.txn.objects[self.object];
        let applied = self.cx.space.storage.applied();
        self.cx.space.runtime.cache.edit(cached, |data| {
            let stored = match scanned {
                _ if changes.deleted || data.is_complete(map.slot) => Vec::new(),
                Some(scanned) if data.agrees_with(scanned.applied) => scanned.entries,
                _ => return Ok(None),
            };
            let mut span = covered_by(span, &stored, batch, reverse);
            let mut old = Vec::new();
            if matches!(&self.txn.admission, Admission::Snapshot(snapshot) if snapshot.moment < data.seq) {
                old = self.txn.old_entries(self.cx, self.object, map, (&span, reverse, batch))?;
                span = covered_by(span, &old, batch, reverse);
            }
            let (mut deleted, mut stopped_at) = (Vec::new(), None);
            {
                let mut stored = stored.iter().take_while(|(key, _)| span.contains(key)).peekable();
                let mut old = old.iter().filter_map(|(key, value)| Some((key, value.as_ref()?))).peekable();
                let cached = (!changes.deleted).then(|| data.entries(map.slot, &span));
                let mut cached = walk(cached.into_iter().flatten(), reverse);
                let mut own = walk(changes.entries(map.slot, &span), reverse);
                for step in 1..=STEPS {
                    let heads = [
                        stored.peek().map(|(key, _)| key),
                        cached.peek().map(|(key, _)| *key),
                        old.peek().map(|(key, _)| *key),
                        own.peek().map(|(key, _)| *key),
                    ];
                    let heads = heads.into_iter().flatten();
                    let Some(key) = (if reverse { heads.max() } else { heads.min() }) else { break };
                    let mut committed = stored.next_if(|(other, _)| other == key).map(|(_, value)| value);
                    if let Some((_, value)) = cached.next_if(|(other, _)| *other == key) {
                        committed = value;
                        deleted.extend(value.is_none().then(|| key.clone()));
                    }
                    committed = old.next_if(|(other, _)| *other == key).map_or(committed, |(_, value)| value.as_ref());
                    let change = own.next_if(|(other, _)| *other == key);
                    match change.map_or_else(|| committed.cloned(), |(_, change)| change.apply(committed)) {
                        Some(value) => found.push(range, key, value),
                        None => found.passed += 1,
                    }
                    if step == STEPS || found.is_full(range) {
                        stopped_at = Some(Included(key.clone()));
                        break;
                    }
                }
            }
            data.forget_deleted(map.slot, deleted, applied);
            Ok(Some(stopped_at.map_or(span.clone(), |end| span.ending(end, reverse))))
        })
    }
}
