//! Transactions: the only place that admits, runs and commits a call.
//!
//! # The life of a transaction
//!
//! Alice has 10, and a client calls `pay(bob, 3)` on her account. `pay` lowers her balance and calls Bob's `deposit`.
//!
//! 1. **Resolve** (`resolve`). The names become a version of the type and an operation, and the caller's rights are
//!    checked against the operation's static vector, which is `balance: write`.
//! 2. **Admit** (`locks`). Alice's monitor grants that vector. A call that only counts her visits can run meanwhile.
//! 3. **Run** (`call`, `frame`, `access`). The guest reads 10 and writes 7. The write goes into the transaction's own
//!    buffer (`changes`). The call to Bob takes steps 1 to 4 within this one.
//! 4. **Downgrade.** The call keeps only the locks that it really used.
//! 5. **Commit** (`commit`). The `invariants` run. Then, with both objects' data locked, the images `alice: 10 -> 7` and
//!    `bob: 0 -> 3` get their place in the log, and the new values go into the cache. The locks are released.
//! 6. **Reply** ([`Unsettled::settle`]), once the log is durable up to that place. Later transactions have been running
//!    since step 5, so one sync covers many commits (group commit).
//!
//! To abort is to drop the [`Txn`]. Nothing outside it has changed before step 5.
//!
//! # What varies
//!
//! Every transaction takes those steps, through the same code. Two choices change how.
//!
//! | [`Admission`] | step 2 | a read gives | for |
//! |---|---|---|---|
//! | locks | strict two-phase locking | the latest value | anything |
//! | validation (`validation`) | is put off to step 5 | the latest value, checked again then | short one-shot transactions on plain fields |
//! | snapshot (`snapshot`) | is skipped | the value at one moment | whatever only reads |
//!
//! | a guest runs | if it must wait, or runs long |
//! |---|---|
//! | in place, on the caller's stack | its changes are undone (`savepoint`), and it starts again on a fiber |
//! | on a fiber | it is suspended |
//!
//! A one-shot transaction is first tried `at_once`, in place and without locks. If that ends in a [`Retry`], `one_shot`
//! runs it as a task, as often as it takes. A client drives an `open` transaction step by step, and the host never runs
//! that again. The two first tries are shortcuts: `ways` counts them, and can turn them off.
//!
//! # Invariants
//!
//! 1. A guest touches only what its static vector allows ([`frame`] checks each access).
//! 2. Under locks, a changed value is locked from before it was changed until it is published (asserted in `commit`).
//! 3. A transaction on a snapshot changes nothing, and one that runs at once holds no lock (asserted in `commit`).
//! 4. A value's before-image is what the cache had when the commit replaced it (asserted in `commit`).
//! 5. Each object gets its commits in the order of the log (asserted in `commit`), so that order is a serial one.
//! 6. No reply is given before all that the transaction wrote or saw is durable ([`Unsettled`]).
//!
//! It leaves out everything that is built on transactions: deploys, timers, idempotency keys and subscriptions.
//!
//! [`Retry`]: crate::model::Retry

mod access;
mod adds;
mod alarm;
mod at_once;
mod call;
mod changes;
mod clock;
mod commit;
mod deletion;
mod frame;
mod images;
mod invariants;
mod known_locks;
mod locks;
mod one_shot;
mod open;
mod range;
pub(crate) mod requests;
mod resolve;
mod runtime;
mod savepoint;
mod snapshot;
mod space;
#[cfg(test)]
mod tests;
mod validation;
mod waiting;
mod ways;

pub(crate) use access::{Access, Place};
pub(crate) use alarm::Alarm;
pub(crate) use at_once::Batch;
pub(crate) use call::CallName;
pub(crate) use one_shot::{Unsettled, Work, commit_record, one_shot, one_shot_here, transact};
pub(crate) use open::OpenTxn;
pub(crate) use resolve::{Context, Resolved};
pub(crate) use runtime::RuntimeState;
pub(crate) use space::SpaceState;
pub(crate) use waiting::{Obstacle, WaitObserver};
pub(crate) use ways::{Way, Ways};

use crate::model::{Effect, Error, ErrorCode, GuestLine, Result, Slot, limits};
use crate::monitor::TxnId;
use crate::objects::{Object, ObjectType, Recent, Snapshot};
use crate::storage::{Record, Seq};
use crate::system::now;
use changes::{Buffered, Changes};
use clock::Clock;
use commutant_analyzer::Vector;
use snapshot::Reading;
use std::cell::Cell;
use std::collections::BTreeSet;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

/// Beyond this many objects a transaction finds them by hash.
const SEARCHED_IN_TURN: usize = 24;

