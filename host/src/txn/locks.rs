//! Admission by locks: asking the monitor, and what to do if it says no.
//!
//! A holder that is running on another core is usually done in microseconds, so a transaction first spins for a moment.
//! If the lock is still held, a short one-shot transaction aborts and waits in the object's lobby, holding nothing. Any
//! other joins the fair queue, where deadlocks are found.

use super::known_locks::KnownLock;
use super::waiting::{Need, Obstacle};
use super::{Admission, Context, Form, SpaceState, Txn, Way};
use crate::model::{Attempt, Error, ErrorCode, Halt, Key, Result, Retry, limits};
use crate::monitor::{Blame, Control, Lobby, Request, Victim, Want};
use crate::objects::Object;
use std::sync::Arc;
use std::time::{Duration, Instant};

/// A running holder is usually done within this many looks, which cost less than to sleep.
const LOOKS: usize = 24;
/// After those, how often to offer this core to a holder that the system may have interrupted.
const YIELDS: usize = 16;
/// A transaction with more calls or objects than this keeps its work, and queues.
const CALLS_WORTH_REPEATING: usize = 8;
/// A lobby is sent to the queue when no transaction on its object has ended for this long, or after so many such spells.
const LOBBY_SPELL: Duration = Duration::from_millis(5);
const LOBBY_SPELLS: usize = 20;

/// The lock for want of which an attempt ended.
#[derive(Clone)]
pub(super) struct Refused {
    pub object: usize,
    pub label: u32,
    pub want: Want,
    /// Whether one call had led to another, so that the locks were not taken in order.
    pub is_nested: bool,
}

/// Waits a moment on this thread. `None` if that got the lock, and otherwise whether its holders are brief.
fn spin(object: &Object, request: Request, want: &Want) -> Option<bool> {
    for look in 0.. {
        let mut locks = object.locks.lock();
        if locks.try_acquire(request, want) {
            break;
        }
        let is_briefly_held = locks.is_briefly_held(request, want);
        if !is_briefly_held || locks.is_crowded() || look == LOOKS + YIELDS {
            return Some(is_briefly_held);
        }
        drop(locks);
        if look < LOOKS { (0..8).for_each(|_| std::hint::spin_loop()) } else { std::thread::yield_now() }
    }
    None
}

async fn watch_over(lobby: Arc<Lobby>) {
    let mut releases = 0;
    for _ in 0..LOBBY_SPELLS {
        tokio::time::sleep(LOBBY_SPELL).await;
        if lobby.is_over() || std::mem::replace(&mut releases, lobby.releases()) == releases {
            break;
        }
    }
    lobby.end(false);
}

impl Txn {
    #[inline]
    fn request(&self, cx: Context<'_>, label: u32) -> Request {
        let lenient = cx.space.runtime.control == Control::Recoverable && self.may_pass_readers;
        Request { txn: self.id, label, brief: self.form != Form::Open, lenient }
    }

    /// Makes it wait for readers even under the `recoverable` rule.
    pub fn never_pass_readers(&mut self) {
        self.may_pass_readers = false;
    }

    /// Gets `want`, as the transaction's admission has it.
    #[inline(always)]
    pub(super) fn acquire(&mut self, cx: Context<'_>, object: usize, label: u32, want: &Want) -> Result<(), Halt> {
        match (&self.admission, want) {
            (Admission::Locks, _) => {
                if !self.objects[object].cached.locks.lock().try_acquire(self.request(cx, label), want) {
                    return self.contend(cx, object, label, want);
                }
            }
            (Admission::Validation, Want::Fields(vector)) => self.objects[object].reserved.join(vector),
            (Admission::Validation, _) => return Err(Retry::NeedsLocks.into()),
            (Admission::Snapshot(_), _) => {}
        }
        Ok(())
    }

    /// As [`Txn::acquire`] under locks, for a key or for a range that ends at `key`. Tells whether it had it already.
    #[inline]
    pub(super) fn acquire_keys(
        &mut self,
        cx: Context<'_>,
        object: usize,
        label: u32,
        want: &Want,
        key: &Key,
    ) -> Result<bool, Halt> {
        let mut locks = self.objects[object].cached.locks.lock();
        let (had, granted) = (locks.has_locked(self.id, want), locks.try_acquire(self.request(cx, label), want));
        drop(locks);
        if !had {
            self.count_key(key)?;
        }
        if !granted {
            self.contend(cx, object, label, want)?;
        }
        Ok(had)
    }

