//! The one reader of a space's log that all its subscriptions share. It runs while there are any.
//!
//! A *topic* is an object or a type that somebody watches. The tail sorts each record's changes into topics by their
//! keys, and wakes only the readers of those. A reader has no queue, only a position. With the tail at 20:
//!
//! ```text
//! topic account/alice    floor 11    parts 14 15 19
//! ```
//!
//! a reader at 15 takes 19, and is then at 20. A reader at 9 reads the log by itself until it is past the floor. The
//! floor rises as old parts are dropped, so slow readers cost no memory, and writers never hear of any of this.
//!
//! Invariant: a topic has a part for each record that concerns it, after its floor and up to the tail's position.

use super::budget::Budget;
use super::part::{Part, entries_of};
use crate::model::limits::{PIECE_BYTES, TAIL_BYTES, TAIL_PAUSE, TAIL_RECORDS};
use crate::model::{ErrorCode, Result, layout};
use crate::storage::{Record, Seq, Storage};
use crate::system::{Wait, in_turn};
use crate::txn::SpaceState;
use hashbrown::HashMap;
use parking_lot::Mutex;
use std::collections::VecDeque;
use std::sync::atomic::{AtomicU64, Ordering::SeqCst};
use std::sync::{Arc, OnceLock, Weak};
use tokio::sync::{Notify, oneshot};

/// The length of a type's prefix, and of the key of its catalog entry.
const TYPE_BYTES: usize = 5;

struct Ring {
    floor: Seq,
    parts: VecDeque<Arc<Part>>,
}

pub(super) struct Topic {
    tail: Arc<Tail>,
    prefix: Vec<u8>,
    ring: Mutex<Ring>,
    /// Told when it has more for its readers.
    pub changed: Notify,
}

/// The parts after some position, and the position that they lead to.
pub(super) type Taken = (VecDeque<Arc<Part>>, Seq);

impl Topic {
    /// The topic of the keys that start with `prefix`, which is a type's or an object's.
    pub fn join(space: &SpaceState, slot: &TailSlot, prefix: Vec<u8>) -> Arc<Topic> {
        let tail = Tail::of(space, slot);
        let mut topics = tail.topics.lock();
        if let Some(topic) = topics.get(&prefix).and_then(Weak::upgrade) {
            return topic;
        }
        // A record after this floor is not durable yet, so the tail has not begun to sort it.
        let ring = Mutex::new(Ring { floor: space.storage.durable(), parts: VecDeque::new() });
        let topic = Arc::new(Topic { tail: tail.clone(), prefix: prefix.clone(), ring, changed: Notify::new() });
        topics.insert(prefix, Arc::downgrade(&topic));
        topic
    }

    pub fn budget(&self) -> Budget {
        self.tail.budget.clone()
    }

    /// Some of what follows `after`. `None` if that is below the floor.
    pub fn take(&self, after: Seq) -> Result<Option<Taken>> {
        const MOST: usize = 64;
        let (failure, position) = (self.tail.failure.get(), self.tail.position.load(SeqCst));
        let ring = self.ring.lock();
        if after < ring.floor {
            return Ok(None);
        }
        let start = ring.parts.partition_point(|part| part.seq <= after);
        let mut bytes = 0;
        let fits = |part: &&Arc<Part>| {
            let before = bytes;
            bytes += part.bytes();
            before < PIECE_BYTES
        };
        let parts: VecDeque<_> = ring.parts.range(start..).take(MOST).take_while(fits).cloned().collect();
        match (parts.back().map(|part| part.seq), failure) {
            (None, Some(failure)) => Err(failure.clone()),
            (last, _) => Ok(Some((parts, last.unwrap_or(position.max(after))))),
        }
    }

    /// Reads one page of the log after `after`, for a reader below the floor.
    pub fn catch_up(&self, space: &SpaceState, after: Seq) -> impl Future<Output = Result<Taken>> + use<> {
        let (storage, prefix, budget) = (space.storage.clone(), self.prefix.clone(), self.budget());
        let read = move || {
            let page = storage.log(Some(after), TAIL_RECORDS).wait()?;
            let (entry, mut parts) = ([layout::TYPES, &prefix[1..TYPE_BYTES]].concat(), Vec::new());
            for (seq, record) in &page {
                for change in record.changes() {
                    if change.key() == entry {
                        Part::of(&mut parts, *seq).entries = entries_of(change);
                    } else if change.key().starts_with(&prefix) {
                        Part::of(&mut parts, *seq).add(change);
                    }
                }
            }
            let counted = budget.take(parts.iter().map(Part::bytes).sum())?;
            if let Some(last) = parts.last_mut() {
                last.counted = Some(counted);
            }
            Ok((parts.into_iter().map(Arc::new).collect(), page.last().map_or(after, |(seq, _)| *seq)))
        };
        space.runtime.background.spawn(async move { in_turn(read).await? })
    }

    /// Drops the parts up to `floor`.
    fn raise(&self, floor: Seq) {
        let mut ring = self.ring.lock();
        ring.floor = ring.floor.max(floor);
        let gone = ring.parts.partition_point(|part| part.seq <= floor);
        ring.parts.drain(..gone);
        if ring.parts.is_empty() {
            ring.parts.shrink_to_fit();
        }
    }
}

impl Drop for Topic {
    fn drop(&mut self) {
        let mut topics = self.tail.topics.lock();
        if topics.get(&self.prefix).is_some_and(|topic| topic.strong_count() == 0) {
            topics.remove(&self.prefix);
        }
    }
}

/// A space's tail, while it has one.
#[derive(Default)]
pub(crate) struct TailSlot(pub(super) Mutex<Weak<Tail>>);

