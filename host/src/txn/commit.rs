//! Ending a transaction well: wait for the readers that it passed, check invariants, log the images, publish them.

use super::changes::{Buffered, Changes};
use super::deletion::Erased;
use super::images::Images;
use super::invariants::guarded_version;
use super::validation::validate;
use super::{Admission, Context, Form, Txn, TxnObject};
use crate::model::layout;
use crate::model::{Attempt, Key, Result, Slot};
use crate::monitor::{Control, TxnId, Want};
use crate::objects::{Data, Object, Past, labels};
use crate::storage::{self, Record, Seq};
use crate::system::sync::{MutexGuard, interleave};
use commutant_analyzer::{Mode, Value, Vector};
use smallvec::SmallVec;
use std::sync::Arc;

/// An object of a transaction that is being published.
struct Publishing<'a> {
    object: &'a Arc<Object>,
    changes: &'a mut Changes,
    /// For validation: its last commit when it was first read, and the locks that would have been taken.
    read_at: &'a Option<Seq>,
    wanted: &'a Vector,
    data: Option<MutexGuard<'a, Data>>,
    growth: isize,
}

impl Txn {
    /// Commits, without waiting for the disk. After an error the transaction must be dropped or restarted.
    #[inline]
    pub async fn commit(&mut self, cx: Context<'_>) -> Attempt<()> {
        if self.must_prepare(cx) { Box::pin(self.prepare_and_commit(cx)).await } else { self.commit_prepared(cx) }
    }

    /// As [`Txn::commit`], for a transaction that runs at once. It has passed no reader and deleted no object.
    #[inline]
    pub(super) fn commit_at_once(&mut self, cx: Context<'_>) -> Attempt<()> {
        self.check_invariants_at_once(cx)?;
        self.commit_prepared(cx)
    }

    /// Whether there are readers to wait for, invariants to check or deleted objects to clear.
    #[inline]
    fn must_prepare(&self, cx: Context<'_>) -> bool {
        let is_special = |object: &TxnObject| object.changes.deleted || guarded_version(cx, object).is_some();
        self.may_have_passed_readers(cx) && self.has_changes() || self.objects.iter().any(is_special)
    }

    #[inline]
    fn may_have_passed_readers(&self, cx: Context<'_>) -> bool {
        matches!(self.admission, Admission::Locks) && cx.space.runtime.control == Control::Recoverable
    }

    async fn prepare_and_commit(&mut self, cx: Context<'_>) -> Attempt<()> {
        if self.may_have_passed_readers(cx) {
            Box::pin(self.await_readers(cx)).await?;
        }
        self.check_invariants(cx).await?;
        let mut erased = Erased::Nothing;
        if self.objects.iter().any(|object| object.changes.deleted) {
            Box::pin(self.unschedule_deleted(cx)).await?;
            erased = Erased::Unread;
        }
        while !self.publish(cx, &erased)? {
            erased = Box::pin(self.read_deleted(cx)).await?;
        }
        self.release();
        Ok(())
    }

    #[inline]
    fn commit_prepared(&mut self, cx: Context<'_>) -> Attempt<()> {
        if self.has_changes() || self.extras.as_ref().is_some_and(|extras| !extras.record.is_empty()) {
            self.publish(cx, &Erased::Nothing)?;
        } else {
            self.confirm(cx)?;
        }
        self.release();
        Ok(())
    }

    /// Checks that what a transaction has seen may be shown, though it commits no change.
    #[inline]
    pub(super) fn confirm(&mut self, cx: Context<'_>) -> Attempt<()> {
        match self.admission {
            Admission::Locks => Ok(()),
            Admission::Validation => self.validate_reads(cx),
            Admission::Snapshot(_) => self.check_snapshot(cx),
        }
    }

    async fn await_readers(&mut self, cx: Context<'_>) -> Attempt<()> {
        for object in 0..self.objects.len() {
            if !self.objects[object].changes.is_empty() {
                self.until(cx, |txn| txn.acquire(cx, object, labels::COMMIT, &Want::Commit)).await?;
            }
        }
        Ok(())
    }

