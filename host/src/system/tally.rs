//! Counters that many threads raise. Each thread counts on cache lines of its own.

use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering::Relaxed};

const SHARDS: usize = 16;

#[repr(align(64))]
struct Shard<const N: usize>([AtomicU64; N]);

/// `N` counters.
pub(crate) struct Tally<const N: usize = 1>([Shard<N>; SHARDS]);

impl<const N: usize> Default for Tally<N> {
    fn default() -> Self {
        Tally([const { Shard([const { AtomicU64::new(0) }; N]) }; SHARDS])
    }
}

impl<const N: usize> Tally<N> {
    #[inline]
    pub fn add(&self, counter: usize, amount: u64) {
        static THREADS: AtomicUsize = AtomicUsize::new(0);
        thread_local!(static SHARD: usize = THREADS.fetch_add(1, Relaxed) % SHARDS);
        self.0[SHARD.with(|shard| *shard)].0[counter].fetch_add(amount, Relaxed);
    }

    pub fn sum(&self, counter: usize) -> u64 {
        self.0.iter().map(|shard| shard.0[counter].load(Relaxed)).sum()
    }
}
