//! The world as one running guest function sees it.
//!
//! Each access is checked against the function's static vector, recorded in its dynamic vector, and made as the
//! transaction's admission allows.

use super::call::{Parent, Ran, Run};
use super::clock::Deadline;
use super::range::Range;
use super::waiting::Need;
use super::{Access, Admission, Form, Place};
use crate::catalog::StoredType;
use crate::model::layout::{self, TIMER_MAP, key_of};
use crate::model::{Error, ErrorCode, GuestLine, Halt, HostCall, Key, MapField, Result, Retry, Setter, Span};
use crate::model::{Stop, StoredTimer, TimerCall, Values, check_id, check_name, limits};
use crate::sandbox::{MapRange, Suspended, Target, World};
use crate::system::now;
use commutant_analyzer::{Mode, Value, Vector};
use sha2::{Digest, Sha256};
use std::ops::Bound;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

/// Why a function runs, which decides what it may do.
#[derive(Clone, Copy)]
pub(super) enum Role<'a> {
    Operation,
    Invariant,
    /// With the catalog entry of the version that it converts from.
    Migration(&'a StoredType),
}

pub(super) struct Frame<'a> {
    access: Access<'a>,
    run: &'a Run<'a>,
    is_in_place: bool,
    dynamic: Vector,
    /// How long the client's call had run when this function began.
    began: Duration,
}

impl<'a> Frame<'a> {
    #[inline]
    pub fn new(access: Access<'a>, run: &'a Run<'a>, is_in_place: bool) -> Frame<'a> {
        let began = access.txn.clock.call_had_run();
        Frame { access, run, is_in_place, dynamic: Vector::default(), began }
    }

    /// Ends the function. An operation that succeeded gives up the locks that it did not use.
    #[inline(always)]
    pub fn end<E>(&mut self, values: Result<Values, E>) -> Result<Ran, E> {
        self.access.txn.objects[self.run.object].busy = false;
        if values.is_ok() && matches!(self.run.role, Role::Operation) {
            self.access.finish();
        }
        values.map(|values| (values, std::mem::take(&mut self.dynamic)))
    }

    /// What the calls that this one makes inherit.
    fn as_parent(&self) -> Parent {
        let (Parent { depth, deadline }, limit) = (self.run.parent, self.run.version.limits.op_timeout);
        Parent { depth: depth + 1, deadline: deadline.min(Deadline { at: self.began.saturating_add(limit), limit }) }
    }

    #[inline(always)]
    fn record(&mut self, field: usize, mode: Mode) -> Result<()> {
        if !self.run.function.access.allows(field, mode)
            || mode != Mode::Read && matches!(self.run.role, Role::Invariant)
        {
            return Err(self.trespass(field, mode));
        }
        self.dynamic.insert(field, mode);
        Ok(())
    }

    #[cold]
    fn trespass(&self, field: usize, mode: Mode) -> Error {
        self.fault(format_args!("{mode} field {}", self.run.version.schema().fields[field].name))
    }

    #[cold]
    fn fault(&self, deed: impl std::fmt::Display) -> Error {
        let kind = match self.run.role {
            Role::Operation => "operation",
            Role::Invariant => "invariant",
            Role::Migration(_) => "migration",
        };
        ErrorCode::Trapped.error(format_args!("{kind} {} may not {deed}", self.run.function.name))
    }

    fn only_operations(&self, deed: &str) -> Result<()> {
        if matches!(self.run.role, Role::Operation) { Ok(()) } else { Err(self.fault(deed)) }
    }

    fn no_invariants(&self, deed: &str) -> Result<()> {
        if matches!(self.run.role, Role::Invariant) { Err(self.fault(deed)) } else { Ok(()) }
    }

    #[inline]
    fn field(&self, field: usize) -> Place<'a> {
        Place::Field(self.run.version.slots[field], &self.run.version.defaults[field])
    }

