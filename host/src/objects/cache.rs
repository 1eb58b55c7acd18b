//! The cache of objects, which all spaces of a runtime share.
//!
//! A commit updates the cache at once and storage a little later, so a value stays here at least until storage has
//! applied it. An object also stays while a transaction refers to it. Beyond that the cache keeps to its size by
//! dropping objects that have not been used since it last looked, and then the clean entries of large maps.

use super::{Data, Object, ObjectType};
use crate::storage::Storage;
use hashbrown::HashTable;
use parking_lot::Mutex;
use std::hash::BuildHasher;
use std::sync::Arc;
use std::sync::atomic::{AtomicIsize, AtomicUsize, Ordering::Relaxed};

const SHARDS: usize = 256;
/// Changes in size are added to the shared total in steps of about this much for each shard.
const ACCOUNTING_STEP: isize = 4096;

#[derive(Default)]
#[repr(align(128))]
pub(super) struct Shard {
    pub table: Mutex<HashTable<Arc<Object>>>,
    unaccounted: AtomicIsize,
}

/// The objects of all spaces of a runtime.
pub(crate) struct Cache {
    pub(super) shards: Box<[Shard]>,
    hasher: foldhash::fast::RandomState,
    budget: isize,
    size: AtomicIsize,
    hand: AtomicUsize,
}

impl Cache {
    pub fn new(budget: usize) -> Cache {
        Cache {
            shards: (0..SHARDS).map(|_| Shard::default()).collect(),
            hasher: Default::default(),
            budget: budget.try_into().unwrap_or(isize::MAX),
            size: AtomicIsize::new(0),
            hand: AtomicUsize::new(0),
        }
    }

    #[inline]
    pub(super) fn find(&self, hash: u64, storage: &Storage, ty: &Arc<ObjectType>, id: &str) -> Arc<Object> {
        let shard = Cache::shard_of(hash);
        let mut table = self.shards[usize::from(shard)].table.lock();
        let matches = |object: &Arc<Object>| {
            // Asking for all of its cache lines now lets them arrive together. Each lock would wait for its own.
            std::hint::black_box((Arc::strong_count(object), object.locks.is_locked(), object.data.is_locked()));
            object.is(ty, id)
        };
        if let Some(object) = table.find(hash, matches) {
            if !object.used.load(Relaxed) {
                object.used.store(true, Relaxed);
            }
            return object.clone();
        }
        // An object leaves the cache only once storage has applied its last commit.
        let (data, (locks, loaded, used)) = (Data::unchanged_since(storage.applied()).into(), Default::default());
        let object = Arc::new(Object { ty: ty.clone(), id: id.into(), locks, data, loaded, shard, used });
        table.insert_unique(hash, object.clone(), |other| self.hash(&other.ty, other.id.as_bytes()));
        drop(table);
        self.resize(&object, object.base_size() as isize);
        object
    }

    /// Records that an object's values grew or shrank, and makes room if need be. Call it with no object's data locked.
    #[inline]
    pub fn resize(&self, object: &Object, change: isize) {
        if change == 0 {
            return;
        }
        let unaccounted = &self.shards[usize::from(object.shard)].unaccounted;
        if (unaccounted.fetch_add(change, Relaxed) + change).abs() >= ACCOUNTING_STEP {
            self.size.fetch_add(unaccounted.swap(0, Relaxed), Relaxed);
            // Two shards for each step keeps up with any growth, and bounds the work when nothing can go yet.
            self.make_room(2 + change.max(0) as usize / ACCOUNTING_STEP as usize);
        }
    }

    /// Lets the cache pass its size by `bytes`, until they are given back with a negative number.
    pub fn lend(&self, bytes: isize) {
        self.size.fetch_sub(bytes, Relaxed);
    }

    /// Drops what it can from up to `shards` shards, while the cache is over its size.
    pub fn make_room(&self, shards: usize) {
        for _ in 0..shards.min(2 * SHARDS) {
            if self.size.load(Relaxed) <= self.budget {
                return;
            }
            let shard = &self.shards[self.hand.fetch_add(1, Relaxed) % SHARDS];
            let mut freed = 0;
            shard.table.lock().retain(|object| {
                let Some(mut data) = object.data.try_lock() else { return true };
                let applied = object.applied();
                let idle = !object.used.swap(false, Relaxed) && Arc::strong_count(object) == 1 && data.seq <= applied;
                freed += if idle { object.base_size() + data.size() } else { data.trim(applied) };
                !idle
            });
            self.size.fetch_sub(freed as isize, Relaxed);
        }
    }

    /// Changes an object's cached values, and records how much they grew.
    pub fn edit<T>(&self, object: &Object, edit: impl FnOnce(&mut Data) -> T) -> T {
        let mut data = object.data.lock();
        let before = data.size();
        let outcome = edit(&mut data);
        let growth = data.size() as isize - before as isize;
        drop(data);
        self.resize(object, growth);
        outcome
    }

    /// The cached objects of a type, a shard at a time.
    pub fn objects_of<'a>(&'a self, ty: &'a Arc<ObjectType>) -> impl Iterator<Item = Arc<Object>> + 'a {
        self.chosen(|object| Arc::ptr_eq(&object.ty, ty))
    }

    /// Forgets the objects of a type that has been removed.
    pub fn purge(&self, ty: &Arc<ObjectType>) {
        for shard in &self.shards {
            let gone: Vec<_> = shard.table.lock().extract_if(|object| Arc::ptr_eq(&object.ty, ty)).collect();
            let freed: usize = gone.iter().map(|object| object.base_size() + object.data.lock().size()).sum();
            self.size.fetch_sub(freed as isize, Relaxed);
        }
    }

    /// The objects of a space that some transaction refers to.
    pub fn busy(&self, storage: &Arc<Storage>) -> Vec<Arc<Object>> {
        let is_here = |object: &Object| std::ptr::eq(object.ty.storage.as_ptr(), Arc::as_ptr(storage));
        self.chosen(|object| Arc::strong_count(object) > 1 && is_here(object)).collect()
    }

    fn chosen(&self, wanted: impl Fn(&Arc<Object>) -> bool) -> impl Iterator<Item = Arc<Object>> {
        let of =
            move |shard: &Shard| Vec::from_iter(shard.table.lock().iter().filter(|object| wanted(object)).cloned());
        self.shards.iter().flat_map(of)
    }

    #[inline]
    pub(super) fn hash(&self, ty: &Arc<ObjectType>, id: &[u8]) -> u64 {
        self.hasher.hash_one((Arc::as_ptr(ty), id))
    }

    /// The table itself uses the lowest and the highest bits.
    #[inline]
    pub(super) fn shard_of(hash: u64) -> u8 {
        (hash >> 40) as u8
    }
}
