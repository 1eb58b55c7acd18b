//! Idle instances, and the room that all instances share.
//!
//! Each program has a [`Pool`] in stripes, and each thread has a stripe, so that a call touches no cache line that
//! another core is using. An instance holds a [`RoomLease`] on the sandbox's [`Room`] for as long as it lives, idle or not.
//! When the room is full, idle instances of any program make way; when none is left, the answer is `overloaded`.
//! The programs of one space also draw on a [`InstanceShare`], in the same way, so that they cannot take all the room.

use super::instance::Instance;
use crate::model::{ErrorCode, Result, limits};
use parking_lot::Mutex;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::sync::{Arc, Weak};

/// An amount of what instances use up.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(super) struct Room {
    /// Stacks and memories, each of which is a region of address space.
    pub mappings: usize,
    pub bytes: usize,
}

/// All the pools of a sandbox.
pub(super) struct Pools {
    ledger: Arc<Ledger>,
    /// Dropping it ends the thread that trims the pools.
    _stop: mpsc::Sender<()>,
}

struct Ledger {
    free: Mutex<Room>,
    pools: Mutex<Vec<Weak<Pool>>>,
}

/// The part of the room that some programs may have between them.
#[derive(Clone)]
pub(crate) struct InstanceShare(Arc<Ledger>);

impl InstanceShare {
    pub(super) fn new(room: Room) -> InstanceShare {
        InstanceShare(Arc::new(Ledger { free: Mutex::new(room), pools: Mutex::default() }))
    }
}

impl Pools {
    pub fn start(room: Room) -> Result<Pools> {
        let ledger = Arc::new(Ledger { free: Mutex::new(room), pools: Mutex::default() });
        let (stop, stopped) = mpsc::channel();
        let shared = ledger.clone();
        crate::system::spawn("trim", move || {
            while stopped.recv_timeout(limits::IDLE_INSTANCE_TIME) == Err(RecvTimeoutError::Timeout) {
                shared.pools().for_each(|pool| pool.trim());
            }
        })?;
        Ok(Pools { ledger, _stop: stop })
    }

    pub fn add(&self, share: &InstanceShare) -> Arc<Pool> {
        let stripes = (4 * crate::system::cores()).next_power_of_two().clamp(16, 256);
        let pool = Arc::new(Pool { stripes: (0..stripes).map(|_| Stripe::default()).collect() });
        for ledger in [&self.ledger, &share.0] {
            let mut pools = ledger.pools.lock();
            pools.retain(|pool| pool.strong_count() > 0);
            pools.push(Arc::downgrade(&pool));
        }
        pool
    }

    /// A lease on nothing yet.
    pub fn lease(&self, share: &InstanceShare) -> RoomLease {
        RoomLease([&share.0, &self.ledger].map(|ledger| Debt { ledger: ledger.clone(), held: Room::default() }))
    }

    #[cfg(test)]
    pub fn free(&self) -> Room {
        *self.ledger.free.lock()
    }
}

impl Ledger {
    fn pools(&self) -> impl Iterator<Item = Arc<Pool>> + use<> {
        self.pools.lock().clone().into_iter().filter_map(|pool| pool.upgrade())
    }

    fn take(&self, wanted: Room) -> Option<()> {
        let mut free = self.free.lock();
        *free = Room {
            mappings: free.mappings.checked_sub(wanted.mappings)?,
            bytes: free.bytes.checked_sub(wanted.bytes)?,
        };
        Some(())
    }
}

/// On a share, and on the whole room.
pub(super) struct RoomLease([Debt; 2]);

impl RoomLease {
    pub fn extend(&mut self, more: Room) -> Result<()> {
        let [share, whole] = &mut self.0;
        share.extend(more, "one space")?;
        whole.extend(more, "guests").inspect_err(|_| share.repay(more))
    }
}

struct Debt {
    ledger: Arc<Ledger>,
    held: Room,
}

impl Debt {
    fn repay(&mut self, part: Room) {
        let mut free = self.ledger.free.lock();
        *free = Room { mappings: free.mappings + part.mappings, bytes: free.bytes + part.bytes };
        self.held = Room { mappings: self.held.mappings - part.mappings, bytes: self.held.bytes - part.bytes };
    }

    fn extend(&mut self, more: Room, user: &str) -> Result<()> {
        if self.ledger.take(more).is_none() {
            let pools = self.ledger.pools();
            let mut evictions = pools.flat_map(|pool| std::iter::from_fn(move || pool.take_any().map(drop)));
            evictions.find_map(|()| self.ledger.take(more)).or_else(|| self.ledger.take(more)).ok_or_else(|| {
                let what = if more.mappings > 0 { "instances" } else { "memory" };
                ErrorCode::Overloaded
                    .error(format_args!("the calls in progress have all the {what} that {user} may use"))
            })?;
        }
        self.held.mappings += more.mappings;
        self.held.bytes += more.bytes;
        Ok(())
    }
}

impl Drop for Debt {
    fn drop(&mut self) {
        self.repay(self.held);
    }
}

/// The idle instances of one program.
pub(super) struct Pool {
    stripes: Box<[Stripe]>,
}

#[derive(Default)]
#[repr(align(128))]
struct Stripe(Mutex<Idle>);

#[derive(Default)]
struct Idle {
    /// The one that was used last is on top.
    stack: Vec<Instance>,
    /// How many at the bottom have not been used since the last trim.
    unused: usize,
}

impl Stripe {
    #[inline]
    fn pop(&self) -> Option<Instance> {
        let mut idle = self.0.lock();
        let instance = idle.stack.pop()?;
        idle.unused = idle.unused.min(idle.stack.len());
        Some(instance)
    }
}

impl Pool {
    #[inline]
    fn stripe(&self) -> &Stripe {
        static THREADS: AtomicUsize = AtomicUsize::new(0);
        thread_local!(static THREAD: usize = THREADS.fetch_add(1, Relaxed));
        &self.stripes[THREAD.with(|thread| *thread) & (self.stripes.len() - 1)]
    }

    #[inline]
    pub fn take(&self) -> Option<Instance> {
        self.stripe().pop().or_else(|| self.take_any())
    }

    #[cold]
    pub fn take_any(&self) -> Option<Instance> {
        self.stripes.iter().find_map(Stripe::pop)
    }

    #[inline]
    pub fn put(&self, instance: Instance) {
        self.stripe().0.lock().stack.push(instance);
    }

    /// Drops the instances that have not been used since the last time.
    pub fn trim(&self) {
        for stripe in &self.stripes {
            let mut idle = stripe.0.lock();
            let unused = idle.unused;
            let dropped: Vec<_> = idle.stack.drain(..unused).collect();
            idle.unused = idle.stack.len();
            drop(idle);
            drop(dropped);
        }
    }
}