    fn count_key(&mut self, key: &Key) -> Result<()> {
        self.locked.0 += 1;
        self.locked.1 += if let Key::Text(text) = key { text.len() } else { 0 };
        if self.locked.0 > limits::TRANSACTION_KEYS {
            let most = limits::TRANSACTION_KEYS;
            return Err(ErrorCode::LimitExceeded
                .error(format_args!("a transaction may lock at most {most} map keys and ranges")));
        }
        self.spend(0)
    }

    #[cold]
    fn contend(&mut self, cx: Context<'_>, object: usize, label: u32, want: &Want) -> Result<(), Halt> {
        let Some(is_briefly_held) = spin(&self.objects[object].cached, self.request(cx, label), want) else {
            return Ok(());
        };
        let is_small = self.used.calls.max(self.objects.len()) <= CALLS_WORTH_REPEATING && self.clock.is_short();
        if is_briefly_held && self.may_stand_aside && is_small {
            self.note_refusal(object, label, want.clone());
            return Err(Retry::StandAside.into());
        }
        if self.may_yet_be_a_reader() {
            return Err(Retry::AsReader.into());
        }
        Err(self.needs(Need::Lock { object, label, want: want.clone() }))
    }

    fn note_refusal(&mut self, object: usize, label: u32, want: Want) {
        let is_nested = self.objects.iter().any(|object| object.busy);
        self.extras().refused = Some(Refused { object, label, want, is_nested });
    }

    /// After [`Retry::StandAside`]: aborts, and returns a wait in the lobby that tells whether the object came free.
    pub(super) fn stand_aside<'a>(
        &mut self,
        space: &'a SpaceState,
        known: &mut Vec<KnownLock>,
    ) -> impl Future<Output = bool> + use<'a> {
        let refused = self.extras().refused.clone().expect("a transaction stands aside for a lock");
        let object = self.objects[refused.object].cached.clone();
        let request = Request { txn: self.id, label: refused.label, brief: true, lenient: false };
        // The order of the locks is worth knowing if it comes to queueing.
        if refused.is_nested {
            self.learn_locks(known);
        }
        self.restart(Admission::Locks);
        space.runtime.ways.add(Way::Lobby, 1);
        async move {
            let entered = object.locks.lock().enter_lobby(request, &refused.want);
            let Some((lobby, is_new, blame)) = entered else { return true };
            if is_new {
                space.runtime.background.detach(watch_over(lobby.clone()));
            }
            let (since, came_free) = (Instant::now(), lobby.wait().await);
            space.contention.record(object.ty.number, request.label, blame, since.elapsed());
            came_free
        }
    }

    /// Waits in the object's queue.
    pub(super) async fn queue_for(&mut self, cx: Context<'_>, index: usize, label: u32, want: Want) -> Attempt<()> {
        let (space, object, request) = (cx.space, &self.objects[index].cached, self.request(cx, label));
        let held = self.objects.iter().map(|object| &*object.cached);
        let most = limits::WAITING_TRANSACTIONS;
        let mut queued = space.waits.enqueue(object, request, want.clone(), held, most).ok_or_else(|| {
            ErrorCode::Overloaded.error(format_args!("{most} transactions of this space are waiting for locks already"))
        })?;
        let Some(blame) = queued.blame else { return Ok(()) };
        self.announce_wait(|| {
            let is_brief = object.locks.lock().is_briefly_held(request, &want);
            Obstacle { what: obstacle(cx, object, blame), is_brief }
        })?;
        let (since, patience) = (Instant::now(), space.runtime.lock_timeout);
        let answer = space.runtime.background.timeout(patience, &mut queued.answer).await;
        drop(queued);
        space.contention.record(object.ty.number, label, blame, since.elapsed());
        let refusal = |code: ErrorCode, what: &str| -> Error {
            let obstacle = obstacle(cx, object, blame);
            code.error(format_args!("{what} while waiting for {obstacle}; the transaction was aborted"))
        };
        match answer {
            Some(Ok(Ok(()))) => Ok(()),
            Some(Ok(Err(Victim)) | Err(_)) => {
                let error = refusal(ErrorCode::Deadlock, "deadlock");
                self.note_refusal(index, label, want);
                Err(Retry::Deadlock(error).into())
            }
            None => Err(refusal(ErrorCode::LockTimeout, &format!("gave up after {patience:?}")).into()),
        }
    }
}

fn obstacle(cx: Context<'_>, object: &Object, blame: Blame) -> String {
    let field = cx.space.catalog.slot_name(object.ty.number, blame.slot);
    format!("{field} of {} {:?}, behind {}", object.ty.name, object.id, object.ty.label_name(blame.label))
}
