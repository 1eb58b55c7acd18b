//! The old values that snapshots still need (multi-version concurrency control).
//!
//! The order of the log is a serial order, so the state after any record is a consistent one. A snapshot is such a
//! record's seq, its *moment*. The cache has only the latest values, and the before-images of later commits lead back:
//!
//! ```text
//! seq        7             8                  9
//! commit     a: 1 -> 2     (reader begins)    a: 2 -> 3, b: absent -> 1
//! kept                                        a was 2 until 9, b was absent until 9
//! ```
//!
//! The reader at 8 finds that its object was changed at 9, and takes the first old value of `a` from after 8. Where there
//! is none, the latest value is the right one. An old value is kept only if a reader needs it, so a space without
//! readers pays one load of a flag for each commit, and a reader costs a hot field one old value.
//!
//! Invariants:
//! - A commit has its objects' data locked from before it gets its seq until it has kept their old values and published
//!   the new ones. So whoever locks an object's data sees all commits up to any seq that it has read before.
//! - A reader sets `has_readers` before it reads its moment, and a commit reads that flag after it gets its seq. So a
//!   commit that is later than a reader's moment sees the flag.
//!
//! Lock order: objects' data, then the state here.

use crate::storage::{Seq, Storage};
use crate::system::sync::{Mutex, MutexGuard, interleave};
use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet, BinaryHeap, VecDeque};
use std::ops::Bound;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize, Ordering::Relaxed, Ordering::SeqCst};

/// About what the tables take for a key, and for one of its old values.
const KEY_BYTES: usize = 160;
const VALUE_BYTES: usize = 48;
/// A reader that clears up lets commits in after this many keys.
const KEYS_IN_A_TURN: usize = 256;

/// The memory for old values: what one space may have, and what all spaces of a runtime may have together.
pub(crate) struct PastBudget {
    pub for_a_space: usize,
    for_all: usize,
    used: AtomicUsize,
}

impl PastBudget {
    pub fn new(for_a_space: usize) -> PastBudget {
        let for_all = for_a_space.saturating_mul(crate::model::limits::SPACE_SHARES);
        PastBudget { for_a_space, for_all, used: AtomicUsize::new(0) }
    }

    pub fn used(&self) -> usize {
        self.used.load(Relaxed)
    }
}

/// Why a snapshot can no longer be read.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Ended {
    /// It keeps no old values, and something that it read has changed.
    Overtaken,
    ByDeploy,
    OutOfMemory,
}

/// A key's bytes, or `None` where it was absent.
pub(crate) type OldValue = Option<Arc<[u8]>>;

/// A stored key and what it had at a snapshot's moment. `None` says that it still has that.
pub(crate) type OldKey = (Arc<[u8]>, Option<OldValue>);

/// The old values of one space.
pub(crate) struct Past {
    has_readers: AtomicBool,
    /// Counts the deploys that have ended all snapshots.
    epoch: AtomicU64,
    state: Mutex<State>,
    budget: Arc<PastBudget>,
}

#[derive(Default)]
struct State {
    /// The moment and the number of each reader.
    readers: BTreeSet<(Seq, u64)>,
    numbers: u64,
    /// By stored key, oldest first. Each value has the seq of the commit that replaced it.
    values: BTreeMap<Arc<[u8]>, VecDeque<(Seq, OldValue)>>,
    /// Each key once, with a seq no later than that of its oldest value.
    by_age: BinaryHeap<Reverse<(Seq, Arc<[u8]>)>>,
    bytes: usize,
}

/// A space at one moment.
pub(crate) struct Snapshot {
    pub moment: Seq,
    epoch: u64,
    /// Its number, if old values are kept for it.
    reader: Option<(u64, Arc<Past>)>,
}

fn size(value: &OldValue) -> usize {
    VALUE_BYTES + value.as_ref().map_or(0, |bytes| bytes.len())
}

fn value_at(values: &VecDeque<(Seq, OldValue)>, moment: Seq) -> Option<OldValue> {
    values.get(values.partition_point(|(until, _)| *until <= moment)).map(|(_, value)| value.clone())
}

impl Past {
    pub fn new(budget: Arc<PastBudget>) -> Past {
        Past { has_readers: false.into(), epoch: 0.into(), state: Mutex::default(), budget }
    }

    /// A snapshot for which nothing is kept. It costs writers nothing, and can read only objects that they leave alone.
    #[inline]
    pub fn glance(&self, storage: &Storage) -> Snapshot {
        Snapshot { epoch: self.epoch.load(SeqCst), moment: storage.appended(), reader: None }
    }

    /// A snapshot whose old values are kept until it is dropped.
    pub fn snapshot(self: &Arc<Past>, storage: &Storage) -> Snapshot {
        let mut state = self.state.lock();
        self.has_readers.store(true, SeqCst);
        interleave();
        let mut snapshot = self.glance(storage);
        interleave();
        state.numbers += 1;
        let number = state.numbers;
        state.readers.insert((snapshot.moment, number));
        snapshot.reader = Some((number, self.clone()));
        snapshot
    }

    #[inline]
    pub fn has_readers(&self) -> bool {
        interleave();
        self.has_readers.load(SeqCst)
    }

    /// If there are no readers, keeps any from beginning until the result is dropped.
    pub fn shut_out_readers(&self) -> Option<impl Sized> {
        Some(self.state.lock()).filter(|state| state.readers.is_empty())
    }

