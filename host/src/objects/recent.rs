//! Objects that one thread has just used.
//!
//! Finding an object in the cache writes to its shard's lock and to its reference count. For a hot object both would go
//! back and forth between the cores with each call. Taking it from here and putting it back writes to neither.

use super::{Cache, Object, ObjectType};
use crate::storage::Storage;
use std::sync::Arc;

/// The default has no room. Its objects stay in the cache, so it must not outlive a [`Cache::purge`] of their types.
#[derive(Default)]
pub(crate) struct Recent(Vec<Option<Arc<Object>>>);

impl Recent {
    /// A power of two.
    const PLACES: usize = 64;

    pub fn with_room() -> Recent {
        Recent(vec![None; Recent::PLACES])
    }

    #[inline]
    pub fn has_room(&self) -> bool {
        !self.0.is_empty()
    }

    /// Finds an object here or in the cache, where it is entered if need be.
    #[inline]
    pub fn take(&mut self, cache: &Cache, storage: &Storage, ty: &Arc<ObjectType>, id: &str) -> Arc<Object> {
        let hash = cache.hash(ty, id.as_bytes());
        let place = self.0.get_mut(usize::from(Cache::shard_of(hash)) % Recent::PLACES);
        let known = place.and_then(|place| place.take_if(|object| object.is(ty, id)));
        known.unwrap_or_else(|| cache.find(hash, storage, ty, id))
    }

    #[inline]
    pub fn put(&mut self, object: Arc<Object>) {
        if let Some(place) = self.0.get_mut(usize::from(object.shard) % Recent::PLACES) {
            *place = Some(object);
        }
    }
}
