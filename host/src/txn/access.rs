//! Reading and changing one object's values, as the transaction's admission allows.
//!
//! No method here waits. One that lacks a lock or a stored value returns [`Halt::Wait`], having changed nothing, and
//! can be called again after [`Access::wait`].

use super::changes::Buffered;
use super::range::Fetch;
use super::{Admission, Context, Form, Txn, TxnObject};
use crate::model::layout::{REPLIES, WHOLE};
use crate::model::{Attempt, Halt, Key, MapField, Retry, Slot, limits};
use crate::monitor::{Control, Want};
use crate::objects::{Load, Object};
use commutant_analyzer::{Mode, Value, ValueType, Vector};

/// A plain field or a map entry.
#[derive(Clone, Copy)]
pub(crate) enum Place<'a> {
    /// With its default.
    Field(Slot, &'a Value),
    Entry(MapField, &'a Key),
}

impl<'a> Place<'a> {
    #[inline(always)]
    pub(super) fn parts(self) -> (Slot, Option<&'a Key>, Option<&'a Value>) {
        match self {
            Place::Field(slot, default) => (slot, None, Some(default)),
            Place::Entry(map, key) => (map.slot, Some(key), None),
        }
    }

    fn value_type(self) -> ValueType {
        match self {
            Place::Field(_, default) => default.value_type(),
            Place::Entry(map, _) => map.value,
        }
    }

    /// A commit that changes an entry needs the map's length too.
    pub(super) fn loads(self) -> Vec<Load> {
        match self {
            Place::Field(slot, default) => vec![Load::Field(slot, default.value_type())],
            Place::Entry(map, key) => vec![Load::Length(map.slot), Load::Entry(map.slot, key.clone(), map.value)],
        }
    }
}

/// One call's use of one object.
pub(crate) struct Access<'a> {
    pub(super) txn: &'a mut Txn,
    pub(super) cx: Context<'a>,
    /// The object's index in the transaction.
    pub(super) object: usize,
    pub(super) label: u32,
    /// False when a wider lock already keeps everyone else out.
    pub(super) locking: bool,
    /// The field locks that this call has.
    pub(super) granted: Vector,
    /// Those that it used.
    used: Vector,
    pub(super) fetch: Option<Box<Fetch>>,
}

impl Txn {
    /// Admits the host to an object, as if for a call with this static vector. It may go on to lock map keys, and
    /// `changes` says whether it may change any.
    pub async fn admit<'a>(
        &'a mut self,
        cx: Context<'a>,
        object: usize,
        label: u32,
        mut claim: Vector,
        changes: bool,
    ) -> Attempt<Access<'a>> {
        let by_object = cx.space.runtime.control == Control::Object && self.objects[object].cached.ty.number != REPLIES;
        claim.insert(WHOLE, if changes && by_object { Mode::Write } else { Mode::Read });
        if claim.changes_any() {
            self.may_write(object, label)?;
        }
        let want = Want::Fields(claim.clone());
        self.until(cx, |txn| txn.acquire(cx, object, label, &want)).await?;
        Ok(Access::new(self, cx, object, label, &claim, !by_object))
    }

    /// Gives the host an object that nobody else can use, since the transaction has locked all of it.
    pub fn exclusively<'a>(&'a mut self, cx: Context<'a>, object: usize, label: u32) -> Access<'a> {
        Access::new(self, cx, object, label, &Vector::default(), false)
    }
}

impl<'a> Access<'a> {
    /// Starts a call that has been granted `granted`.
    #[inline]
    pub(super) fn new(
        txn: &'a mut Txn,
        cx: Context<'a>,
        object: usize,
        label: u32,
        granted: &Vector,
        locking: bool,
    ) -> Self {
        Access { txn, cx, object, label, locking, granted: granted.clone(), used: Vector::default(), fetch: None }
    }

    #[inline]
    pub(super) fn cached(&self) -> &Object {
        &self.txn.objects[self.object].cached
    }

    /// Ends the call, and keeps the locks that the rule says.
    #[inline]
    pub fn finish(&mut self) {
        if matches!(self.txn.admission, Admission::Locks) {
            self.downgrade();
        }
    }

    fn downgrade(&mut self) {
        let control = self.cx.space.runtime.control;
        let TxnObject { cached, kept, reserved, .. } = &mut self.txn.objects[self.object];
        kept.insert(WHOLE, Mode::Read);
        kept.join(if control.downgrades() { &self.used } else { &self.granted });
        // With nothing to give back, only the recoverable rule and the report of locks care that the call has ended.
        if self.txn.form == Form::Open || control == Control::Recoverable || !kept.covers(&self.granted) {
            cached.locks.lock().downgrade(self.txn.id, kept, reserved);
        }
    }