/// How many emptied lists of fields a transaction keeps, and how long each may have been.
const SPARE_LISTS: usize = 8;
const SPARE_FIELDS: usize = 64;

/// What makes a transaction serializable.
enum Admission {
    Locks,
    Validation,
    Snapshot(Snapshot),
}

/// Who drives a transaction.
#[derive(Clone, Copy, PartialEq)]
enum Form {
    /// The host, which gives it up rather than wait for anything.
    AtOnce,
    /// The host, which may run it again.
    OneShot,
    /// A client, or a service.
    Open,
}

/// One object, as one transaction uses it.
struct TxnObject {
    cached: Arc<Object>,
    /// Which of the transaction's pinned versions the object has.
    pin: Option<usize>,
    changes: Changes,
    /// What its finished calls keep here. The monitor may not have been told yet.
    kept: Vector,
    /// What the later calls of a one-shot transaction need here. Under validation, what all of its calls would need.
    reserved: Vector,
    /// The object's last commit when the transaction first read it.
    read_at: Option<Seq>,
    /// Whether one of its operations is running.
    busy: bool,
}

/// The state of one attempt at a transaction. Dropping it aborts.
pub(crate) struct Txn {
    /// One that runs at once has no number, and reads its time only if it is asked for it.
    id: TxnId,
    form: Form,
    admission: Admission,
    reading: Reading,
    /// Whether it may pass the read locks of finished calls, where the rule allows that.
    may_pass_readers: bool,
    /// Whether it may abort and wait in a lobby, rather than queue.
    may_stand_aside: bool,
    objects: Vec<TxnObject>,
    /// The emptied lists of fields of an earlier attempt or transaction, which save allocations.
    spare_lists: Vec<Vec<(Slot, Buffered)>>,
    by_address: Option<Box<hashbrown::HashMap<usize, usize>>>,
    recent: Recent,
    /// The newest commit that it wrote or saw.
    seen: Seq,
    /// Whether `seen` is its own record.
    wrote: bool,
    clock: Clock,
    used: Usage,
    /// Map keys and ranges that it has locked, and the bytes of those keys.
    locked: (usize, usize),
    /// What the last [`Halt::Wait`](crate::model::Halt::Wait) was about.
    need: Option<Box<waiting::Need>>,
    /// Set while a call runs in place and may have to be undone.
    undo: Option<Vec<savepoint::Undo>>,
    extras: Option<Box<Extras>>,
}

/// What a transaction's calls have used of its limits.
#[derive(Clone, Copy, Default)]
struct Usage {
    calls: usize,
    calls_in_place: usize,
    bytes: usize,
}

/// What few transactions need.
#[derive(Default)]
struct Extras {
    seed: Option<[u8; 32]>,
    random_blocks: u64,
    lines: Vec<GuestLine>,
    logged: usize,
    effects: Vec<Effect>,
    /// Changes to keys that no lock covers and the cache does not have, such as the catalog's.
    record: Record,
    /// The calls that guests have made, if a service has asked to know.
    nested: Option<BTreeSet<CallName>>,
    observer: Option<WaitObserver>,
    refused: Option<locks::Refused>,
}

/// A number that no other transaction has. Threads take them in blocks, so as to share no counter.
#[inline]
fn next_number() -> u64 {
    const BLOCK: u64 = 1024;
    static BLOCKS: AtomicU64 = AtomicU64::new(0);
    thread_local!(static LAST: Cell<u64> = const { Cell::new(0) });
    let last = LAST.get();
    LAST.set(1 + if last.is_multiple_of(BLOCK) { BLOCKS.fetch_add(BLOCK, Ordering::Relaxed) } else { last });
    LAST.get()
}

impl Txn {
    /// Begins a transaction under locks, which the host will not run again.
    pub fn begin() -> Txn {
        Txn::new(Form::Open, TxnId { born: now(), number: next_number() })
    }

    #[inline(always)]
    fn new(form: Form, id: TxnId) -> Txn {
        Txn {
            id,
            form,
            admission: Admission::Locks,
            reading: Reading::IfLikely,
            may_pass_readers: true,
            may_stand_aside: false,
            objects: Vec::new(),
            spare_lists: Vec::new(),
            by_address: None,
            recent: Recent::default(),
            seen: 0,
            wrote: false,
            clock: Clock::default(),
            used: Usage::default(),
            locked: (0, 0),
            need: None,
            undo: None,
            extras: None,
        }
    }

