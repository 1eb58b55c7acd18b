//! Checking a type's invariants, just before a commit that concerns them.
//!
//! An invariant takes no read locks, or two transactions that added to a guarded field would each wait for the other.
//! Instead, whoever changed a field in its vector takes the object's guard, and keeps it until the commit is published.
//! No such field can change meanwhile, so the invariant sees exactly the state that follows in commit order.

use super::call::{Parent, Ran, Run};
use super::changes::Changes;
use super::frame::Role;
use super::{Context, Txn, TxnObject};
use crate::catalog::{Plan, Version};
use crate::model::layout::GUARD;
use crate::model::{Attempt, ErrorCode, Halt, Stop};
use crate::monitor::Want;
use crate::objects::labels;
use crate::sandbox::EntryPoint;
use commutant_analyzer::Mode;
use smallvec::SmallVec;

/// The object's version, if the changes to it concern one of its invariants.
#[inline]
pub(super) fn guarded_version<'a>(cx: Context<'a>, object: &TxnObject) -> Option<&'a Version> {
    let (version, changes) = (cx.pins.get(object.pin?), &object.changes);
    version.invariants.iter().any(|plan| changes.deleted || concerns(plan, changes)).then_some(version)
}

#[inline]
fn concerns(invariant: &Plan, changes: &Changes) -> bool {
    !invariant.slots.commutes_with(&changes.slots)
}

#[inline]
fn guard() -> Want {
    Want::Fields([(GUARD, Mode::Write)].into_iter().collect())
}

impl<'a> Run<'a> {
    #[inline]
    fn invariant(version: &'a Version, object: usize, index: usize) -> Run<'a> {
        let (function, plan) = (&version.schema().invariants[index], &version.invariants[index]);
        let (entry, role) = (EntryPoint::Invariant(index), Role::Invariant);
        Run { object, version, function, plan, entry, role, parent: Parent::NONE }
    }
}

impl Txn {
    /// Takes the guards in one global order, so that two commits cannot deadlock over them.
    pub(super) async fn check_invariants(&mut self, cx: Context<'_>) -> Attempt<()> {
        let guarded = |(index, object)| Some((index, guarded_version(cx, object)?));
        let mut guarded: SmallVec<[_; 2]> = self.objects.iter().enumerate().filter_map(guarded).collect();
        guarded.sort_unstable_by(|a, b| self.objects[a.0].cached.rank().cmp(&self.objects[b.0].cached.rank()));
        for (object, version) in guarded {
            self.until(cx, |txn| txn.acquire(cx, object, labels::COMMIT, &guard())).await?;
            for (index, invariant) in version.invariants.iter().enumerate() {
                if concerns(invariant, &self.objects[object].changes) {
                    self.check(cx, version, object, index).await?;
                }
            }
            self.clock.pace(cx).await;
        }
        Ok(())
    }

    /// The same for a transaction that runs at once. Its guards are only noted for validation, so they need no order.
    #[inline]
    pub(super) fn check_invariants_at_once(&mut self, cx: Context<'_>) -> Attempt<()> {
        for object in 0..self.objects.len() {
            let Some(version) = guarded_version(cx, &self.objects[object]) else { continue };
            self.acquire(cx, object, labels::COMMIT, &guard()).map_err(Halt::without_waiting)?;
            for (index, invariant) in version.invariants.iter().enumerate() {
                if concerns(invariant, &self.objects[object].changes) {
                    let run = Run::invariant(version, object, index);
                    let ran = self.run_at_once(cx, &run, &[]);
                    self.judge(&run, ran)?;
                }
            }
        }
        Ok(())
    }

    /// Runs an invariant on what the object would be after this transaction. Nobody else may be changing what it reads.
    pub async fn check(&mut self, cx: Context<'_>, version: &Version, object: usize, invariant: usize) -> Attempt<()> {
        let run = Run::invariant(version, object, invariant);
        self.clock.start_call();
        let ran = self.run(cx, &run, &[]).await;
        self.judge(&run, ran)
    }

    #[inline(always)]
    fn judge(&self, run: &Run<'_>, ran: Attempt<Ran>) -> Attempt<()> {
        match ran {
            Ok((values, _)) if values.iter().all(|holds| holds.to_bits() != 0) => Ok(()),
            ran => Err(self.violation(run, ran.err())),
        }
    }

    #[cold]
    fn violation(&self, run: &Run<'_>, failure: Option<Stop>) -> Stop {
        let (name, ty, id) = (&run.function.name, &run.version.ty.name, &self.objects[run.object].cached.id);
        match failure {
            None => ErrorCode::Rejected.error(format_args!("invariant {name} of {ty} {id:?} would not hold")).into(),
            Some(stop) => stop.within(format_args!("invariant {name} of {ty} {id:?} failed")),
        }
    }
}
