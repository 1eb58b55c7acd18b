//! Tests of storage as a whole, and the model that they compare it with.

mod behaviour;
mod damage;
mod deletions;
mod files;
mod fuzz;
mod interleavings;
mod schedules;

use std::collections::BTreeMap;
use std::ops::{Bound, RangeBounds};
use std::sync::Arc;
use std::task::{Context, Poll, Waker};

use fastrand::Rng;

use super::{Entry, Mutation, Options, Record, Seed, Seq, seeds};
use crate::model::Result;
use crate::storage::embedded::pipeline::sizes::Sizes;
use crate::storage::embedded::pipeline::threads::ThreadPool;
use crate::storage::embedded::{Storage, Store};

const OPTIONS: Options = Options { log_retention: 1 << 30, read_cache: 1 << 20 };

/// Sizes at which a few records fill a group, a segment and the table.
fn tiny_sizes() -> Sizes {
    Sizes {
        queue: 2048,
        group: 700,
        segment: 1500,
        table: 2500,
        checkpoint_log: 3000,
        kept_log: 4000,
        ..Sizes::new(&OPTIONS)
    }
}

/// Runs a future with no runtime.
fn wait<T>(future: impl Future<Output = T> + Send) -> T {
    crate::system::Wait::wait(future)
}

/// The result of a future, if it is ready at its first poll.
fn now<T>(future: impl Future<Output = T>) -> Option<T> {
    match std::pin::pin!(future).poll(&mut Context::from_waker(Waker::noop())) {
        Poll::Ready(value) => Some(value),
        Poll::Pending => None,
    }
}

fn open(store: &Store) -> Storage {
    wait(store.open("bank", true)).unwrap().unwrap()
}

fn put(key: impl AsRef<[u8]>, value: impl AsRef<[u8]>) -> Record {
    let mut record = Record::default();
    record.put(key.as_ref(), None, Some(value.as_ref()));
    record
}

fn commit(storage: &Storage, record: &Record) -> Seq {
    wait(storage.room()).unwrap();
    let seq = storage.append(record).unwrap();
    wait(storage.settled(seq)).unwrap();
    seq
}

fn everything(storage: &Storage) -> Result<Vec<Entry>> {
    wait(storage.scan(Bound::Unbounded, Bound::Unbounded, false, usize::MAX))
}

/// Runs one of the tasks that wait in a store without threads, if there is one.
fn run_task(pool: &ThreadPool) -> bool {
    pool.take(|_| 0).map(|task| task()).is_some()
}

/// Short keys from few letters, so that they repeat and are prefixes of each other.
fn random_key(rng: &mut Rng) -> Vec<u8> {
    let stem: &[u8] = if rng.u8(..4) == 0 { b"a long shared stem" } else { b"" };
    let len = if rng.u8(..40) == 0 { 0 } else { rng.usize(1..=4) };
    stem.iter().copied().chain((0..len).map(|_| [0, b'a', b'b', 0xff][rng.usize(..4)])).collect()
}

fn random_value(rng: &mut Rng) -> Option<Vec<u8>> {
    let len = match rng.u8(..40) {
        0..8 => return None,
        8 => rng.usize(..3000),
        _ => rng.usize(..40),
    };
    let mut value = vec![0; len];
    rng.fill(&mut value);
    Some(value)
}

fn random_record(rng: &mut Rng) -> Record {
    let mut record = Record::default();
    for _ in 0..rng.usize(..6) {
        match rng.u8(..15) {
            0 => record.erase(&random_key(rng)),
            _ => record.put(&random_key(rng), random_value(rng).as_deref(), random_value(rng).as_deref()),
        }
    }
    record
}

/// What a space should hold.
#[derive(Clone, Default)]
struct Model(BTreeMap<Vec<u8>, Vec<u8>>);

impl Model {
    fn after(records: &[Record]) -> Model {
        let mut model = Model::default();
        records.iter().for_each(|record| model.apply(record));
        model
    }

    fn apply(&mut self, record: &Record) {
        for change in record.changes() {
            match change {
                Mutation::Put { key, after: Some(value), .. } => _ = self.0.insert(key.into(), value.into()),
                Mutation::Put { key, after: None, .. } => _ = self.0.remove(key),
                Mutation::Erase { prefix } => self.0.retain(|key, _| !key.starts_with(prefix)),
            }
        }
    }

    fn entries(&self) -> Vec<Entry> {
        self.0.clone().into_iter().collect()
    }

    fn scan(&self, low: Bound<&[u8]>, high: Bound<&[u8]>, reverse: bool, limit: usize) -> Vec<Entry> {
        let mut entries = self.entries();
        entries.retain(|(key, _)| RangeBounds::<[u8]>::contains(&(low, high), &key[..]));
        if reverse {
            entries.reverse();
        }
        entries.truncate(limit);
        entries
    }

    /// Compares a random `get` and a random `scan` with the model.
    fn check(
        &self,
        rng: &mut Rng,
        get: impl FnOnce(&[Vec<u8>]) -> Result<Vec<Option<Vec<u8>>>>,
        scan: impl FnOnce(Bound<&[u8]>, Bound<&[u8]>, bool, usize) -> Result<Vec<Entry>>,
    ) -> Result<()> {
        let keys: Vec<_> = (0..8).map(|_| random_key(rng)).collect();
        assert_eq!(get(&keys)?, keys.iter().map(|key| self.0.get(key).cloned()).collect::<Vec<_>>());
        let mut bound = |index: usize| {
            [Bound::Included(&keys[index][..]), Bound::Excluded(&keys[index][..]), Bound::Unbounded][rng.usize(..3)]
        };
        let (low, high) = (bound(0), bound(1));
        let (reverse, limit) = (rng.bool(), if rng.bool() { rng.usize(..10) } else { usize::MAX });
        let expected = self.scan(low, high, reverse, limit);
        assert_eq!(scan(low, high, reverse, limit)?, expected, "{low:?} to {high:?}, reverse: {reverse}");
        Ok(())
    }
}
