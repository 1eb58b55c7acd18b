//! A layer: the net effect of a stretch of the log, with only the last value of each key.
//!
//! Changes go into a hash table, so a hot key is overwritten where it lies. Keys are sorted only when someone needs
//! their order, and by then the layer no longer changes.
//!
//! An erase does not look for its keys. The layer counts erases, each entry notes the count when it was written, and an
//! entry is dead if a later erase covers it. After `put ab, erase a, put ac`, the entry `ab` (0) is older than the
//! erase (1) and `ac` (1) is not. An erase also hides its keys in all older layers.

use std::hash::BuildHasher;
use std::sync::OnceLock;

use foldhash::fast::RandomState;
use hashbrown::HashTable;

use super::Change;
use super::record::u32_at;

// An entry is these four numbers, its key, and room for its value.
const KEY_LEN: usize = 0;
const ROOM: usize = 4;
const VALUE_LEN: usize = 8;
const ERASES: usize = 12;
const HEADER: usize = 16;
/// The length of the value of a deleted key.
const DELETED: u32 = u32::MAX;

#[derive(Default)]
pub(super) struct Layer {
    entries: Vec<u8>,
    /// Where each key's entry starts.
    index: HashTable<usize>,
    hasher: RandomState,
    /// Each erased prefix, with the count of erases after its last.
    erased: foldhash::HashMap<Box<[u8]>, u32>,
    /// The lengths of those prefixes, ascending.
    erased_lens: Vec<usize>,
    erased_bytes: usize,
    erases: u32,
    order: OnceLock<Vec<usize>>,
}

#[inline]
fn key_at(entries: &[u8], at: usize) -> &[u8] {
    &entries[at + HEADER..][..u32_at(entries, at + KEY_LEN) as usize]
}

impl Layer {
    pub fn is_empty(&self) -> bool {
        self.index.is_empty() && self.erased.is_empty()
    }

    /// Roughly the memory that it takes once it is sorted.
    pub fn bytes(&self) -> usize {
        self.entries.len() + self.index.len() * 3 * size_of::<usize>() + self.erased_bytes
    }

    #[inline]
    pub fn apply(&mut self, change: Change<'_>) {
        match change {
            Change::Put { key, after, .. } => self.put(key, after),
            Change::Erase { prefix } => self.erase(prefix),
        }
    }

    fn put(&mut self, key: &[u8], value: Option<&[u8]>) {
        let Layer { entries, index, hasher, .. } = self;
        let bytes = value.unwrap_or_default();
        let mut header = [0; HEADER];
        header[VALUE_LEN..ERASES].copy_from_slice(&value.map_or(DELETED, |value| value.len() as u32).to_le_bytes());
        header[ERASES..].copy_from_slice(&self.erases.to_le_bytes());
        let hash = hasher.hash_one(key);
        match index.find_mut(hash, |&at| key_at(entries, at) == key) {
            Some(&mut at) if bytes.len() <= u32_at(entries, at + ROOM) as usize => {
                entries[at + VALUE_LEN..at + HEADER].copy_from_slice(&header[VALUE_LEN..]);
                entries[at + HEADER + key.len()..][..bytes.len()].copy_from_slice(bytes);
                return;
            }
            Some(at) => *at = entries.len(),
            None => _ = index.insert_unique(hash, entries.len(), |&at| hasher.hash_one(key_at(entries, at))),
        }
        header[KEY_LEN..ROOM].copy_from_slice(&(key.len() as u32).to_le_bytes());
        header[ROOM..VALUE_LEN].copy_from_slice(&(bytes.len() as u32).to_le_bytes());
        entries.extend_from_slice(&header);
        entries.extend_from_slice(key);
        entries.extend_from_slice(bytes);
    }

    fn erase(&mut self, prefix: &[u8]) {
        self.erases += 1;
        self.erased.insert(prefix.into(), self.erases);
        // A repeated prefix counts again, so the layer is full long before `erases` overflows.
        self.erased_bytes += prefix.len() + 48;
        if let Err(place) = self.erased_lens.binary_search(&prefix.len()) {
            self.erased_lens.insert(place, prefix.len());
        }
    }