    /// Keeps those of a commit's before-images that a reader needs. Of two for one key, the first counts.
    pub fn keep<'a>(&self, seq: Seq, images: impl Iterator<Item = (&'a [u8], Option<&'a [u8]>)>) {
        let mut state = self.state.lock();
        for (key, before) in images {
            let State { readers, values, by_age, bytes, .. } = &mut *state;
            let is_read_between = |from: Seq, until: Seq| readers.range((from, 0)..(until, 0)).next().is_some();
            let known = values.get_mut(key);
            let since = known.as_ref().and_then(|values| values.back()).map_or(0, |(until, _)| *until);
            debug_assert!(since <= seq, "the commits of one key come in order");
            if !is_read_between(since, seq) {
                continue;
            }
            let (value, had) = (before.map(Arc::from), *bytes);
            *bytes += size(&value);
            if let Some(values) = known {
                // The last one may have been for a reader that has gone.
                if !is_read_between(values.iter().nth_back(1).map_or(0, |(until, _)| *until), since) {
                    *bytes -= values.pop_back().map_or(0, |(_, value)| size(&value));
                }
                values.push_back((seq, value));
            } else {
                let key = Arc::<[u8]>::from(key);
                *bytes += KEY_BYTES + key.len();
                by_age.push(Reverse((seq, key.clone())));
                values.insert(key, [(seq, value)].into());
            }
            self.budget.used.fetch_add(bytes.wrapping_sub(had), Relaxed);
            while (state.bytes > self.budget.for_a_space || self.budget.used() > self.budget.for_all)
                && (self.forget_one(&mut state) || self.end_oldest(&mut state, seq))
            {}
        }
    }

    /// Ends the readers from before `seq`, whose old values are too many to keep.
    pub fn end_readers_before(&self, seq: Seq) {
        let mut state = self.state.lock();
        while self.end_oldest(&mut state, seq) {}
    }

    /// Ends every snapshot, for a deploy that changes data behind their backs.
    pub fn end_all(&self) {
        let mut state = self.state.lock();
        self.epoch.fetch_add(1, SeqCst);
        state.readers.clear();
        self.clear_up(state);
    }

    fn end_oldest(&self, state: &mut State, before: Seq) -> bool {
        state.readers.first().is_some_and(|(moment, _)| *moment < before) && state.readers.pop_first().is_some()
    }

    /// Drops old values of one key that no reader needs. Tells whether there was such a key.
    fn forget_one(&self, state: &mut State) -> bool {
        let oldest = state.readers.first().map_or(Seq::MAX, |(moment, _)| *moment);
        let is_due = state.by_age.peek().is_some_and(|Reverse((seq, _))| *seq <= oldest);
        let Some(Reverse((_, key))) = is_due.then(|| state.by_age.pop()).flatten() else { return false };
        let values = state.values.get_mut(&key).expect("each key in the heap has values");
        let unneeded = values.partition_point(|(until, _)| *until <= oldest);
        let mut freed: usize = values.drain(..unneeded).map(|(_, value)| size(&value)).sum();
        match values.front() {
            Some((until, _)) => state.by_age.push(Reverse((*until, key))),
            None => freed += state.values.remove(&key).map_or(0, |_| KEY_BYTES + key.len()),
        }
        state.bytes -= freed;
        self.budget.used.fetch_sub(freed, Relaxed);
        true
    }

    fn clear_up(&self, mut state: MutexGuard<'_, State>) {
        while !state.readers.is_empty() {
            if !(0..KEYS_IN_A_TURN).all(|_| self.forget_one(&mut state)) {
                return;
            }
            MutexGuard::unlocked(&mut state, std::thread::yield_now);
        }
        self.has_readers.store(false, SeqCst);
        self.budget.used.fetch_sub(std::mem::take(&mut state.bytes), Relaxed);
        let unneeded = (std::mem::take(&mut state.values), std::mem::take(&mut state.by_age));
        drop((state, unneeded));
    }
}

impl Snapshot {
    /// Whether all that has been read through it so far was right.
    #[inline]
    pub fn check(&self, past: &Past) -> Result<(), Ended> {
        match self.reader {
            Some(_) => self.state().map(drop),
            None => (self.epoch == past.epoch.load(SeqCst)).then_some(()).ok_or(Ended::ByDeploy),
        }
    }

    /// What a stored key had at this moment, if a later commit has changed it. Ask only about an object that has been
    /// changed since, and after reading its latest value.
    pub fn old_value(&self, key: &[u8]) -> Result<Option<OldValue>, Ended> {
        Ok(self.state()?.values.get(key).and_then(|values| value_at(values, self.moment)))
    }

    /// The same for the first `limit` keys between the bounds that have any old values, or with `reverse` the last.
    pub fn old_values(
        &self,
        bounds: (Bound<&[u8]>, Bound<&[u8]>),
        reverse: bool,
        limit: usize,
    ) -> Result<Vec<OldKey>, Ended> {
        let state = self.state()?;
        let mut keys = state.values.range::<[u8], _>(bounds);
        let walk = std::iter::from_fn(|| if reverse { keys.next_back() } else { keys.next() });
        Ok(walk.take(limit).map(|(key, values)| (key.clone(), value_at(values, self.moment))).collect())
    }

    fn state(&self) -> Result<MutexGuard<'_, State>, Ended> {
        let (number, past) = self.reader.as_ref().ok_or(Ended::Overtaken)?;
        let state = past.state.lock();
        match state.readers.contains(&(self.moment, *number)) {
            true => Ok(state),
            false if self.epoch != past.epoch.load(SeqCst) => Err(Ended::ByDeploy),
            false => Err(Ended::OutOfMemory),
        }
    }
}

impl Drop for Snapshot {
    #[inline]
    fn drop(&mut self) {
        if let Some((number, past)) = &self.reader {
            let mut state = past.state.lock();
            state.readers.remove(&(self.moment, *number));
            past.clear_up(state);
        }
    }
}
