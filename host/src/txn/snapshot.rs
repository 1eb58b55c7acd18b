//! Admission by snapshot: which transactions read one, and how. `objects::past` keeps the old values.
//!
//! The scan cannot tell what a nested call does, nor that a Go or JavaScript call only reads. So a one-shot transaction
//! whose calls *may* only read starts as a reader, and starts again as a writer at its first write. An operation that
//! keeps doing so starts as a writer for a while. Even then it does not queue for a lock before it has written, until it
//! has been tried as a reader.

use super::{Admission, Context, Form, Txn, Way};
use crate::catalog::{Pins, Purpose};
use crate::model::{Attempt, Call, ErrorCode, Key, MapField, Retry, Slot, Span, Stop, layout};
use crate::objects::Ended;
use crate::storage::Seq;
use commutant_analyzer::{Value, ValueType};

/// Whether a one-shot transaction is to read a snapshot. It outlasts an attempt.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Reading {
    /// If its operations usually only read.
    IfLikely,
    /// Only if it would otherwise queue for a lock.
    RatherThanQueue,
    /// Yes, with old values kept for it.
    Yes,
    No,
}

/// A map key and what it had at a snapshot's moment. The outer `None` says that it still has that.
pub(super) type OldEntry = (Key, Option<Option<Value>>);

impl Txn {
    /// Makes a one-shot transaction that is about to read one object a reader.
    pub(super) fn read_briefly(&mut self, cx: Context<'_>) {
        let (past, storage) = (&cx.space.past, &cx.space.storage);
        if self.form == Form::OneShot && cx.space.runtime.ways.has(Way::Snapshot) {
            let snapshot = if self.reading == Reading::Yes { past.snapshot(storage) } else { past.glance(storage) };
            self.admission = Admission::Snapshot(snapshot);
        }
    }