    /// The erases that cover `key`, shortest first: each one's prefix and count.
    fn erases_of<'k>(&self, key: &'k [u8]) -> impl Iterator<Item = (&'k [u8], u32)> {
        let prefixes = self.erased_lens.iter().map_while(|&len| key.get(..len));
        prefixes.filter_map(|prefix| Some((prefix, *self.erased.get(prefix)?)))
    }

    /// The shortest erased prefix that hides `key` in older layers.
    pub fn hides<'k>(&self, key: &'k [u8]) -> Option<&'k [u8]> {
        self.erases_of(key).next().map(|(prefix, _)| prefix)
    }

    fn is_live(&self, at: usize) -> bool {
        let written = u32_at(&self.entries, at + ERASES);
        written == self.erases || self.erases_of(key_at(&self.entries, at)).all(|(_, erase)| erase <= written)
    }

    /// What the layer says of `key`: nothing, that it is absent, or its value.
    pub fn get(&self, key: &[u8]) -> Option<Option<&[u8]>> {
        match self.index.find(self.hasher.hash_one(key), |&at| key_at(&self.entries, at) == key) {
            Some(&at) if self.is_live(at) => Some(self.entry(at).1),
            _ => self.hides(key).map(|_| None),
        }
    }

    /// The key and value at a place from [`Layer::order`].
    pub fn entry(&self, at: usize) -> (&[u8], Option<&[u8]>) {
        let key = key_at(&self.entries, at);
        let len = u32_at(&self.entries, at + VALUE_LEN);
        (key, (len != DELETED).then(|| &self.entries[at + HEADER + key.len()..][..len as usize]))
    }

    /// The places of the live entries, by key. The layer must not change after this.
    pub fn order(&self) -> &[usize] {
        self.order.get_or_init(|| {
            let mut order: Vec<usize> = self.index.iter().copied().filter(|&at| self.is_live(at)).collect();
            order.sort_unstable_by_key(|&at| key_at(&self.entries, at));
            order
        })
    }

    /// The erased prefixes, in order. They take effect before the live entries.
    pub fn erased(&self) -> Vec<&[u8]> {
        let mut prefixes: Vec<&[u8]> = self.erased.keys().map(|prefix| &**prefix).collect();
        prefixes.sort_unstable();
        prefixes
    }

    /// One layer with the effect of `older` and then `newer`.
    pub fn merge(older: &Layer, newer: &Layer) -> Layer {
        let most = older.index.len() + newer.index.len();
        let mut merged = Layer { index: HashTable::with_capacity(most), ..Layer::default() };
        merged.entries.reserve(older.entries.len() + newer.entries.len());
        older.erased.keys().chain(newer.erased.keys()).for_each(|prefix| merged.erase(prefix));
        let mut order = Vec::with_capacity(most);
        let mut keep = |(key, value): (&[u8], Option<&[u8]>)| {
            order.push(merged.entries.len());
            merged.put(key, value);
        };
        let mut new = newer.order().iter().map(|&at| newer.entry(at)).peekable();
        for old in older.order().iter().map(|&at| older.entry(at)) {
            while let Some(entry) = new.next_if(|(key, _)| *key < old.0) {
                keep(entry);
            }
            if new.peek().is_none_or(|(key, _)| *key != old.0) && newer.hides(old.0).is_none() {
                keep(old);
            }
        }
        new.for_each(keep);
        Layer { order: order.into(), ..merged }
    }
}

/// The least key that is greater than all that start with `prefix`, if there is one.
pub(super) fn prefix_end(prefix: &[u8]) -> Option<Vec<u8>> {
    let mut end = prefix[..=prefix.iter().rposition(|&byte| byte != 0xff)?].to_vec();
    *end.last_mut()? += 1;
    Some(end)
}