    /// Aborts, and starts again with the same age, time and random numbers.
    #[inline(always)]
    fn restart(&mut self, admission: Admission) {
        self.release();
        (self.admission, self.seen, self.wrote) = (admission, 0, false);
        (self.used, self.locked, self.need) = (Usage::default(), (0, 0), None);
        if let Some(extras) = &mut self.extras {
            **extras = Extras { seed: extras.seed, ..Extras::default() };
        }
    }

    /// When the transaction began.
    #[inline]
    pub fn now(&mut self) -> i64 {
        if self.id.born == 0 {
            self.id.born = now();
        }
        self.id.born
    }

    /// Joins an object to the transaction, and returns its index there. `pin` is the index of its version, if the
    /// transaction may run its code or change its fields.
    #[inline]
    pub fn join(&mut self, space: &SpaceState, ty: &Arc<ObjectType>, pin: Option<usize>, id: &str) -> usize {
        let mut first = self.objects.iter().take(SEARCHED_IN_TURN);
        let index = first.position(|object| object.cached.is(ty, id)).unwrap_or_else(|| {
            let object = self.recent.take(&space.runtime.cache, &space.storage, ty, id);
            self.add(object)
        });
        self.objects[index].pin = pin.or(self.objects[index].pin);
        index
    }

    /// Makes room for exactly this many more objects.
    pub fn expect_objects(&mut self, count: usize) {
        self.objects.reserve_exact(count);
    }

    /// Adds an object that is not among the first ones, unless it is among the later ones.
    #[inline]
    fn add(&mut self, cached: Arc<Object>) -> usize {
        let next = self.objects.len();
        if next >= SEARCHED_IN_TURN {
            let index = *self.by_address.get_or_insert_default().entry(Arc::as_ptr(&cached).addr()).or_insert(next);
            if index != next {
                return index;
            }
        }
        let fields = self.spare_lists.pop().unwrap_or_default();
        // With `extend` it is built in its place, where `push` would copy it there.
        self.objects.extend(std::iter::once_with(|| TxnObject {
            cached,
            pin: None,
            changes: Changes::within(fields),
            kept: Vector::default(),
            reserved: Vector::default(),
            read_at: None,
            busy: false,
        }));
        next
    }

    /// Whether it has changed any object.
    #[inline]
    pub fn has_changes(&self) -> bool {
        self.objects.iter().any(|object| !object.changes.is_empty())
    }

    /// Changes to storage's keys that go first in this transaction's record. The caller must keep others from them.
    pub fn record(&mut self) -> &mut Record {
        &mut self.extras().record
    }

    fn extras(&mut self) -> &mut Extras {
        self.extras.get_or_insert_default()
    }

    /// Counts bytes that the transaction keeps until it ends.
    #[inline]
    fn spend(&mut self, bytes: usize) -> Result<()> {
        self.used.bytes += bytes;
        if self.used.bytes + self.locked.1 > limits::TRANSACTION_BYTES { Err(too_many_bytes()) } else { Ok(()) }
    }

    /// Forgets the bytes that it has written so far, for a service that has limits of its own.
    pub fn forgive_bytes(&mut self) {
        self.used.bytes = 0;
    }

    /// Hands what guests logged to the space.
    #[inline]
    pub fn publish_lines(&mut self, space: &SpaceState) {
        if let Some(extras) = &mut self.extras {
            extras.logged = 0;
            space.guest_log.append(&space.name, std::mem::take(&mut extras.lines));
        }
    }

    /// Releases every lock, and with them whatever was not committed.
    #[inline(always)]
    fn release(&mut self) {
        if !self.objects.is_empty() {
            self.release_objects();
        }
    }

    fn release_objects(&mut self) {
        self.by_address = None;
        for TxnObject { cached, changes, .. } in self.objects.iter_mut().rev() {
            if self.form != Form::AtOnce {
                if changes.has_open_adds() {
                    changes.close_adds(self.id, &mut cached.data.lock());
                }
                cached.locks.lock().release(self.id);
            }
            if self.spare_lists.len() < SPARE_LISTS && (1..=SPARE_FIELDS).contains(&changes.fields.capacity()) {
                changes.fields.clear();
                self.spare_lists.push(std::mem::take(&mut changes.fields));
            }
        }
        if self.recent.has_room() {
            self.objects.drain(..).for_each(|object| self.recent.put(object.cached));
        }
        self.objects.clear();
    }
}

#[cold]
fn too_many_bytes() -> Error {
    let most = limits::TRANSACTION_BYTES;
    ErrorCode::LimitExceeded.error(format_args!("a transaction may write and return at most {most} bytes"))
}

impl Drop for Txn {
    #[inline]
    fn drop(&mut self) {
        self.release();
    }
}