pub(super) struct Tail {
    /// By prefix. No topic may be dropped while this is locked.
    topics: Mutex<HashMap<Vec<u8>, Weak<Topic>>>,
    position: AtomicU64,
    pub(super) failure: OnceLock<crate::model::Error>,
    kept: Mutex<Kept>,
    budget: Budget,
    /// Ends the task when it is dropped.
    _stop: oneshot::Sender<()>,
}

/// What the topics hold, in the order in which it goes: each topic's parts up to some seq, and their bytes.
#[derive(Default)]
struct Kept {
    runs: VecDeque<(Weak<Topic>, Seq, usize)>,
    bytes: usize,
}

impl Tail {
    fn of(space: &SpaceState, slot: &TailSlot) -> Arc<Tail> {
        let mut current = slot.0.lock();
        // One that has failed lives on for as long as any of its readers is slow to notice.
        if let Some(tail) = current.upgrade().filter(|tail| tail.failure.get().is_none()) {
            return tail;
        }
        let ((_stop, stopped), start) = (oneshot::channel(), space.storage.durable());
        let (topics, failure, kept, budget) = Default::default();
        let tail = Arc::new(Tail { topics, position: start.into(), failure, kept, budget, _stop });
        *current = Arc::downgrade(&tail);
        let (weak, storage) = (current.clone(), space.storage.clone());
        space.runtime.background.detach(async move {
            let ended = tokio::select! {
                _ = stopped => return,
                ended = follow(&weak, storage, start) => ended,
            };
            if let (Err(error), Some(tail)) = (ended, weak.upgrade()) {
                tail.failure.get_or_init(|| error);
                tail.all().iter().for_each(|topic| topic.changed.notify_waiters());
            }
        });
        tail
    }

    fn all(&self) -> Vec<Arc<Topic>> {
        self.topics.lock().values().filter_map(Weak::upgrade).collect()
    }

    /// Sorts the next page of the log. Returns the new position, and whether that was the log's end.
    fn step(&self, storage: &Storage) -> Result<(Seq, bool)> {
        let (after, end) = (self.position.load(SeqCst), storage.durable());
        let position = match storage.log(Some(after), TAIL_RECORDS).wait() {
            Ok(page) => {
                self.hand_out(self.sort(&page));
                page.last().map_or(after, |(seq, _)| *seq)
            }
            Err(error) if error.code() == ErrorCode::LogTruncated => {
                for topic in self.all() {
                    topic.raise(end);
                    topic.changed.notify_waiters();
                }
                end
            }
            Err(error) => return Err(error),
        };
        self.position.store(position, SeqCst);
        Ok((position, position >= end))
    }

    fn sort(&self, page: &[(Seq, Record)]) -> HashMap<Vec<u8>, Vec<Part>> {
        let mut sorted: HashMap<Vec<u8>, Vec<Part>> = HashMap::new();
        let mut topics = self.topics.lock();
        let changes = page.iter().flat_map(|(seq, record)| record.changes().map(|change| (*seq, change)));
        for (count, (seq, change)) in changes.enumerate() {
            let key = change.key();
            let Some((ty, rest)) = key.split_at_checked(TYPE_BYTES) else { continue };
            if let Some(entries) = entries_of(change) {
                for prefix in topics.keys().filter(|prefix| prefix[1..TYPE_BYTES] == ty[1..]) {
                    Part::of(sorted.entry_ref(&**prefix).or_default(), seq).entries = Some(entries.clone());
                }
            } else if let Some(end) = rest.iter().position(|&byte| byte == 0) {
                for prefix in [ty, &key[..=TYPE_BYTES + end]].into_iter().filter(|prefix| topics.contains_key(*prefix))
                {
                    Part::of(sorted.entry_ref(prefix).or_default(), seq).add(change);
                }
            }
            if count % 1024 == 0 {
                parking_lot::MutexGuard::bump(&mut topics);
            }
        }
        sorted
    }

    fn hand_out(&self, sorted: HashMap<Vec<u8>, Vec<Part>>) {
        // Room is made first, so that even a huge record stays for the readers that wait for it.
        let mut kept = self.kept.lock();
        while kept.bytes > TAIL_BYTES
            && let Some((topic, seq, bytes)) = kept.runs.pop_front()
        {
            kept.bytes -= bytes;
            topic.upgrade().inspect(|topic| topic.raise(seq));
        }
        for (prefix, mut parts) in sorted {
            let Some(topic) = self.topics.lock().get(&prefix).and_then(Weak::upgrade) else { continue };
            let mut ring = topic.ring.lock();
            parts.retain(|part| part.seq > ring.floor);
            let Some(last) = parts.last().map(|part| part.seq) else { continue };
            let bytes = parts.iter().map(Part::bytes).sum();
            ring.parts.extend(parts.into_iter().map(Arc::new));
            drop(ring);
            topic.changed.notify_waiters();
            kept.runs.push_back((Arc::downgrade(&topic), last, bytes));
            kept.bytes += bytes;
        }
    }
}

async fn follow(tail: &Weak<Tail>, storage: Arc<Storage>, mut position: Seq) -> Result<()> {
    loop {
        storage.advanced(position).await?;
        let (Some(tail), storage) = (tail.upgrade(), storage.clone()) else { return Ok(()) };
        // It takes no turn among the bulk reads: if it fell behind, every reader would read the log by itself.
        let stepped = tokio::task::spawn_blocking(move || tail.step(&storage)).await;
        let at_end;
        (position, at_end) = stepped.map_err(|error| ErrorCode::StorageFailed.error(error))??;
        if at_end {
            tokio::time::sleep(TAIL_PAUSE).await;
        }
    }
}