    fn key(&self, field: usize, key: &Value) -> Result<Key> {
        if key.byte_len() > limits::MAP_KEY_BYTES {
            let (name, most) = (&self.run.version.schema().fields[field].name, limits::MAP_KEY_BYTES);
            return Err(ErrorCode::LimitExceeded.error(format_args!("a key of map {name} is longer than {most} bytes")));
        }
        Ok(key_of(key))
    }

    /// Two calls that both read a value and then write it would deadlock, so a function that has been seen to do that
    /// takes the write lock when it reads.
    #[inline(always)]
    fn anticipate(&mut self, field: usize, key: Option<&Key>) -> Result<(), Halt> {
        if self.run.plan.upgrades[field].load(Relaxed) && matches!(self.access.txn.admission, Admission::Locks) {
            self.access.lock(self.run.version.slots[field], key, Mode::Write)?;
        }
        Ok(())
    }

    /// Learns from a change of `field` that follows a read of it and has to wait.
    #[inline(always)]
    fn learn<T>(&self, field: usize, read_before: bool, outcome: Result<T, Halt>) -> Result<T, Halt> {
        let met_a_lock = match &outcome {
            Err(Halt::Wait) => matches!(self.access.txn.need.as_deref(), Some(Need::Lock { .. })),
            Err(Halt::Stop(Stop::Retry(retry))) => *retry == Retry::StandAside,
            _ => false,
        };
        if read_before && met_a_lock {
            self.run.plan.upgrades[field].store(true, Relaxed);
        }
        outcome
    }

    #[inline(always)]
    fn write(&mut self, field: usize, place: Place<'_>, value: Option<&Value>) -> Result<(), Halt> {
        let read_before = self.dynamic.get(field) == Some(Mode::Read);
        self.record(field, Mode::Write)?;
        let outcome = self.access.write(place, value);
        self.learn(field, read_before, outcome)
    }

    fn add_to(&mut self, field: usize, place: Place<'_>, amount: i64) -> Result<(), Halt> {
        let read_before = self.dynamic.get(field) == Some(Mode::Read);
        self.record(field, Mode::Add)?;
        let outcome = self.access.add(place, amount);
        if self.learn(field, read_before, outcome)? {
            return Ok(());
        }
        let field = &self.run.version.schema().fields[field];
        Err(ErrorCode::Rejected
            .error(format_args!("adding {amount} to {} would leave the range of {}", field.name, field.ty))
            .into())
    }

    fn range(&mut self, map: MapField, span: Span, reverse: bool, limit: usize) -> Result<Vec<(Value, Value)>, Halt> {
        let found = self.access.range(&Range { map, span, reverse, limit: limit.min(limits::RANGE_ENTRIES + 1) })?;
        if found.too_large || found.entries.len() > limits::RANGE_ENTRIES {
            let (entries, bytes) = (limits::RANGE_ENTRIES, limits::RANGE_BYTES);
            let refusal = format_args!("a range may return at most {entries} entries and {bytes} bytes");
            return Err(ErrorCode::LimitExceeded.error(refusal).into());
        }
        Ok(found.entries.into_iter().map(|(key, value)| (layout::value_of(map.key, &key), value)).collect())
    }

    /// What is stored for a timer that this call sets.
    fn timer(&self, at: i64, target: Target<'_>) -> Result<Value> {
        let (Target { ty, id, op, args }, cx) = (self.own_type(target), self.access.cx);
        check_name("type", ty)?;
        check_name("operation", op)?;
        check_id(id)?;
        // The operation's vector is checked when it runs, since a deploy may change it before then.
        cx.check(|caller| caller.check_call(ty, id, op, std::iter::empty()))?;
        let call = TimerCall { ty: ty.into(), id: id.into(), op: op.into(), args: args.to_vec() };
        StoredTimer { at, attempts: 0, error: String::new(), setter: Setter::of(cx.caller), call }.encode()
    }

    fn own_type<'t>(&self, target: Target<'t>) -> Target<'t>
    where
        'a: 't,
    {
        Target { ty: if target.ty.is_empty() { &self.run.version.ty.name } else { target.ty }, ..target }
    }
}