    /// Ends the call, and keeps all that it was granted.
    pub fn finish_keeping_all(&mut self) {
        self.used.join(&self.granted);
        self.finish();
    }

    /// Gets what the last [`Halt::Wait`] was about.
    pub async fn wait(&mut self) -> Attempt<()> {
        if self.fetch.is_some() { self.fetch_range().await } else { self.txn.wait(self.cx).await }
    }

    /// Repeats `step` until it has what it needs.
    pub async fn until<T>(&mut self, mut step: impl FnMut(&mut Self) -> Result<T, Halt>) -> Attempt<T> {
        loop {
            match step(self) {
                Ok(value) => return Ok(value),
                Err(Halt::Stop(stop)) => return Err(stop),
                Err(Halt::Wait) => {}
            }
            Box::pin(self.wait()).await?;
        }
    }

    /// Brings plain fields and lengths into the cache.
    #[inline]
    pub fn preload(&mut self, loads: &[Load]) -> Result<(), Halt> {
        self.txn.preload(self.cx, self.object, loads)
    }

    /// Takes a lock, without counting it as used.
    #[inline]
    pub(super) fn lock(&mut self, slot: Slot, key: Option<&Key>, mode: Mode) -> Result<(), Halt> {
        if !self.locking || key.is_none() && self.granted.allows(slot, mode) {
            return Ok(());
        }
        self.lock_more(slot, key, mode)
    }

    #[inline(never)]
    fn lock_more(&mut self, slot: Slot, key: Option<&Key>, mode: Mode) -> Result<(), Halt> {
        let Some(key) = key else {
            self.txn.acquire(self.cx, self.object, self.label, &Want::Fields([(slot, mode)].into_iter().collect()))?;
            self.granted.insert(slot, mode);
            return Ok(());
        };
        let want = Want::Key(slot, key.clone(), mode);
        self.txn.acquire_keys(self.cx, self.object, self.label, &want, key).map(drop)
    }

    /// Gets the right to use a place in a mode.
    #[inline(always)]
    pub(super) fn claim(&mut self, slot: Slot, key: Option<&Key>, mode: Mode) -> Result<(), Halt> {
        match self.txn.admission {
            Admission::Locks => {
                self.lock(slot, key, mode)?;
                if key.is_none() {
                    self.used.insert(slot, mode);
                }
            }
            Admission::Validation if key.is_some() => return Err(Retry::NeedsLocks.into()),
            Admission::Validation => self.txn.objects[self.object].reserved.insert(slot, mode),
            Admission::Snapshot(_) if mode == Mode::Read => {}
            Admission::Snapshot(_) => self.txn.may_write(self.object, self.label)?,
        }
        Ok(())
    }

    /// The committed value or the default; nothing of the old object if the transaction deleted it.
    pub(super) fn committed(&mut self, place: Place<'_>) -> Result<Option<Value>, Halt> {
        self.look_up(place, |value| value.or(place.parts().2).cloned())
    }

    /// Shows `copy` the committed value, or on a snapshot the one of that moment.
    #[inline(always)]
    fn look_up<T>(&mut self, place: Place<'_>, copy: impl Fn(Option<&Value>) -> T) -> Result<T, Halt> {
        let (slot, key, _) = place.parts();
        let (latest, seq) = loop {
            let TxnObject { cached, changes, read_at, .. } = &mut self.txn.objects[self.object];
            if changes.deleted {
                return Ok(copy(None));
            }
            let data = cached.data.lock();
            if let Some(value) = data.lookup(slot, key).filter(|_| key.is_none() || data.lookup(slot, None).is_some()) {
                read_at.get_or_insert(data.seq);
                break (copy(value), data.seq);
            }
            drop(data);
            self.load(place)?;
        };
        if !self.txn.has_seen(seq)
            && let Some(old) = self.txn.old_value(self.cx, self.object, (slot, key), place.value_type())?
        {
            return Ok(copy(old.as_ref()));
        }
        Ok(latest)
    }

    #[cold]
    pub(super) fn load(&mut self, place: Place<'_>) -> Result<(), Halt> {
        self.txn.load(self.cx, self.object, &place.loads())
    }

    /// What the transaction has done with a place so far.
    #[inline(always)]
    pub(super) fn change(&self, slot: Slot, key: Option<&Key>) -> Option<&Buffered> {
        self.txn.objects[self.object].changes.get(slot, key)
    }

    /// Whether the transaction has written a place.
    pub fn has_written(&self, place: Place<'_>) -> bool {
        matches!(self.change(place.parts().0, place.parts().1), Some(Buffered::Set { .. }))
    }

