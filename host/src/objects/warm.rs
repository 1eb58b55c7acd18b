//! Brings objects into the processor's cache before their calls run.
//!
//! Finding an object that was not used lately takes three trips to memory, each waiting for the last: its shard, the
//! shard's table and the object. When many requests arrive together, the trips of all their objects can overlap.

use super::{Cache, Object, ObjectType};
use smallvec::SmallVec;
use std::sync::Arc;

const LINE: usize = 64;

impl Cache {
    /// Only a hint. It changes nothing, and waits for no lock. Tells whether most of the objects were repeats.
    pub fn warm<'a>(&self, objects: impl Iterator<Item = (&'a Arc<ObjectType>, &'a [u8])>) -> bool {
        let (mut hashes, mut recent) = (SmallVec::<[u64; 128]>::new(), [0; 64]);
        let mut count = 0;
        for (ty, id) in objects {
            count += 1;
            let hash = self.hash(ty, id);
            // A hot object comes again and again, and its shard is best left to those who run its calls.
            if std::mem::replace(&mut recent[hash as usize % 64], hash) != hash {
                prefetch(std::ptr::from_ref(&self.shards[usize::from(Cache::shard_of(hash))]).addr());
                hashes.push(hash);
            }
        }
        for &hash in &hashes {
            let table = self.shards[usize::from(Cache::shard_of(hash))].table.try_lock();
            if let Some(object) = table.as_ref().and_then(|table| table.find(hash, |_| true)) {
                // The line before it has its reference count.
                let start = Arc::as_ptr(object).addr() - LINE;
                (start..start + LINE + size_of::<Object>()).step_by(LINE).for_each(prefetch);
            }
        }
        count > 2 * hashes.len()
    }
}

#[inline]
fn prefetch(address: usize) {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: every such processor has the instruction, and it takes any address.
    unsafe {
        std::arch::x86_64::_mm_prefetch::<{ std::arch::x86_64::_MM_HINT_ET0 }>(std::ptr::without_provenance(address));
    }
    let _ = address;
}