impl World for Frame<'_> {
    fn get(&mut self, field: usize) -> Result<Value, Halt> {
        self.record(field, Mode::Read)?;
        self.anticipate(field, None)?;
        self.access.read_field(self.run.version.slots[field], &self.run.version.defaults[field])
    }

    fn set(&mut self, field: usize, value: &Value) -> Result<(), Halt> {
        self.write(field, self.field(field), Some(value))
    }

    fn add(&mut self, field: usize, amount: i64) -> Result<(), Halt> {
        self.add_to(field, self.field(field), amount)
    }

    fn map_get(&mut self, field: usize, key: &Value) -> Result<Option<Value>, Halt> {
        self.record(field, Mode::Read)?;
        let key = self.key(field, key)?;
        self.anticipate(field, Some(&key))?;
        self.access.read(Place::Entry(self.run.version.map(field), &key))
    }

    fn map_set(&mut self, field: usize, key: &Value, value: Option<&Value>) -> Result<(), Halt> {
        self.write(field, Place::Entry(self.run.version.map(field), &self.key(field, key)?), value)
    }

    fn map_add(&mut self, field: usize, key: &Value, amount: i64) -> Result<(), Halt> {
        self.add_to(field, Place::Entry(self.run.version.map(field), &self.key(field, key)?), amount)
    }

    fn map_len(&mut self, field: usize) -> Result<u64, Halt> {
        self.record(field, Mode::Read)?;
        self.access.length(self.run.version.slots[field])
    }

    fn map_range(&mut self, field: usize, range: &MapRange) -> Result<Vec<(Value, Value)>, Halt> {
        self.record(field, Mode::Read)?;
        let bound = |bound: &Bound<Value>| match bound {
            Bound::Included(key) => self.key(field, key).map(Bound::Included),
            Bound::Excluded(key) => self.key(field, key).map(Bound::Excluded),
            Bound::Unbounded => Ok(Bound::Unbounded),
        };
        let span = Span { low: bound(&range.low)?, high: bound(&range.high)? };
        self.range(self.run.version.map(field), span, range.reverse, range.limit)
    }

    fn wait(&mut self) -> Suspended<'_, ()> {
        Box::pin(self.access.wait())
    }

    fn call<'a>(&'a mut self, target: Target<'a>) -> Suspended<'a, Values> {
        Box::pin(async move {
            self.only_operations("call another object")?;
            let (target, parent) = (self.own_type(target), self.as_parent());
            self.access.txn.call_nested(self.access.cx, target, parent).await
        })
    }

    fn call_in_place(&mut self, target: Target<'_>) -> Result<Values, Halt> {
        self.only_operations("call another object")?;
        let (target, parent) = (self.own_type(target), self.as_parent());
        self.access.txn.call_in_place(self.access.cx, target, parent)
    }

    /// An object's timers are a hidden map of that object, so they are locked, undone and deleted like any other value.
    fn set_timer(&mut self, name: &str, when: Option<(i64, Target<'_>)>) -> Result<(), Halt> {
        self.only_operations("set or cancel a timer")?;
        let (Run { version, function, .. }, id) = (self.run, &self.access.cached().id.clone());
        let access = version.named(&function.access);
        self.access.cx.check(|caller| caller.check_timers(&version.ty.name, id, &function.name, access))?;
        self.access.txn.note_nested_call([&version.ty.name, id, "_timers"]);
        if name.len() > limits::MAP_KEY_BYTES {
            let refusal = format_args!("a timer's name may have at most {} bytes", limits::MAP_KEY_BYTES);
            return Err(ErrorCode::LimitExceeded.error(refusal).into());
        }
        let timer = when.map(|(at, target)| self.timer(at, target)).transpose()?;
        self.access.write(Place::Entry(TIMER_MAP, &Key::Text(name.into())), timer.as_ref())
    }

    fn old(&mut self, name: &str) -> Result<Option<Vec<u8>>, Halt> {
        let Role::Migration(old) = self.run.role else { return Err(self.fault("read an old version").into()) };
        let Some((slot, field)) = old.field(name) else { return Ok(None) };
        let mut list = Vec::new();
        if let Some(key) = field.key {
            for (key, value) in self.range(MapField { slot, key, value: field.ty }, Span::ALL, false, usize::MAX)? {
                key.pack(&mut list);
                value.pack(&mut list);
            }
        } else if let Some(value) = self.access.read(Place::Field(slot, &field.default_value()?))? {
            value.pack(&mut list);
        }
        Ok(Some(list))
    }

    fn host(&mut self, function: usize, args: &[Value]) -> Result<Values, Halt> {
        self.only_operations("call a host function")?;
        // A host function runs again only after a conflict, so not in a try that may be thrown away without one.
        if self.access.txn.is_tentative_reader() {
            return Err(Retry::NeedsLocks.into());
        } else if self.is_in_place {
            return Err(Halt::Wait);
        }
        let (id, began) = (self.access.cached().id.clone(), Instant::now());
        let effects = &mut self.access.txn.extras().effects;
        let mut call = HostCall::new(&self.run.version.ty.name, &id, &self.run.function.name, effects);
        let results = self.run.version.host_functions[function].run(&mut call, args)?;
        if effects.len() > limits::TRANSACTION_CALLS {
            let refusal = format_args!("a transaction may have at most {} effects", limits::TRANSACTION_CALLS);
            return Err(ErrorCode::LimitExceeded.error(refusal).into());
        }
        self.access.txn.clock.in_host += began.elapsed();
        Ok(results.into())
    }

    fn id(&self) -> &str {
        &self.access.cached().id
    }

    fn caller(&self) -> Result<&str> {
        self.no_invariants("ask who called")?;
        Ok(self.access.cx.caller.map_or("", |caller| &caller.name))
    }

    fn now(&mut self) -> Result<i64> {
        self.no_invariants("read the time")?;
        Ok(self.access.txn.now())
    }

    fn call_time(&mut self) -> Result<i64> {
        let began = self.now()?;
        Ok(*self.access.txn.clock.call_time.get_or_insert_with(|| now().max(began)))
    }

    /// SHA-256 in counter mode, over a seed that the transaction keeps when it is retried.
    fn random(&mut self, bytes: &mut [u8]) -> Result<()> {
        self.no_invariants("draw random numbers")?;
        let extras = self.access.txn.extras();
        let seed = match extras.seed {
            Some(seed) => seed,
            None => {
                let mut seed = [0; 32];
                getrandom::fill(&mut seed)
                    .map_err(|error| ErrorCode::Overloaded.error(format_args!("no random numbers: {error}")))?;
                *extras.seed.insert(seed)
            }
        };
        for chunk in bytes.chunks_mut(32) {
            extras.random_blocks += 1;
            let block = Sha256::new().chain_update(seed).chain_update(extras.random_blocks.to_le_bytes()).finalize();
            chunk.copy_from_slice(&block[..chunk.len()]);
        }
        Ok(())
    }

    fn log(&mut self, line: &str) {
        let (time, id) = (self.access.txn.now(), self.access.cached().id.clone());
        let extras = self.access.txn.extras();
        extras.logged += line.len() + id.len() + size_of::<GuestLine>();
        if extras.logged <= limits::TRANSACTION_LOG_BYTES {
            let (ty, id, op) = (self.run.version.ty.name.clone(), id.into(), self.run.function.name.clone());
            extras.lines.push(GuestLine { number: 0, time, ty, id, op, text: line.into() });
        }
    }

    fn tick(&mut self) -> Result<(), Halt> {
        let (Deadline { at, limit }, txn) = (self.as_parent().deadline, &mut *self.access.txn);
        txn.clock.look(self.access.cx);
        if txn.form != Form::AtOnce && txn.clock.call_has_run() >= at {
            let refusal = format_args!("{} ran past the time limit of {limit:?}", self.run.function.name);
            return Err(ErrorCode::LimitExceeded.error(refusal).into());
        }
        let must_pause = if self.is_in_place { txn.clock.is_too_long_in_place() } else { txn.clock.take_break() };
        if must_pause { Err(Halt::Wait) } else { Ok(()) }
    }
}