    /// Makes a one-shot transaction a reader, if these calls may only read.
    pub(super) async fn read_if_possible(&mut self, cx: Context<'_>, calls: &[Call<'_>]) -> Attempt<()> {
        if self.reading == Reading::IfLikely {
            self.reading = Box::pin(self.consider(cx, calls)).await?;
        }
        if matches!(self.reading, Reading::IfLikely | Reading::Yes) {
            self.admission = Admission::Snapshot(cx.space.past.snapshot(&cx.space.storage));
        }
        Ok(())
    }

    async fn consider(&mut self, cx: Context<'_>, calls: &[Call<'_>]) -> Attempt<Reading> {
        // A reader's pins would not hold a deploy back, so a writer must not be left with these.
        let cx = Context { pins: &Pins::default(), ..cx };
        let (mut is_certain, mut is_likely) = (true, true);
        for Call { ty, id, op, .. } in calls {
            let plan = cx.resolve_for_reading(ty, id, op).await?.plan();
            if !plan.may_only_read || !cx.space.runtime.ways.has(Way::Snapshot) {
                return Ok(Reading::No);
            }
            is_certain &= plan.only_reads;
            is_likely = is_likely && plan.as_reader.says_try();
        }
        Ok(match (is_certain, is_likely) {
            (true, _) => Reading::Yes,
            (false, true) => Reading::IfLikely,
            (false, false) => Reading::RatherThanQueue,
        })
    }

    pub(super) fn may_yet_be_a_reader(&self) -> bool {
        self.reading == Reading::RatherThanQueue && !self.has_changes()
    }

    /// Whether it is on a snapshot only because it has not written yet.
    pub(super) fn is_tentative_reader(&self) -> bool {
        self.form == Form::OneShot && self.reading == Reading::IfLikely && self.purpose() == Purpose::Reading
    }

    /// Fails on a snapshot.
    pub(super) fn may_write(&self, object: usize, label: u32) -> Attempt<()> {
        match (&self.admission, self.form) {
            (Admission::Snapshot(_), Form::Open) => {
                let object = &self.objects[object].cached;
                let (op, ty, id) = (object.ty.label_name(label), &object.ty.name, &object.id);
                let op = op.trim_start_matches('_');
                let refusal = format_args!("{op} would change {ty} {id:?}, and the transaction is read-only");
                Err(ErrorCode::InvalidRequest.error(refusal).into())
            }
            (Admission::Snapshot(_), _) => Err(Retry::Writes.into()),
            _ => Ok(()),
        }
    }

    /// Checks that what it has read from a snapshot was right, and lets go of those objects.
    #[inline]
    pub(super) fn check_snapshot(&mut self, cx: Context<'_>) -> Attempt<()> {
        let Admission::Snapshot(snapshot) = &self.admission else { return Ok(()) };
        snapshot.check(&cx.space.past).map_err(|ended| self.ended(cx, ended))?;
        self.forget_unlocked();
        Ok(())
    }

    /// Keeps a long reader from holding all that it has read in the cache.
    #[inline]
    pub(super) fn forget_unlocked(&mut self) {
        self.by_address = None;
        while self.objects.last().is_some_and(|object| object.kept.is_empty()) {
            self.objects.pop().into_iter().for_each(|object| self.recent.put(object.cached));
        }
    }

    /// Goes on under locks, after calls that have only read. It is then serialized at its snapshot's moment, so it may
    /// change only what nothing else depends on.
    pub fn leave_snapshot(&mut self, cx: Context<'_>) -> Attempt<()> {
        self.check_snapshot(cx)?;
        self.admission = Admission::Locks;
        Ok(())
    }

    #[cold]
    fn ended(&self, cx: Context<'_>, ended: Ended) -> Stop {
        let why = match ended {
            Ended::ByDeploy if self.form == Form::Open => "a deploy migrated or dropped data".into(),
            Ended::ByDeploy | Ended::Overtaken => return Retry::Stale.into(),
            Ended::OutOfMemory => {
                let most = cx.space.runtime.past_budget.for_a_space;
                format!("the old values that snapshots need passed their limit of {most} bytes")
            }
        };
        ErrorCode::Overloaded.error(format_args!("the snapshot has ended, since {why}; read again")).into()
    }

    /// Notes that it has read an object whose last commit is `seq`. Returns false if that is after its snapshot.
    #[inline]
    pub(super) fn has_seen(&mut self, seq: Seq) -> bool {
        let moment = if let Admission::Snapshot(snapshot) = &self.admission { snapshot.moment } else { Seq::MAX };
        self.seen = self.seen.max(seq.min(moment));
        seq <= moment
    }

    /// What a place had at the snapshot's moment, if a later commit has changed it.
    #[cold]
    pub(super) fn old_value(
        &self,
        cx: Context<'_>,
        object: usize,
        (slot, key): (Slot, Option<&Key>),
        ty: ValueType,
    ) -> Attempt<Option<Option<Value>>> {
        let (Admission::Snapshot(snapshot), object) = (&self.admission, &self.objects[object].cached) else {
            return Ok(None);
        };
        let old = snapshot.old_value(&layout::place(object.ty.number, &object.id, slot, key));
        parse(old.map_err(|ended| self.ended(cx, ended))?, ty)
    }

    /// The same for the first `limit` keys of a span that have any old values.
    pub(super) fn old_entries(
        &self,
        cx: Context<'_>,
        object: usize,
        map: MapField,
        (span, reverse, limit): (&Span, bool, usize),
    ) -> Attempt<Vec<OldEntry>> {
        let (Admission::Snapshot(snapshot), object) = (&self.admission, &self.objects[object].cached) else {
            return Ok(Vec::new());
        };
        let (low, high, prefix) = layout::entries(object.ty.number, &object.id, map.slot, span);
        let old = snapshot.old_values((layout::borrowed(&low), layout::borrowed(&high)), reverse, limit);
        let old = old.map_err(|ended| self.ended(cx, ended))?.into_iter();
        old.map(|(key, value)| Ok((layout::parse_key(map.key, &key[prefix..])?, parse(value, map.value)?))).collect()
    }
}

fn parse(old: Option<Option<impl AsRef<[u8]>>>, ty: ValueType) -> Attempt<Option<Option<Value>>> {
    Ok(old.map(|old| old.map(|bytes| layout::parse_value(ty, bytes.as_ref())).transpose()).transpose()?)
}
