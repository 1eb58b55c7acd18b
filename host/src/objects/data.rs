//! The committed values of one object, as far as the cache knows them, and the adds that are open on them.
//!
//! Invariant: for whatever is not known here, storage has the committed value.

use crate::model::layout::TIMERS;
use crate::model::{Key, Slot, Span};
use crate::monitor::TxnId;
use crate::storage::Seq;
use commutant_analyzer::Value;
use smallvec::SmallVec;
use std::collections::BTreeMap;

/// A map with fewer entries than this leaves the cache only with its object.
const WORTH_TRIMMING: usize = 64;

/// The extremes that one open transaction's adds to a value have passed through.
#[derive(Clone, Copy, Debug)]
pub(crate) struct OpenAdd {
    pub txn: TxnId,
    pub lowest: i128,
    pub highest: i128,
}

#[derive(Debug)]
struct CachedEntry {
    value: Option<Value>,
    /// The commit that wrote it, or zero if it came from storage.
    seq: Seq,
}

#[derive(Debug, Default)]
struct Map {
    slot: Slot,
    entries: BTreeMap<Key, CachedEntry>,
    /// Whether a key that is not here is absent.
    complete: bool,
    /// A complete map drops a deleted key outright. This is the last commit that did so.
    forgot: Seq,
    /// Makes a complete map keep its deleted keys, so that it can soon be trimmed.
    keeps_deleted: bool,
}

/// An object's cached values. What most commits write comes first.
#[derive(Debug, Default)]
#[repr(C)]
pub(crate) struct Data {
    /// No later commit has changed anything here.
    pub seq: Seq,
    size: usize,
    /// Plain fields and the lengths of maps, from slot [`TIMERS`] on. The outer `None` is unknown; the inner is absent.
    cells: SmallVec<[Option<Option<Value>>; 3]>,
    /// By slot.
    maps: Vec<Map>,
    pub adds: BTreeMap<(Slot, Option<Key>), SmallVec<[OpenAdd; 2]>>,
    /// The commit that deleted the object, if it was cached then. What is not known here is then absent.
    erased: Seq,
    /// The newest commit of which an entry was dropped. What was read from storage before it applied that may be stale.
    dropped: Seq,
}

#[inline]
fn value_size(value: Option<&Value>) -> usize {
    match value {
        Some(Value::String(text) | Value::Json(text)) => text.len() + 32,
        Some(Value::Bytes(bytes)) => bytes.len() + 32,
        _ => 0,
    }
}

fn entry_size(key: &Key, value: Option<&Value>) -> usize {
    let text = if let Key::Text(text) = key { text.len() + 32 } else { 0 };
    2 * size_of::<(Key, CachedEntry)>() + text + value_size(value)
}

impl Data {
    /// Nothing is known yet, except that no commit after `seq` has changed the object.
    pub fn unchanged_since(seq: Seq) -> Data {
        Data { seq, ..Data::default() }
    }

    /// About how many bytes the values take.
    #[inline]
    pub fn size(&self) -> usize {
        self.size
    }

    /// The committed value. The outer `None` means that it must be loaded.
    #[inline]
    pub fn lookup(&self, slot: Slot, key: Option<&Key>) -> Option<Option<&Value>> {
        match key {
            None => match self.cells.get(slot - TIMERS) {
                Some(Some(value)) => Some(value.as_ref()),
                _ => (self.erased > 0).then_some(None),
            },
            Some(key) => match self.map(slot).and_then(|map| map.entries.get(key)) {
                Some(entry) => Some(entry.value.as_ref()),
                None => self.is_complete(slot).then_some(None),
            },
        }
    }

    /// Whether storage has nothing to add to the cached entries of a map.
    pub fn is_complete(&self, slot: Slot) -> bool {
        self.map(slot).map_or(self.erased > 0, |map| map.complete)
    }

    /// Whether what storage showed when it had applied `applied` still fills the gaps here.
    pub fn agrees_with(&self, applied: Seq) -> bool {
        self.dropped <= applied
    }

    /// The cached entries of a map in a span that is not empty, deleted ones included.
    pub fn entries(&self, slot: Slot, span: &Span) -> impl DoubleEndedIterator<Item = (&Key, Option<&Value>)> {
        let entries = self.map(slot).map(|map| map.entries.range((span.low.as_ref(), span.high.as_ref())));
        entries.into_iter().flatten().map(|(key, entry)| (key, entry.value.as_ref()))
    }

    /// Notes a value that came from storage, unless a newer one is known.
    pub fn fill(&mut self, slot: Slot, key: Option<&Key>, value: Option<Value>) {
        if self.lookup(slot, key).is_none() {
            self.write(slot, key, value, 0);
        }
    }

    /// As [`Data::fill`], for a map's length. An empty map needs no more loads.
    pub fn fill_length(&mut self, slot: Slot, length: Option<Value>) {
        if self.lookup(slot, None).is_none() {
            self.map_mut(slot).complete |= length.is_none();
            self.write(slot, None, length, 0);
        }
    }

