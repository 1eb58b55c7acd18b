//! The hand-off between the threads that append records, the one that flushes them, and those that wait for it.
//!
//! An appender locks only its own stripe, and takes its number from one counter while it holds that lock. The flusher
//! locks all stripes for a moment and swaps their buffers, so it has every number up to the counter:
//!
//! ```text
//! stripe 0: 7 8 11      stripe 1: 9 10      counter: 11      =>      batch: 7 8 9 10 11
//! ```
//!
//! Invariants:
//! - While a record is queued, `awake` is set or about to be, and whoever set it owes a flush.
//! - `settled` only rises, and a waiter that is not yet due is in `waiters`, unless the hand-off has failed.

use std::future::poll_fn;
use std::ops::DerefMut;
use std::sync::atomic::{AtomicU64, Ordering::SeqCst};
use std::task::{Poll, Waker};

use smallvec::SmallVec;

use crate::model::{Error, Result};
use crate::storage::Seq;
use crate::storage::record::{u32_at, u64_at};

/// The locks and atomics in use. A model checker brings its own.
pub(crate) trait Primitives: 'static {
    type Mutex<T: Send>: Send + Sync;
    type Word: Send + Sync;
    fn mutex<T: Send>(value: T) -> Self::Mutex<T>;
    fn lock<T: Send>(mutex: &Self::Mutex<T>) -> impl DerefMut<Target = T>;
    fn word(value: u64) -> Self::Word;
    fn load(word: &Self::Word) -> u64;
    fn swap(word: &Self::Word, value: u64) -> u64;
    fn increment(word: &Self::Word) -> u64;
}

pub(crate) struct Native;

impl Primitives for Native {
    type Mutex<T: Send> = parking_lot::Mutex<T>;
    type Word = AtomicU64;
    fn mutex<T: Send>(value: T) -> Self::Mutex<T> {
        parking_lot::Mutex::new(value)
    }
    #[inline]
    fn lock<T: Send>(mutex: &Self::Mutex<T>) -> impl DerefMut<Target = T> {
        mutex.lock()
    }
    fn word(value: u64) -> AtomicU64 {
        AtomicU64::new(value)
    }
    #[inline]
    fn load(word: &AtomicU64) -> u64 {
        word.load(SeqCst)
    }
    #[inline]
    fn swap(word: &AtomicU64, value: u64) -> u64 {
        word.swap(value, SeqCst)
    }
    #[inline]
    fn increment(word: &AtomicU64) -> u64 {
        word.fetch_add(1, SeqCst) + 1
    }
}

/// Keeps a value that one core writes off the cache lines that others read.
#[repr(align(128))]
struct Padded<T>(T);

type QueueStripe<P> = Padded<<P as Primitives>::Mutex<Vec<u8>>>;

/// A queued record is its seq, its length and its bytes.
const QUEUED_HEADER: usize = 12;

#[derive(Default)]
struct Waiters {
    list: Vec<(Seq, Waker)>,
    /// Why appends are refused.
    refusal: Option<Error>,
    /// Whether records that are not settled never will be.
    failed: bool,
}

pub(crate) struct Handoff<P: Primitives = Native> {
    stripes: Box<[QueueStripe<P>]>,
    appended: Padded<P::Word>,
    settled: P::Word,
    awake: P::Word,
    refusing: P::Word,
    /// The length of a stripe that is past `mark`, else 0.
    backlog: P::Word,
    mark: usize,
    waiters: Padded<P::Mutex<Waiters>>,
}

impl<P: Primitives> Handoff<P> {
    /// A hand-off whose records follow `last`. `stripes` is a power of two. A stripe past `mark` bytes is a backlog.
    pub fn new(last: Seq, stripes: usize, mark: usize) -> Self {
        assert!(stripes.is_power_of_two());
        Handoff {
            stripes: (0..stripes).map(|_| Padded(P::mutex(Vec::new()))).collect(),
            appended: Padded(P::word(last)),
            settled: P::word(last),
            awake: P::word(0),
            refusing: P::word(0),
            backlog: P::word(0),
            mark,
            waiters: Padded(P::mutex(Waiters::default())),
        }
    }

    /// Queues a record. Returns its place, and whether the caller must start the flusher.
    #[inline]
    pub fn push(&self, thread: usize, record: &[u8]) -> Result<(Seq, bool)> {
        let mut stripe = P::lock(&self.stripes[thread & (self.stripes.len() - 1)].0);
        // Checked under the lock, so that a `take` after `refuse` leaves nothing behind.
        self.check()?;
        let seq = P::increment(&self.appended.0);
        let mut header = [0; QUEUED_HEADER];
        header[..8].copy_from_slice(&seq.to_le_bytes());
        header[8..].copy_from_slice(&(record.len() as u32).to_le_bytes());
        stripe.extend_from_slice(&header);
        stripe.extend_from_slice(record);
        if stripe.len() >= self.mark && stripe.len() > self.backlog() {
            P::swap(&self.backlog, stripe.len() as u64);
        }
        drop(stripe);
        Ok((seq, P::load(&self.awake) == 0 && P::swap(&self.awake, 1) == 0))
    }

