//! The first try at a short one-shot transaction: on the asking thread, in place, without locks, and without a future.
//!
//! Calls that may only read start on a snapshot that keeps no old values, and others under validation. If a value changes
//! under them they run again, twice at most. Anything that needs a wait or a lock ends the try, with nothing done, and
//! the transaction then runs as a task.

use super::call::Parent;
use super::snapshot::Reading;
use super::{Admission, Context, Form, Resolved, SpaceState, Txn, Unsettled, Way};
use crate::catalog::{Pins, Purpose};
use crate::model::{Attempt, Bound, Call, Caller, Halt, Replies, Retry, Stop};
use crate::monitor::TxnId;
use crate::objects::Recent;
use crate::system::poll_once;
use smallvec::SmallVec;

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
    /// For a lone transaction.
    #[inline]
    pub fn of_one(space: &'a SpaceState, caller: Option<&'a Caller>) -> Batch<'a> {
        Batch { space, caller, txn: Txn::new(Form::AtOnce, TxnId { born: 0, number: 0 }), pins: Pins::default() }
    }

    pub fn of_many(space: &'a SpaceState, caller: Option<&'a Caller>) -> Batch<'a> {
        let mut batch = Batch::of_one(space, caller);
        batch.txn.recent = Recent::with_room();
        batch
    }

    /// Runs the calls as one transaction, and adds their replies to `replies`. After `None` nothing has happened.
    pub fn run(&mut self, calls: &[Call<'_>], replies: &mut Replies) -> Option<Unsettled<()>> {
        let Batch { space, caller, txn, pins } = self;
        let (cx, ways) = (Context { space, pins, caller: *caller }, &space.runtime.ways);
        if calls.len() > MOST_CALLS || space.cores.is_heavy() || !ways.has(Way::InPlace) || !space.storage.has_room() {
            return None;
        }
        let mut steps: SmallVec<[(Resolved<'_>, Bound<'_>); 2]> = SmallVec::new();
        for call in calls {
            let resolved = cx.resolve(&call.ty, &call.id, &call.op, Purpose::Writing).ok()??;
            if !resolved.plan().at_once.says_try() {
                return None;
            }
            steps.push((resolved, call.args.bind(resolved.function()).ok()?));
        }
        let plans = || steps.iter().map(|(resolved, _)| resolved.plan());
        let may_only_read = plans().all(|plan| plan.may_only_read) && ways.has(Way::Snapshot);
        let mut reads = may_only_read && plans().all(|plan| plan.as_reader.says_try());
        (txn.id.born, txn.extras) = (0, None);
        txn.reading = if may_only_read { Reading::IfLikely } else { Reading::No };
        txn.clock.start(cx);

        let mut outcome = None;
        for _ in 0..TRIES {
            txn.restart(match reads {
                true => Admission::Snapshot(space.past.glance(&space.storage)),
                false if ways.has(Way::Validation) => Admission::Validation,
                false => return None,
            });
            replies.clear();
            let ran = txn.try_at_once(cx, calls, &steps, replies);
            match txn.verdict(cx, ran) {
                Ok(result) => outcome = Some(result),
                Err(Retry::Stale) => continue,
                Err(Retry::Writes) if std::mem::take(&mut reads) => continue,
                Err(_) => {}
            }
            break;
        }
        txn.clock.look(cx);
        space.cores.note(txn.clock.ticks > 0);
        let Some(result) = outcome else {
            txn.release();
            plans().for_each(|plan| plan.at_once.failed());
            return None;
        };
        plans().for_each(|plan| plan.at_once.passed());
        Some(txn.end(space, result))
    }
}

impl Txn {
    #[inline]
    fn try_at_once(
        &mut self,
        cx: Context<'_>,
        calls: &[Call<'_>],
        steps: &[(Resolved<'_>, Bound<'_>)],
        replies: &mut Replies,
    ) -> Attempt<()> {
        for (call, (resolved, args)) in calls.iter().zip(steps) {
            let run = self.enter(cx, *resolved, &call.id, Parent::NONE).map_err(Halt::without_waiting)?;
            self.clock.start_call();
            let ran = self.run_at_once(cx, &run, args);
            replies.push(self.reply(&run, ran, call.explain)?);
        }
        poll_once(self.commit(cx)).unwrap_or(Err(Stop::Retry(Retry::MustWait)))
    }
}
