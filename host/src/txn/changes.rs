//! One transaction's buffer for one object: what it has changed and not yet committed, and the plain fields that it read.

use crate::model::{Key, Slot, Span, SpanSet};
use crate::monitor::TxnId;
use crate::objects::Data;
use commutant_analyzer::{Mode, Value, Vector};
use smallvec::SmallVec;
use std::collections::BTreeMap;

/// What a transaction has done with one field or map entry. `None` is an absent entry.
#[derive(Clone, Debug)]
pub(super) enum Buffered {
    /// Nothing, but it has read this committed value.
    Read(Option<Value>),
    Set {
        before: Option<Value>,
        after: Option<Value>,
    },
    Add(Box<Addition>),
}

/// A sum to add to whatever is committed by then, or to `base` if nothing is.
#[derive(Clone, Debug)]
pub(super) struct Addition {
    pub sum: i128,
    pub base: Value,
    /// Whether it is known to make a new map entry; see [`Changes::growth`].
    pub creates: bool,
}

impl Buffered {
    /// The value with this change, given the committed one.
    #[inline]
    pub fn apply(&self, committed: Option<&Value>) -> Option<Value> {
        match self {
            Buffered::Read(value) | Buffered::Set { after: value, .. } => value.clone(),
            Buffered::Add(addition) => {
                let start = committed.unwrap_or(&addition.base);
                Value::from_integer(start.value_type(), start.as_integer()? + addition.sum)
            }
        }
    }

    fn growth(&self) -> i64 {
        match self {
            Buffered::Read(_) => 0,
            Buffered::Set { before, after } => i64::from(after.is_some()) - i64::from(before.is_some()),
            Buffered::Add(addition) => addition.creates.into(),
        }
    }
}

#[derive(Default)]
pub(super) struct Changes {
    /// Whether the object was deleted before the other changes.
    pub deleted: bool,
    /// The slots that may have changes, in no particular mode.
    pub slots: Vector,
    /// Sorted by slot.
    pub fields: Vec<(Slot, Buffered)>,
    /// What a transaction on plain fields has no need of.
    more: Option<Box<More>>,
}

#[derive(Default)]
struct More {
    entries: BTreeMap<(Slot, Key), Buffered>,
    maps: BTreeMap<Slot, Growth>,
    /// Spans in which the transaction has stepped over deleted entries, and found nothing else.
    emptied: SpanSet,
    /// Where the transaction is listed in [`Data::adds`].
    open_adds: Vec<(Slot, Option<Key>)>,
}

#[derive(Default)]
struct Growth {
    entries: i64,
    /// The keys of adds that have not been looked at for whether they make an entry.
    unsettled: Vec<Key>,
}

impl Changes {
    /// No changes, in the room of an empty list.
    #[inline]
    pub fn within(fields: Vec<(Slot, Buffered)>) -> Changes {
        Changes { fields, ..Changes::default() }
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        !self.deleted && self.slots.is_empty()
    }

    #[inline(always)]
    pub fn get(&self, slot: Slot, key: Option<&Key>) -> Option<&Buffered> {
        match key {
            None => self.find_field(slot).ok().map(|index| &self.fields[index].1),
            Some(key) => self.more.as_ref()?.entries.get(&(slot, key.clone())),
        }
    }

    /// Returns what was there.
    #[inline(always)]
    pub fn insert(&mut self, slot: Slot, key: Option<&Key>, change: Buffered) -> Option<Buffered> {
        if !matches!(change, Buffered::Read(_)) {
            self.slots.insert(slot, Mode::Write);
        }
        match (key, self.find_field(slot)) {
            (Some(key), _) => self.replace_entry(slot, key, Some(change)),
            (None, Ok(index)) => Some(std::mem::replace(&mut self.fields[index].1, change)),
            (None, Err(index)) => {
                self.insert_field(index, slot, change);
                None
            }
        }
    }

    /// `index` is where [`Changes::find_field`] said that it belongs.
    #[inline(always)]
    pub fn insert_field(&mut self, index: usize, slot: Slot, change: Buffered) {
        self.fields.push((slot, change));
        if index + 1 < self.fields.len() {
            self.fields[index..].rotate_right(1);
        }
    }

    /// Writes a field if it has only been read so far, and returns the size of what was read.
    #[inline(always)]
    pub fn write_after_read(&mut self, slot: Slot, after: Option<&Value>) -> Option<usize> {
        let index = self.find_field(slot).ok()?;
        let change = &mut self.fields[index].1;
        let Buffered::Read(before) = change else { return None };
        let (bytes, before) = (before.as_ref().map_or(0, Value::byte_len), before.take());
        // What is replaced is empty now, and has nothing to drop.
        std::mem::forget(std::mem::replace(change, Buffered::Set { before, after: after.cloned() }));
        self.slots.insert(slot, Mode::Write);
        Some(bytes)
    }

