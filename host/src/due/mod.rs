//! The one durable queue of due work. Timers and the expiry of idempotency keys are its [`Kind`]s.
//!
//! A piece of work is an entry in a hidden map of some object, whose value starts with the time at which it is due. So
//! it is set, locked, undone and deleted like any other value. Each commit also keeps an index of those entries by time,
//! which `reader` follows. An `attempt` removes the entry and does the work in one transaction, which is why the work
//! takes effect exactly once. If that fails, a second transaction puts the entry off and stores the reason.
//!
//! No piece can hold up the others. Each starts in one of a few *starting* places. One that has to wait, or that runs
//! long, moves to one of many *waiting* places. If those are all taken, it is put off as if it had failed.
//!
//! A piece that waits only for a core, or for its turn at a busy object, keeps its starting place while such pieces keep
//! ending. That is backpressure: to start more of a backlog would only slow down those that have started.

mod attempt;
mod flight;
mod reader;

use crate::model::{Attempt, Error, Key, Result, layout, limits};
use crate::txn::{Alarm, Context, SpaceState, Txn};
use commutant_analyzer::Value;
use flight::{Flight, WaitingRoom};
use hashbrown::HashMap;
use parking_lot::Mutex;
use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use tokio::sync::Semaphore;

pub(crate) type Performing<'a> = Pin<Box<dyn Future<Output = Attempt<()>> + Send + 'a>>;

/// What one kind of due work does.
pub(crate) trait Kind: Send + Sync {
    /// Whether an entry is of this kind.
    fn owns(&self, name: &DueName) -> bool;

    /// Does the work, in the transaction that has removed its entry.
    fn perform<'a>(&'a self, txn: &'a mut Txn, cx: Context<'a>, entry: &'a [u8]) -> Performing<'a>;

    /// What to store in place of an entry whose work failed.
    fn put_off(&self, entry: &[u8], error: &Error) -> Result<Value>;
}

/// Which piece of work: the number of its object's type, that object's id, and its key in the hidden map.
#[derive(Clone, PartialEq)]
pub(crate) struct DueName {
    pub number: u32,
    pub id: String,
    pub key: Key,
}

impl DueName {
    /// The time and the name in a key of the index.
    pub fn parse(index_key: &[u8]) -> Result<(i64, DueName)> {
        let malformed = || layout::damaged("a key in the index of due work is malformed");
        let (at, owner) = layout::parse_due(index_key).ok_or_else(malformed)?;
        let key = layout::parse_key(layout::TIMER_MAP.key, owner.key.ok_or_else(malformed)?)?;
        Ok((at, DueName { number: owner.number, id: owner.id, key }))
    }

    /// Where its entry is stored.
    pub fn stored_key(&self) -> Vec<u8> {
        layout::place(self.number, &self.id, layout::TIMERS, Some(&self.key))
    }
}

/// The due work of one space.
pub(crate) struct DueQueue {
    kinds: Vec<Arc<dyn Kind>>,
    starting: Arc<Semaphore>,
    waiting: Arc<WaitingRoom>,
    /// The work that has started and not ended, by its key in the index.
    flights: Mutex<HashMap<Vec<u8>, Arc<Flight>>>,
    /// Whether the reader will soon go over the whole index again.
    will_start_over: AtomicBool,
    alarm: Arc<Alarm>,
}

impl DueQueue {
    /// Does the space's due work until it is closed or dropped.
    pub fn start(space: &Arc<SpaceState>, kinds: Vec<Arc<dyn Kind>>) -> Arc<DueQueue> {
        let queue = Arc::new(DueQueue {
            kinds,
            starting: Semaphore::new(limits::STARTING_DUE_WORK).into(),
            waiting: Arc::default(),
            flights: Mutex::default(),
            will_start_over: false.into(),
            alarm: space.alarm.clone(),
        });
        space.runtime.background.detach(queue.clone().follow_index(Arc::downgrade(space)));
        queue
    }

    /// What the work with this key in the index is waiting for, if it has started and cannot go on.
    pub fn waiting_for(&self, index_key: &[u8]) -> Option<String> {
        self.flights.lock().get(index_key)?.waiting_for()
    }

    /// Aborts a piece of work that has started, which frees its entry's lock. If the entry is still there a moment
    /// later, the work starts again.
    pub fn interrupt(&self, name: &DueName) {
        self.flights.lock().values().filter(|flight| flight.name == *name).for_each(|flight| flight.interrupt());
    }
}
