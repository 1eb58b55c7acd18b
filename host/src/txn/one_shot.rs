//! Running a piece of work as a whole transaction, as often as it takes, and waiting until its reply may be shown.

use super::requests::AllCalls;
use super::snapshot::Reading;
use super::{Admission, Batch, Context, Form, SpaceState, Txn, Way};
use crate::catalog::Pins;
use crate::model::{Attempt, Call, Caller, Error, ErrorCode, Replies, Result, Retry, Stop};
use crate::storage::{Record, Seq};
use std::sync::Arc;
use std::time::Instant;

/// A transaction that has found its object busy this many times joins the queue, so that it cannot starve.
const LOBBY_VISITS: usize = 32;

/// Something to do inside a transaction. It may be run more than once.
pub(crate) trait Work: Send + Sync {
    type Output: Send;

    fn run(&self, txn: &mut Txn, cx: Context<'_>) -> impl Future<Output = Attempt<Self::Output>> + Send;
}

/// The outcome of a transaction that has ended. Nobody may learn it until `seq` is durable.
pub(crate) struct Unsettled<T> {
    pub result: Result<T>,
    pub seq: Seq,
    /// Whether `seq` is its own record.
    wrote: bool,
}

/// Makes calls as one transaction, at once if that works and otherwise as a task. `replies` gets their replies.
#[inline]
pub(crate) async fn transact(
    space: &Arc<SpaceState>,
    caller: Option<&Arc<Caller>>,
    calls: &[Call<'_>],
    replies: &mut Replies,
) -> Unsettled<()> {
    if let Some(ended) = Batch::run_one(space, caller.map(|caller| &**caller), calls, replies) {
        return ended;
    }
    // Boxed, since a future is copied whole each time that it is moved.
    Box::pin(one_shot(space, caller.cloned(), AllCalls::new(calls))).await.map(|all| *replies = all)
}

/// Runs `work` in the space's share of the cores.
pub(crate) fn one_shot<'a, W: Work + 'static>(
    space: &'a Arc<SpaceState>,
    caller: Option<Arc<Caller>>,
    work: W,
) -> impl Future<Output = Unsettled<W::Output>> + use<'a, W> {
    let owner = space.clone();
    space.runtime.scheduler.run(&space.cores, async move { one_shot_here(&owner, caller.as_deref(), &work).await })
}

/// Runs `work` on the thread that polls it, however long it takes.
pub(crate) async fn one_shot_here<W: Work>(
    space: &SpaceState,
    caller: Option<&Caller>,
    work: &W,
) -> Unsettled<W::Output> {
    if !space.storage.has_room()
        && let Err(error) = Box::pin(space.storage.room()).await
    {
        return Unsettled::refused(error);
    }
    let mut txn = Txn::begin();
    (txn.form, txn.may_stand_aside) = (Form::OneShot, space.runtime.ways.has(Way::Lobby));
    let (mut known, mut visits, mut first_deadlock) = (Vec::new(), 0, None::<Instant>);
    let result = loop {
        let pins = Pins::default();
        let cx = Context { space, pins: &pins, caller };
        txn.clock.resume(cx);
        let attempt = async {
            if !known.is_empty() {
                Box::pin(txn.take_in_order(cx, &known)).await?;
            }
            let output = work.run(&mut txn, cx).await?;
            txn.commit(cx).await.map(|()| output)
        };
        let ran = attempt.await;
        match txn.verdict(cx, ran) {
            Ok(result) => {
                txn.release();
                break result;
            }
            Err(Retry::StandAside) => {
                let lobby = txn.stand_aside(space, &mut known);
                drop(pins);
                visits += 1;
                txn.may_stand_aside = Box::pin(lobby).await && visits < LOBBY_VISITS;
                continue;
            }
            Err(Retry::Deadlock(error)) => {
                if first_deadlock.get_or_insert_with(Instant::now).elapsed() >= space.runtime.lock_timeout {
                    txn.release();
                    break Err(ErrorCode::LockTimeout.error(format_args!("gave up retrying after a {error}")));
                }
                txn.learn_locks(&mut known);
                txn.may_pass_readers = false;
            }
            Err(Retry::Stale | Retry::AsReader) => (txn.reading, known) = (Reading::Yes, Vec::new()),
            Err(Retry::NeedsLocks) => txn.reading = Reading::RatherThanQueue,
            Err(Retry::Writes | Retry::MustWait) => txn.reading = Reading::No,
        }
        txn.restart(Admission::Locks);
    };
    txn.conclude(space, result).await
}

/// Commits changes to keys that no lock covers and the cache does not have, such as the catalog's.
pub(crate) async fn commit_record(space: &SpaceState, record: Record) -> Unsettled<()> {
    let mut txn = Txn::begin();
    *txn.record() = record;
    let result = async {
        space.storage.room().await?;
        txn.commit(Context { space, pins: &Pins::default(), caller: None }).await.map_err(Stop::into_error)
    };
    let result = result.await;
    txn.unsettled(result)
}

impl Txn {
    /// What came of an attempt. A failure counts only if what led to it was really there.
    #[inline]
    pub(super) fn verdict<T>(&mut self, cx: Context<'_>, ran: Attempt<T>) -> Result<Result<T>, Retry> {
        let stop = match ran {
            Ok(output) => return Ok(Ok(output)),
            Err(Stop::Fail(error)) => self.confirm(cx).err().unwrap_or(Stop::Fail(error)),
            Err(retry) => retry,
        };
        match stop {
            Stop::Fail(error) => Ok(Err(error)),
            Stop::Retry(retry) => Err(retry),
        }
    }