    /// Gives the transaction its place in the log and in the cache, as one step. Returns false, having done nothing, if
    /// a snapshot needs what it erases and that is unread.
    fn publish(&mut self, cx: Context<'_>, erased: &Erased) -> Attempt<bool> {
        let (space, validates) = (cx.space, matches!(self.admission, Admission::Validation));
        debug_assert!(self.objects.iter().all(|object| self.has_right_to_publish(object)));
        assert!(!matches!(self.admission, Admission::Snapshot(_)), "a transaction on a snapshot changes nothing");
        let mut list: SmallVec<[Publishing<'_>; 4]> = SmallVec::new();
        for TxnObject { cached, changes, read_at, reserved, .. } in &mut self.objects {
            if validates || !changes.is_empty() {
                let (read_at, wanted) = (&*read_at, &*reserved);
                list.push(Publishing { object: cached, changes, read_at, wanted, data: None, growth: 0 });
            }
        }
        let objects = &mut list[..];
        // Others may be adding to the same values, so the data stays locked from the images to their publication.
        lock_in_order(objects);
        if validates {
            objects.iter().try_for_each(|object| object.validate(cx))?;
        }
        let no_readers = matches!(erased, Erased::Unread).then(|| space.past.shut_out_readers());
        if matches!(no_readers, Some(None)) {
            return Ok(false);
        }

        let mut images = Images::take();
        if let Some(extras) = self.extras.as_mut().filter(|extras| !extras.record.is_empty()) {
            images.record = std::mem::take(&mut extras.record);
        }
        objects.iter_mut().try_for_each(|object| object.log(&mut images))?;
        interleave();
        let seq = if images.record.is_empty() { 0 } else { space.storage.append(&images.record)? };
        drop(no_readers);
        if seq > 0 && !objects.is_empty() && space.past.has_readers() {
            keep_old_values(&space.past, seq, &images.record, erased);
        }

        objects.iter_mut().for_each(|object| object.apply(self.id, seq));
        objects.iter().for_each(|object| space.runtime.cache.resize(object.object, object.growth));
        (self.seen, self.wrote) = (self.seen.max(seq), seq > 0);
        if let Some(due) = images.due {
            space.alarm.ring_by(due);
        }
        images.give_back();
        Ok(true)
    }

    /// Whether it holds the locks that its admission needs for what it has changed in an object.
    fn has_right_to_publish(&self, object: &TxnObject) -> bool {
        let locks = object.cached.locks.lock();
        let held = locks.holders().iter().find(|holder| holder.txn == self.id).map(|holder| holder.fields());
        // One that runs at once takes no locks, and nor does a migration, whose type is closed to writers.
        if self.form == Form::AtOnce || object.kept.is_empty() {
            return self.form != Form::AtOnce || held.is_none();
        }
        let held = held.unwrap_or_default();
        let is_locked = |(slot, change): &(Slot, Buffered)| match change {
            Buffered::Read(_) => true,
            Buffered::Set { .. } => held.allows(*slot, Mode::Write),
            Buffered::Add(_) => held.allows(*slot, Mode::Add),
        };
        held.allows(layout::WHOLE, Mode::Write) || object.changes.fields.iter().all(is_locked)
    }
}

/// Locks the objects' data in the order of their addresses, so that two commits cannot wait for each other.
#[inline(always)]
fn lock_in_order(objects: &mut [Publishing<'_>]) {
    let address = |object: &Publishing<'_>| Arc::as_ptr(object.object);
    let lock = |object: &mut Publishing<'_>| object.data = Some(object.object.data.lock());
    match objects {
        [only] => lock(only),
        [first, second] if address(first) < address(second) => [first, second].into_iter().for_each(lock),
        [first, second] => [second, first].into_iter().for_each(lock),
        many => {
            let mut order: Vec<&mut Publishing<'_>> = many.iter_mut().collect();
            order.sort_unstable_by_key(|object| address(object));
            order.into_iter().for_each(lock);
        }
    }
}

impl Publishing<'_> {
    #[inline(always)]
    fn validate(&self, cx: Context<'_>) -> Attempt<()> {
        let data = self.data.as_ref().expect("its data is locked");
        validate(cx, self.object, data, self.changes, *self.read_at, Some(self.wanted))
    }

    /// Turns each change into the values that it has at this point of the commit order, and logs those.
    #[inline]
    fn log(&mut self, images: &mut Images) -> Result<()> {
        let (changes, Some(data)) = (&mut *self.changes, &self.data) else { return Ok(()) };
        images.start(self.object, changes.deleted);
        if changes.all_entries().is_some() {
            change_lengths(changes, data);
        }
        let data = Some(&**data).filter(|_| !changes.deleted);
        changes.fields.iter_mut().try_for_each(|(slot, change)| log(images, *slot, None, change, data))?;
        let Some(entries) = changes.all_entries() else { return Ok(()) };
        entries.iter_mut().try_for_each(|((slot, key), change)| log(images, *slot, Some(key), change, data))
    }

    /// Puts the new values into the cache, and unlocks its data.
    #[inline]
    fn apply(&mut self, txn: TxnId, seq: Seq) {
        let (changes, Some(mut data)) = (&mut *self.changes, self.data.take()) else { return };
        debug_assert!(seq == 0 || changes.is_empty() || data.seq < seq, "an object's commits come in the log's order");
        let before = data.size();
        if changes.deleted {
            data.erase(seq);
        }
        for (slot, change) in &mut changes.fields {
            if let Buffered::Set { after, .. } = change {
                data.write(*slot, None, after.take(), seq);
            }
        }
        while let Some(((slot, key), change)) = changes.all_entries().and_then(|entries| entries.pop_first()) {
            match change {
                Buffered::Set { before, after } if before.is_some() || after.is_some() => {
                    data.write(slot, Some(&key), after, seq);
                }
                _ => {}
            }
        }
        if changes.has_open_adds() {
            changes.close_adds(txn, &mut data);
        }
        self.growth = data.size() as isize - before as isize;
    }
}

/// Adds to the changes the new length of each map that has grown or shrunk.
#[inline(never)]
fn change_lengths(changes: &mut Changes, data: &Data) {
    for slot in changes.maps() {
        let (growth, before) = (changes.growth(slot, data), data.lookup(slot, None).flatten());
        if growth != 0 {
            let before = before.filter(|_| !changes.deleted).cloned();
            let length = before.as_ref().map_or(0, Value::to_bits).saturating_add_signed(growth);
            changes.insert(slot, None, Buffered::Set { before, after: (length > 0).then_some(Value::U64(length)) });
        }
    }
}

/// Logs one change. `data` is `None` if the object was deleted first, in which case nothing was added to it.
#[inline(always)]
fn log(images: &mut Images, slot: Slot, key: Option<&Key>, change: &mut Buffered, data: Option<&Data>) -> Result<()> {
    let committed = || data.and_then(|data| data.lookup(slot, key));
    if let Buffered::Add(addition) = &*change {
        let committed = committed().ok_or_else(|| layout::damaged("the value under an add left the cache"))?;
        let after = change.apply(committed).ok_or_else(|| layout::damaged("an add no longer fits"))?;
        let before = committed.or(key.is_none().then_some(&addition.base)).cloned();
        *change = Buffered::Set { before, after: Some(after) };
    }
    if let Buffered::Set { before, after } = change {
        debug_assert!(committed().flatten().is_none_or(|value| Some(value) == before.as_ref()), "a stale before-image");
        images.put(slot, key, before.as_ref(), after.as_ref());
    }
    Ok(())
}

/// Hands a commit's before-images to the snapshots that are older than it.
#[cold]
fn keep_old_values(past: &Past, seq: Seq, record: &Record, erased: &Erased) {
    let erased = match erased {
        Erased::TooMuch => return past.end_readers_before(seq),
        Erased::Entries(entries) => &entries[..],
        Erased::Nothing | Erased::Unread => &[],
    };
    // A migration writes only to slots that no snapshot can read.
    let images =
        record.changes().take_while(|change| change.key() != layout::QUIET).filter_map(|change| match change {
            storage::Mutation::Put { key, before, .. } if key.starts_with(layout::OBJECTS) => Some((key, before)),
            _ => None,
        });
    past.keep(seq, erased.iter().map(|(key, value)| (&key[..], Some(&value[..]))).chain(images));
}
