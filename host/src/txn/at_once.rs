//! The first try at a short one-shot transaction: on the asking thread, in place, without locks, and without a future.
//!
//! Calls that may only read start on a snapshot that keeps no old values, and others under validation. If a value changes
//! under them they run again, twice at most. Anything that needs a wait or a lock ends the try, with nothing done, and
//! the transaction then runs as a task.

use super::call::Parent;
use super::snapshot::Reading;
use super::{Admission, Context, Form, Resolved, SpaceState, Txn, Unsettled, Way};
use crate::catalog::{Pins, Purpose};
use crate::model::{Attempt, Call, Caller, Halt, Replies, Retry, Stop};
use crate::monitor::TxnId;
use crate::objects::Recent;
use smallvec::SmallVec;
use std::cell::Cell;

/// This keeps a try cheap to throw away.
const MOST_CALLS: usize = 8;
const TRIES: usize = 3;

/// Transactions that follow each other on one thread, and so can share what they have looked up.
///
/// It keeps using the versions that it found first, and a deploy may wait for it. So it must be short, and all of its
/// transactions must have been asked for before it began.
pub(crate) struct Batch<'a> {
    space: &'a SpaceState,
    caller: Option<&'a Caller>,
    /// It has only objects of pinned types, which no deploy can purge from the cache, and so is dropped first.
    txn: Txn,
    pins: Pins,
}

impl<'a> Batch<'a> {
    /// For transactions that arrived together.
    pub fn new(space: &'a SpaceState, caller: Option<&'a Caller>) -> Batch<'a> {
        let mut txn = Txn::at_once();
        txn.recent = Recent::with_room();
        Batch { space, caller, txn, pins: Pins::default() }
    }

    /// As [`Batch::run`], for a lone transaction.
    pub fn run_one(
        space: &SpaceState,
        caller: Option<&Caller>,
        calls: &[Call<'_>],
        replies: &mut Replies,
    ) -> Option<Unsettled<()>> {
        thread_local!(static IDLE: Cell<Option<Box<Txn>>> = const { Cell::new(None) });
        // To set up a transaction takes longer than to clear the thread's last one. That fails only as a thread ends.
        let mut txn = IDLE.try_with(Cell::take).ok().flatten().unwrap_or_else(|| Box::new(Txn::at_once()));
        let pins = Pins::starting_with(&space.catalog, &calls.first()?.ty, Purpose::Writing);
        let ended = txn.run_at_once_or_give_up(Context { space, pins: &pins, caller }, calls, replies);
        if txn.objects.capacity() <= 2 * MOST_CALLS {
            _ = IDLE.try_with(|idle| idle.set(Some(txn)));
        }
        ended
    }

    /// Runs the calls as one transaction, and adds their replies to `replies`. After `None` nothing has happened.
    pub fn run(&mut self, calls: &[Call<'_>], replies: &mut Replies) -> Option<Unsettled<()>> {
        let cx = Context { space: self.space, pins: &self.pins, caller: self.caller };
        self.txn.run_at_once_or_give_up(cx, calls, replies)
    }
}

impl Txn {
    #[inline]
    fn at_once() -> Txn {
        Txn::new(Form::AtOnce, TxnId { born: 0, number: 0 })
    }

    fn run_at_once_or_give_up(
        &mut self,
        cx: Context<'_>,
        calls: &[Call<'_>],
        replies: &mut Replies,
    ) -> Option<Unsettled<()>> {
        let (space, ways) = (cx.space, &cx.space.runtime.ways);
        if calls.len() > MOST_CALLS || space.cores.is_heavy() || !ways.has(Way::InPlace) || !space.storage.has_room() {
            return None;
        }
        let mut steps = SmallVec::<[Resolved<'_>; MOST_CALLS]>::new();
        let (mut may_only_read, mut reads) = (ways.has(Way::Snapshot), true);
        for call in calls {
            let resolved = cx.resolve(&call.ty, &call.id, &call.op, Purpose::Writing).ok()??;
            let plan = resolved.plan();
            if !plan.at_once.says_try() {
                return None;
            }
            may_only_read &= plan.may_only_read;
            reads = reads && may_only_read && plan.as_reader.says_try();
            steps.push(resolved);
        }
        let steps = &steps[..];
        self.reading = if may_only_read { Reading::IfLikely } else { Reading::No };
        self.clock.start(cx);

        let mut outcome = None;
        for _ in 0..TRIES {
            self.restart(match reads {
                true => Admission::Snapshot(space.past.glance(&space.storage)),
                false if ways.has(Way::Validation) => Admission::Validation,
                false => break,
            });
            let ran = self.try_at_once(cx, calls, steps, replies).map_err(|stop| first_cause(stop, calls, steps));
            let retry = match self.verdict(cx, ran) {
                Ok(result) => {
                    outcome = Some(result);
                    break;
                }
                Err(retry) => retry,
            };
            replies.clear();
            if !(retry == Retry::Stale || retry == Retry::Writes && std::mem::take(&mut reads)) {
                break;
            }
        }
        self.clock.look(cx);
        space.cores.note(self.clock.ticks > 0);
        for hint in steps.iter().map(|resolved| &resolved.plan().at_once) {
            if outcome.is_some() { hint.passed() } else { hint.failed() }
        }
        self.release();
        let ended = outcome.map(|result| self.end(space, result));
        (self.id.born, self.extras) = (0, None);
        ended
    }

    #[inline(always)]
    fn try_at_once(
        &mut self,
        cx: Context<'_>,
        calls: &[Call<'_>],
        steps: &[Resolved<'_>],
        replies: &mut Replies,
    ) -> Attempt<()> {
        for (call, &resolved) in calls.iter().zip(steps) {
            let args = call.args.bind(resolved.function())?;
            let run = self.enter(cx, resolved, &call.id, Parent::NONE).map_err(Halt::without_waiting)?;
            self.clock.start_call();
            let ran = self.run_at_once(cx, &run, &args);
            replies.push(self.reply(&run, ran, call.explain)?);
        }
        self.commit_at_once(cx)
    }
}

/// A task checks all arguments before it runs a call, so bad arguments come before any other failure here too.
#[cold]
fn first_cause(stop: Stop, calls: &[Call<'_>], steps: &[Resolved<'_>]) -> Stop {
    let refusal = calls.iter().zip(steps).find_map(|(call, step)| call.args.bind(step.function()).err());
    refusal.map_or(stop, Stop::Fail)
}
