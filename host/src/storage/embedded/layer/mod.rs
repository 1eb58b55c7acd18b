//! A layer: the net effect of a stretch of the log, with only the last value of each key.
//!
//! Changes go into a hash table, so a hot key is overwritten where it lies. Keys are sorted only when someone needs
//! their order, and by then the layer no longer changes.
//!
//! An erase does not look for its keys. The layer counts erases, each entry notes the count when it was written, and an
//! entry is dead if a later erase covers it. After `put ab, erase a, put ac`, the entry `ab` (0) is older than the
//! erase (1) and `ac` (1) is not. An erase also hides its keys in all older layers.

mod arena;

use std::hash::BuildHasher;
use std::sync::OnceLock;

use foldhash::fast::RandomState;
use hashbrown::HashTable;

use crate::storage::{Mutation, record};
use arena::{Address, Arena};

/// A layer with more keys than this is warmed before it is changed, for this many keys at a time.
const CACHED_KEYS: usize = 4096;
const WARMED_KEYS: usize = 64;

#[derive(Default)]
pub(crate) struct Layer {
    entries: Arena,
    /// Where each key's entry is. A merged layer has only its order.
    index: HashTable<Address>,
    hasher: RandomState,
    /// Each erased prefix, with the count of erases after its last.
    erased: foldhash::HashMap<Box<[u8]>, u32>,
    /// The lengths of those prefixes, ascending.
    erased_lens: Vec<usize>,
    erased_bytes: usize,
    erases: u32,
    order: OnceLock<Vec<Address>>,
}

impl Layer {
    pub fn is_empty(&self) -> bool {
        self.bytes() == 0
    }

    /// Roughly the memory that it takes once it is sorted.
    pub fn bytes(&self) -> usize {
        let places = self.order.get().map_or(0, Vec::len).max(3 * self.index.len());
        self.entries.bytes() + places * size_of::<Address>() + self.erased_bytes
    }

    /// Applies records, given as their bytes, in order.
    pub fn apply(&mut self, records: &[&[u8]]) {
        for records in records.chunks(WARMED_KEYS / 2) {
            if self.index.len() > CACHED_KEYS {
                self.warm(records);
            }
            for record in records {
                for change in record::changes(record) {
                    match change {
                        Mutation::Put { key, after, .. } => self.put(key, after),
                        Mutation::Erase { prefix } => self.erase(prefix),
                    }
                }
            }
        }
    }

    /// Brings the entries of the first keys of `records` into the processor's cache. Finding one takes three loads,
    /// each waiting for the last. In these tight loops the loads of many keys overlap.
    fn warm(&self, records: &[&[u8]]) {
        let (mut hashes, mut count) = ([0; WARMED_KEYS], 0);
        for record in records {
            for (hash, change) in hashes[count..].iter_mut().zip(record::changes(record)) {
                *hash = self.hasher.hash_one(change.key());
                count += 1;
            }
        }
        let mut places = [Address::default(); WARMED_KEYS];
        for (place, &hash) in places.iter_mut().zip(&hashes[..count]) {
            *place = self.index.find(hash, |_| true).copied().unwrap_or_default();
        }
        std::hint::black_box(places[..count].iter().fold(0, |sum, &at| sum ^ self.entries.touch(at)));
    }

    #[inline]
    fn put(&mut self, key: &[u8], value: Option<&[u8]>) {
        let Layer { entries, index, hasher, erases, .. } = self;
        let hash = hasher.hash_one(key);
        match index.find_mut(hash, |&at| entries.key(at) == key) {
            Some(at) if entries.overwrite(*at, value, *erases) => {}
            Some(at) => *at = entries.push(key, value, *erases),
            None => {
                let at = entries.push(key, value, *erases);
                index.insert_unique(hash, at, |&at| hasher.hash_one(entries.key(at)));
            }
        }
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

    fn is_live(&self, at: Address) -> bool {
        let written = self.entries.stamp(at);
        written == self.erases || self.erases_of(self.entries.key(at)).all(|(_, erase)| erase <= written)
    }

    /// What the layer says of `key`: nothing, that it is absent, or its value.
    pub fn get(&self, key: &[u8]) -> Option<Option<&[u8]>> {
        let found = match self.order.get() {
            Some(order) if self.index.is_empty() => {
                order.binary_search_by_key(&key, |&at| self.entries.key(at)).ok().map(|index| &order[index])
            }
            _ => self.index.find(self.hasher.hash_one(key), |&at| self.entries.key(at) == key),
        };
        match found {
            Some(&at) if self.is_live(at) => Some(self.entry(at).1),
            _ => self.hides(key).map(|_| None),
        }
    }

    /// The key and value at a place from [`Layer::order`].
    #[inline]
    pub fn entry(&self, at: Address) -> (&[u8], Option<&[u8]>) {
        self.entries.entry(at)
    }

    /// The places of the live entries, by key. The layer must not change after this.
    pub fn order(&self) -> &[Address] {
        self.order.get_or_init(|| {
            let mut order: Vec<Address> = self.index.iter().copied().filter(|&at| self.is_live(at)).collect();
            order.sort_unstable_by_key(|&at| self.entries.key(at));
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
        let mut merged = Layer::default();
        older.erased.keys().chain(newer.erased.keys()).for_each(|prefix| merged.erase(prefix));
        let mut order = Vec::with_capacity(older.order().len() + newer.order().len());
        let mut keep = |(key, value)| order.push(merged.entries.push(key, value, merged.erases));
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