    #[inline]
    pub fn read(&mut self, place: Place<'_>) -> Result<Option<Value>, Halt> {
        let (map, key) = match place {
            Place::Field(slot, default) => return self.read_field(slot, default).map(Some),
            Place::Entry(map, key) => (map, key),
        };
        self.claim(map.slot, Some(key), Mode::Read)?;
        match self.change(map.slot, Some(key)) {
            Some(Buffered::Read(value) | Buffered::Set { after: value, .. }) => Ok(value.clone()),
            Some(Buffered::Add(_)) => self.read_sum(place),
            None => self.committed(place),
        }
    }

    /// A plain field stays in the buffer once it is read, where validation and a later write find it.
    #[inline(always)]
    pub(super) fn read_field(&mut self, slot: Slot, default: &Value) -> Result<Value, Halt> {
        self.claim(slot, None, Mode::Read)?;
        let place = Place::Field(slot, default);
        let changes = &self.txn.objects[self.object].changes;
        let index = match changes.find_field(slot) {
            Ok(index) => match &changes.fields[index].1 {
                Buffered::Read(Some(value)) | Buffered::Set { after: Some(value), .. } => return Ok(value.clone()),
                _ => return Ok(self.read_sum(place)?.unwrap_or_else(|| default.clone())),
            },
            Err(index) => index,
        };
        let value = self.look_up(place, |value| value.unwrap_or(default).clone())?;
        if !matches!(self.txn.admission, Admission::Snapshot(_)) {
            self.txn.note_undo(self.object, slot, None, None);
            self.txn.objects[self.object].changes.insert_field(index, slot, Buffered::Read(Some(value.clone())));
        }
        Ok(value)
    }

    /// Reads under the lock that a write would need.
    pub fn read_for_update(&mut self, place: Place<'_>) -> Result<Option<Value>, Halt> {
        self.claim(place.parts().0, place.parts().1, Mode::Write)?;
        self.read(place)
    }

    /// `None` deletes a map entry.
    #[inline(always)]
    pub fn write(&mut self, place: Place<'_>, after: Option<&Value>) -> Result<(), Halt> {
        let (slot, key, _) = place.parts();
        self.claim(slot, key, Mode::Write)?;
        let (object, bytes) = (self.object, after.map_or(0, Value::byte_len));
        let Txn { objects, undo, .. } = &mut *self.txn;
        // The usual write follows a read of its field, and changes the buffer in place.
        if key.is_none()
            && undo.is_none()
            && let Some(before) = objects[object].changes.write_after_read(slot, after)
        {
            return Ok(self.txn.spend(limits::CHANGE_BYTES + before + bytes)?);
        }
        self.replace(place, after, bytes)
    }

    fn replace(&mut self, place: Place<'_>, after: Option<&Value>, bytes: usize) -> Result<(), Halt> {
        let (slot, key, _) = place.parts();
        let (before, replaced) = match self.change(slot, key) {
            Some(Buffered::Set { before, after }) => (before.clone(), Some(after.as_ref().map_or(0, Value::byte_len))),
            Some(Buffered::Read(value)) => (value.clone(), None),
            Some(Buffered::Add(_)) | None => (self.committed(place)?, None),
        };
        if key.is_some() && before.is_some() != after.is_some() {
            self.claim(slot, None, Mode::Add)?;
        }
        self.txn.used.bytes = self.txn.used.bytes.saturating_sub(replaced.unwrap_or(0));
        let kept =
            if replaced.is_none() { limits::CHANGE_BYTES + before.as_ref().map_or(0, Value::byte_len) } else { 0 };
        self.txn.spend(kept + bytes)?;
        self.txn.buffer(self.object, slot, key, Buffered::Set { before, after: after.cloned() });
        Ok(())
    }

    /// The number of entries in a map.
    pub fn length(&mut self, slot: Slot) -> Result<u64, Halt> {
        if matches!(self.txn.admission, Admission::Validation) {
            return Err(Retry::NeedsLocks.into());
        }
        self.claim(slot, None, Mode::Read)?;
        self.preload(&[Load::Length(slot)])?;
        let committed = self.committed(Place::Field(slot, &Value::U64(0)))?.map_or(0, |length| length.to_bits());
        let TxnObject { cached, changes, .. } = &mut self.txn.objects[self.object];
        Ok(committed.saturating_add_signed(changes.growth(slot, &cached.data.lock())))
    }

    /// Deletes the object. The call must have been granted everything.
    pub fn delete(&mut self) {
        self.txn.objects[self.object].changes.delete();
    }

    /// Tells the cache that the object has nothing stored, which saves a load for each value.
    pub fn note_vacant(&self, loads: impl DoubleEndedIterator<Item = Load>) {
        self.cx.space.runtime.cache.edit(self.cached(), |data| {
            loads.rev().for_each(|load| match load {
                Load::Length(slot) => data.fill_length(slot, None),
                load => data.fill(load.place().0, None, None),
            });
        });
    }
}
