//! The real hand-off between appenders, flusher and waiters, under shuttle's scheduler.
//!
//! A lost wake-up shows as a deadlock, and shuttle prints the schedule that replays it.

use std::ops::DerefMut;
use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;

use shuttle::future::block_on;
use shuttle::scheduler::{PctScheduler, RandomScheduler};
use shuttle::sync::Mutex;
use shuttle::sync::atomic::AtomicU64;
use shuttle::{Runner, thread};

use crate::storage::Seq;
use crate::storage::embedded::pipeline::handoff::{Handoff, Primitives, TakenRecords};
use crate::storage::errors::failed;

struct Shuttle;

impl Primitives for Shuttle {
    type Mutex<T: Send> = Mutex<T>;
    type Word = AtomicU64;
    fn mutex<T: Send>(value: T) -> Mutex<T> {
        Mutex::new(value)
    }
    fn lock<T: Send>(mutex: &Mutex<T>) -> impl DerefMut<Target = T> {
        mutex.lock().unwrap()
    }
    fn word(value: u64) -> AtomicU64 {
        AtomicU64::new(value)
    }
    fn load(word: &AtomicU64) -> u64 {
        word.load(SeqCst)
    }
    fn swap(word: &AtomicU64, value: u64) -> u64 {
        word.swap(value, SeqCst)
    }
    fn increment(word: &AtomicU64) -> u64 {
        word.fetch_add(1, SeqCst) + 1
    }
}

/// A hand-off, and a log that fails when it would grow past `capacity`.
struct Race {
    handoff: Handoff<Shuttle>,
    log: Mutex<(Vec<Vec<u8>>, TakenRecords)>,
    capacity: usize,
}

impl Race {
    fn flush(&self) -> bool {
        let (log, batch) = &mut *self.log.lock().unwrap();
        if self.handoff.health().is_err() {
            return false;
        }
        self.handoff.take(batch);
        assert_eq!(batch.after, log.len() as Seq);
        if log.len() + batch.records().len() > self.capacity {
            self.handoff.fail(failed("full"));
            return false;
        }
        log.extend(batch.records().into_iter().map(<[u8]>::to_vec));
        self.handoff.publish(log.len() as Seq);
        true
    }

    /// Three threads on two stripes each commit twice. Each gives the seqs that it was told are durable.
    fn start(capacity: usize) -> (Arc<Race>, Vec<thread::JoinHandle<Vec<Seq>>>) {
        let world = Arc::new(Race { handoff: Handoff::new(0, 2, 1), log: Mutex::default(), capacity });
        let client = |id: u8| {
            let world = world.clone();
            thread::spawn(move || (0..2).map_while(|turn| world.commit(id, turn)).collect())
        };
        let clients = (0..3).map(client).collect();
        (world, clients)
    }

    fn commit(self: &Arc<Self>, id: u8, turn: u8) -> Option<Seq> {
        let earlier = self.handoff.appended();
        let (seq, wake) = self.handoff.push(id.into(), &[id, turn]).ok()?;
        assert!(seq > earlier);
        if wake {
            let world = self.clone();
            thread::spawn(move || {
                while world.flush() && !world.handoff.rest() {
                    thread::yield_now();
                }
            });
        }
        block_on(self.handoff.settled(seq)).ok()?;
        assert_eq!(self.log.lock().unwrap().0[seq as usize - 1], [id, turn]);
        Some(seq)
    }
}

fn acknowledged(clients: Vec<thread::JoinHandle<Vec<Seq>>>) -> Vec<Seq> {
    let mut seqs: Vec<Seq> = clients.into_iter().flat_map(|client| client.join().unwrap()).collect();
    seqs.sort();
    seqs
}

fn explore(test: fn()) {
    let seeds = super::seeds("COMMUTANT_INTERLEAVINGS", 400);
    let count = (seeds.end - seeds.start) as usize;
    Runner::new(RandomScheduler::new_from_seed(seeds.start, count), Default::default()).run(test);
    Runner::new(PctScheduler::new_from_seed(seeds.start, 4, count), Default::default()).run(test);
}

#[test]
fn every_record_is_flushed_once_and_every_waiter_wakes() {
    explore(|| assert_eq!(acknowledged(Race::start(usize::MAX).1), [1, 2, 3, 4, 5, 6]));
}

#[test]
fn a_failure_wakes_every_waiter_and_acknowledges_only_what_was_written() {
    explore(|| {
        let (world, clients) = Race::start(3);
        let seqs = acknowledged(clients);
        assert_eq!(seqs, (1..=world.log.lock().unwrap().0.len() as Seq).collect::<Vec<_>>());
        assert!(world.handoff.push(0, &[]).is_err());
    });
}

#[test]
fn closing_leaves_no_record_behind() {
    explore(|| {
        let (world, clients) = Race::start(usize::MAX);
        world.handoff.refuse(failed("closed"));
        world.flush();
        let flushed = world.handoff.settled_seq();
        assert_eq!(acknowledged(clients), (1..=flushed).collect::<Vec<_>>());
    });
}