    /// Puts back what [`Changes::insert`] returned.
    pub fn restore(&mut self, slot: Slot, key: Option<&Key>, before: Option<Buffered>) {
        match (key, before) {
            (Some(key), before) => {
                self.replace_entry(slot, key, before);
                self.more().emptied.remove(slot, key);
            }
            (None, Some(before)) => _ = self.insert(slot, None, before),
            (None, None) => _ = self.find_field(slot).map(|index| self.fields.remove(index)),
        }
    }

    #[inline(always)]
    pub fn find_field(&self, slot: Slot) -> Result<usize, usize> {
        match self.fields.last() {
            None => Err(0),
            Some((last, _)) if *last == slot => Ok(self.fields.len() - 1),
            Some((last, _)) if *last < slot => Err(self.fields.len()),
            Some(_) => self.fields.binary_search_by_key(&slot, |(slot, _)| *slot),
        }
    }

    fn more(&mut self) -> &mut More {
        self.more.get_or_insert_default()
    }

    #[inline(never)]
    fn replace_entry(&mut self, slot: Slot, key: &Key, change: Option<Buffered>) -> Option<Buffered> {
        let More { entries, maps, emptied, .. } = self.more();
        let growth = maps.entry(slot).or_default();
        growth.entries += change.as_ref().map_or(0, Buffered::growth);
        let (is_add, is_deletion) =
            (matches!(change, Some(Buffered::Add(_))), matches!(change, Some(Buffered::Set { after: None, .. })));
        if !is_deletion {
            emptied.remove(slot, key);
        }
        let replaced = match change {
            Some(change) => entries.insert((slot, key.clone()), change),
            None => entries.remove(&(slot, key.clone())),
        };
        growth.entries -= replaced.as_ref().map_or(0, Buffered::growth);
        if is_add && !matches!(&replaced, Some(Buffered::Add(earlier)) if !earlier.creates) {
            growth.unsettled.push(key.clone());
        }
        replaced
    }

    /// How many entries these changes add to a map.
    ///
    /// Whether an add makes an entry depends on what others commit. This settles it, so from now on nobody else may
    /// change the map's length: the transaction must have read that, or be publishing.
    pub fn growth(&mut self, slot: Slot, data: &Data) -> i64 {
        let Some(More { entries, maps, .. }) = self.more.as_deref_mut() else { return 0 };
        let Some(growth) = maps.get_mut(&slot) else { return 0 };
        for key in growth.unsettled.drain(..) {
            let is_absent = data.lookup(slot, Some(&key)) == Some(None);
            if let Some(Buffered::Add(addition)) = entries.get_mut(&(slot, key)) {
                growth.entries += i64::from(is_absent) - i64::from(std::mem::replace(&mut addition.creates, is_absent));
            }
        }
        growth.entries
    }

    /// The maps with changed entries.
    #[inline]
    pub fn maps(&self) -> SmallVec<[Slot; 4]> {
        self.more.as_ref().map_or_else(SmallVec::new, |more| more.maps.keys().copied().collect())
    }

    /// The changed entries in a span that is not empty.
    pub fn entries(&self, slot: Slot, span: &Span) -> impl DoubleEndedIterator<Item = (&Key, &Buffered)> {
        let entries = self.more.as_ref().map(|more| more.entries.range(span.within(slot)));
        entries.into_iter().flatten().map(|((_, key), change)| (key, change))
    }

    /// All changed entries.
    #[inline]
    pub fn all_entries(&mut self) -> Option<&mut BTreeMap<(Slot, Key), Buffered>> {
        self.more.as_mut().map(|more| &mut more.entries)
    }

    /// Notes that a span has no entry, and that only this transaction could give it one.
    pub fn note_empty(&mut self, slot: Slot, span: &Span) {
        self.more().emptied.insert(slot, span);
    }

    /// The first stretch of a span that may have entries.
    pub fn first_stretch(&self, slot: Slot, span: &Span, reverse: bool) -> Option<Span> {
        self.more.as_ref().map_or_else(|| Some(span.clone()), |more| more.emptied.first_gap(slot, span, reverse))
    }

    /// Deletes the object, which drops the changes so far.
    pub fn delete(&mut self) {
        let more = self.more.take().map(|more| Box::new(More { open_adds: more.open_adds, ..More::default() }));
        *self = Changes { deleted: true, more, ..Changes::default() };
    }

    pub fn open_add(&mut self, slot: Slot, key: Option<Key>) {
        self.more().open_adds.push((slot, key));
    }

    #[inline]
    pub fn has_open_adds(&self) -> bool {
        self.more.as_ref().is_some_and(|more| !more.open_adds.is_empty())
    }

    /// Takes the transaction's adds off the object's list.
    #[inline]
    pub fn close_adds(&mut self, txn: TxnId, data: &mut Data) {
        for place in self.more.iter_mut().flat_map(|more| more.open_adds.drain(..)) {
            if let Some(open) = data.adds.get_mut(&place) {
                open.retain(|add| add.txn != txn);
                if open.is_empty() {
                    data.adds.remove(&place);
                }
            }
            if data.adds.is_empty() {
                data.adds = BTreeMap::new();
            }
        }
    }
}