    /// Notes a committed value.
    #[inline(always)]
    pub fn write(&mut self, slot: Slot, key: Option<&Key>, value: Option<Value>, seq: Seq) {
        self.seq = self.seq.max(seq);
        match key {
            None => {
                let index = slot - TIMERS;
                if index >= self.cells.len() {
                    self.add_cells(index);
                }
                self.size += value_size(value.as_ref());
                self.size -= value_size(self.cells[index].replace(value).flatten().as_ref());
            }
            Some(key) => self.write_entry(slot, key, value, seq),
        }
    }

    #[cold]
    fn add_cells(&mut self, last: usize) {
        let more = last + 1 - self.cells.len();
        self.size += more * size_of::<Value>();
        // Most objects are small, and should waste nothing. A large one must not be copied for each field.
        self.cells.reserve_exact(if last < self.cells.capacity() { 0 } else { more + last / 16 });
        self.cells.resize(last + 1, None);
    }

    #[inline(never)]
    fn write_entry(&mut self, slot: Slot, key: &Key, value: Option<Value>, seq: Seq) {
        let map = self.map_mut(slot);
        let (added, old) = if value.is_none() && map.complete && !map.keeps_deleted {
            map.forgot = map.forgot.max(seq);
            (0, map.entries.remove(key))
        } else {
            (entry_size(key, value.as_ref()), map.entries.insert(key.clone(), CachedEntry { value, seq }))
        };
        self.size = self.size + added - old.map_or(0, |old| entry_size(key, old.value.as_ref()));
    }

    /// Notes that the object was deleted.
    pub fn erase(&mut self, seq: Seq) {
        *self =
            Data { adds: std::mem::take(&mut self.adds), seq, erased: seq, dropped: self.dropped, ..Data::default() };
    }

    /// Whether the object may have been deleted after `seq`.
    pub fn is_erased_after(&self, seq: Seq) -> bool {
        self.erased > seq
    }

    /// Stops taking slots other than `known` for absent, since storage was given values for them behind the cache's
    /// back. Storage must have applied the object's deletion, if there was one.
    pub fn expect_new_slots(&mut self, known: impl Iterator<Item = Slot>) {
        if self.erased > 0 {
            for slot in known.chain([TIMERS]) {
                self.write(slot, None, self.lookup(slot, None).flatten().cloned(), 0);
            }
            self.dropped = self.dropped.max(std::mem::take(&mut self.erased));
        }
    }

    /// Drops deleted keys that storage knows about too, so that ranges need not step over them again.
    pub fn forget_deleted(&mut self, slot: Slot, keys: Vec<Key>, applied: Seq) {
        let Some(map) = self.find_map(slot).ok().map(|index| &mut self.maps[index]) else { return };
        for key in keys {
            if let Some(&CachedEntry { value: None, seq }) = map.entries.get(&key)
                && seq <= applied
                && !self.adds.contains_key(&(slot, Some(key.clone())))
            {
                map.entries.remove(&key);
                self.dropped = self.dropped.max(seq);
                self.size -= entry_size(&key, None);
            }
        }
    }

    /// Drops the entries of large maps that storage has too, and returns the bytes freed.
    pub fn trim(&mut self, applied: Seq) -> usize {
        let before = self.size;
        for map in self.maps.iter_mut().filter(|map| map.entries.len() >= WORTH_TRIMMING || before > 1 << 16) {
            map.keeps_deleted = true;
            if map.forgot.max(self.erased) > applied {
                continue;
            }
            self.dropped = self.dropped.max(map.forgot).max(self.erased);
            // A commit needs the value under an open add, so a key that is absent must stay known as absent.
            for (_, key) in self.adds.keys().filter(|(slot, _)| *slot == map.slot) {
                if let Some(key) = key.as_ref().filter(|key| !map.entries.contains_key(key)) {
                    self.size += entry_size(key, None);
                    map.entries.insert(key.clone(), CachedEntry { value: None, seq: 0 });
                }
            }
            map.complete = false;
            map.entries.retain(|key, entry| {
                let keep = entry.seq > applied || self.adds.contains_key(&(map.slot, Some(key.clone())));
                if !keep {
                    self.dropped = self.dropped.max(entry.seq);
                    self.size -= entry_size(key, entry.value.as_ref());
                }
                keep
            });
        }
        before.saturating_sub(self.size)
    }

    fn map(&self, slot: Slot) -> Option<&Map> {
        self.find_map(slot).ok().map(|index| &self.maps[index])
    }

    fn find_map(&self, slot: Slot) -> Result<usize, usize> {
        self.maps.binary_search_by_key(&slot, |map| map.slot)
    }

    fn map_mut(&mut self, slot: Slot) -> &mut Map {
        let index = self.find_map(slot).unwrap_or_else(|index| {
            self.size += size_of::<Map>();
            let length = self.maps.len();
            self.maps.reserve_exact(if length < self.maps.capacity() { 0 } else { 1 + length / 16 });
            self.maps.insert(index, Map { slot, complete: self.erased > 0, ..Map::default() });
            index
        });
        &mut self.maps[index]
    }
}