    /// Replaces the contents of `batch` with all queued records. One thread at a time takes and publishes.
    pub fn take(&self, batch: &mut TakenRecords) {
        batch.buffers.resize_with(self.stripes.len(), Vec::new);
        batch.buffers.iter_mut().for_each(Vec::clear);
        let mut stripes: SmallVec<[_; 16]> = self.stripes.iter().map(|stripe| P::lock(&stripe.0)).collect();
        for (stripe, buffer) in stripes.iter_mut().zip(&mut batch.buffers) {
            std::mem::swap(&mut **stripe, buffer);
        }
        P::swap(&self.backlog, 0);
        batch.after = self.settled_seq();
        batch.last = self.appended();
    }

    /// Declares every record up to `seq` settled, and wakes those who wait for them.
    pub fn publish(&self, seq: Seq) {
        P::swap(&self.settled, seq);
        let due: Vec<_> = P::lock(&self.waiters.0).list.extract_if(.., |(wanted, _)| *wanted <= seq).collect();
        due.into_iter().for_each(|(_, waker)| waker.wake());
    }

    /// Lets the flusher stop, unless more records came: then it returns false, and the flusher must go on.
    pub fn rest(&self) -> bool {
        if self.appended() > self.settled_seq() {
            return false;
        }
        P::swap(&self.awake, 0);
        self.appended() == self.settled_seq() || P::swap(&self.awake, 1) == 1
    }

    /// Refuses further appends. The first reason stands.
    pub fn refuse(&self, reason: Error) {
        P::lock(&self.waiters.0).refusal.get_or_insert(reason);
        P::swap(&self.refusing, 1);
    }

    /// Takes appends again after `refuse`.
    pub fn resume(&self) {
        let mut waiters = P::lock(&self.waiters.0);
        if !waiters.failed {
            waiters.refusal = None;
            P::swap(&self.refusing, 0);
        }
    }

    /// Refuses further appends for good, and fails every wait for a record that is not settled.
    pub fn fail(&self, error: Error) {
        let mut waiters = P::lock(&self.waiters.0);
        if !std::mem::replace(&mut waiters.failed, true) {
            waiters.refusal = Some(error);
        }
        P::swap(&self.refusing, 1);
        let all = std::mem::take(&mut waiters.list);
        drop(waiters);
        all.into_iter().for_each(|(_, waker)| waker.wake());
    }

    /// Whether appends are taken.
    #[inline]
    pub fn check(&self) -> Result<()> {
        if P::load(&self.refusing) == 0 { Ok(()) } else { self.refusal() }
    }

    #[cold]
    fn refusal(&self) -> Result<()> {
        P::lock(&self.waiters.0).refusal.clone().map_or(Ok(()), Err)
    }

    /// The error given to `fail`, if any.
    pub fn health(&self) -> Result<()> {
        let waiters = P::lock(&self.waiters.0);
        waiters.refusal.clone().filter(|_| waiters.failed).map_or(Ok(()), Err)
    }

    #[inline]
    pub fn appended(&self) -> Seq {
        P::load(&self.appended.0)
    }

    #[inline]
    pub fn settled_seq(&self) -> Seq {
        P::load(&self.settled)
    }

    #[inline]
    pub fn backlog(&self) -> usize {
        P::load(&self.backlog) as usize
    }

    /// Waits until `seq`, which has been appended, is settled.
    pub fn settled(&self, seq: Seq) -> impl Future<Output = Result<()>> + Send {
        let mut registered: Option<Waker> = None;
        poll_fn(move |context| {
            if seq <= self.settled_seq() {
                return Poll::Ready(Ok(()));
            }
            let mut waiters = P::lock(&self.waiters.0);
            if seq <= self.settled_seq() {
                return Poll::Ready(Ok(()));
            }
            if let (true, Some(error)) = (waiters.failed, &waiters.refusal) {
                return Poll::Ready(Err(error.clone()));
            }
            if !registered.as_ref().is_some_and(|waker| waker.will_wake(context.waker())) {
                waiters.list.push((seq, registered.insert(context.waker().clone()).clone()));
            }
            Poll::Pending
        })
    }
}

/// The records of one `take`. Its buffers go back to the stripes with the next.
#[derive(Default)]
pub(crate) struct TakenRecords {
    buffers: Vec<Vec<u8>>,
    /// The seq before the first record.
    pub after: Seq,
    last: Seq,
}

impl TakenRecords {
    /// The records in the order of their seqs, which have no gaps.
    pub fn records(&self) -> Vec<&[u8]> {
        let mut records = vec![&[][..]; (self.last - self.after) as usize];
        for buffer in &self.buffers {
            let mut rest = &buffer[..];
            while let Some((header, tail)) = rest.split_at_checked(QUEUED_HEADER) {
                let index = (u64_at(header, 0) - self.after - 1) as usize;
                (records[index], rest) = tail.split_at(u32_at(header, 8) as usize);
            }
        }
        records
    }

    /// Frees the buffers that have grown past `bytes`.
    pub fn shrink(&mut self, bytes: usize) {
        self.buffers.iter_mut().filter(|buffer| buffer.capacity() > bytes).for_each(|buffer| *buffer = Vec::new());
    }
}