    #[inline]
    pub(super) fn unsettled<T>(&self, result: Result<T>) -> Unsettled<T> {
        Unsettled { result, seq: self.seen, wrote: self.wrote }
    }

    /// Ends the transaction, which has either committed or failed.
    #[inline(always)]
    pub(super) fn end<T>(&mut self, space: &SpaceState, result: Result<T>) -> Unsettled<T> {
        self.release();
        self.publish_lines(space);
        let way = match self.admission {
            Admission::Locks => Way::Locks,
            Admission::Validation => Way::Validation,
            Admission::Snapshot(_) => {
                self.admission = Admission::Locks;
                Way::Snapshot
            }
        };
        space.runtime.ways.add(way, 1);
        space.runtime.ways.add(Way::InPlace, self.used.calls_in_place);
        self.unsettled(result)
    }

    /// As [`Txn::end`], and then runs the effects of one that committed.
    pub(super) async fn conclude<T>(&mut self, space: &SpaceState, result: Result<T>) -> Unsettled<T> {
        let mut outcome = self.end(space, result);
        let effects = self.extras.take().map(|extras| extras.effects).unwrap_or_default();
        if outcome.result.is_ok() && !effects.is_empty() {
            // In a task of their own, so that they run even if the client stops waiting.
            let (storage, seq, wrote) = (space.storage.clone(), self.seen, self.wrote);
            let ran = space.runtime.background.spawn(async move {
                storage.concluded(seq, wrote).await?;
                for effect in effects {
                    if tokio::task::spawn_blocking(effect).await.is_err() {
                        tracing::error!("an effect panicked after its transaction committed");
                    }
                }
                Ok(())
            });
            outcome.result = ran.await.and(outcome.result);
        }
        outcome
    }
}

impl<T> Unsettled<T> {
    /// For a transaction that never began.
    pub fn refused(error: Error) -> Unsettled<T> {
        Unsettled { result: Err(error), seq: 0, wrote: false }
    }

    #[inline]
    pub fn map<U>(self, convert: impl FnOnce(T) -> U) -> Unsettled<U> {
        Unsettled { result: self.result.map(convert), seq: self.seq, wrote: self.wrote }
    }

    /// Waits until it may be shown.
    #[inline]
    pub async fn settle(self, space: &SpaceState) -> Result<T> {
        if !space.storage.has_concluded(self.seq) {
            space.storage.concluded(self.seq, self.wrote).await?;
        }
        self.result
    }
}
