//! Short calls without a fiber, since switching to one and back costs more than all the rest of such a call.
//!
//! A call is first tried on its caller's stack, through a [`Recorder`]. If it turns out to need suspending, it is given
//! up and starts again on a fiber, through a [`Replayer`]. Guests are deterministic, so it asks the same things again:
//!
//! ```text
//! attempt    get a -> 5    set a 6     map.get m k -> Wait      given up; wait
//! on fiber   get a -> 5    (skipped)   map.get m k -> 9    …    the first two come from the record
//! ```
//!
//! So the world sees each access once, and cannot tell the two ways apart.

use super::{Halt, MapRange, Suspended, Target, Values, World};
use crate::error::{Error, ErrorCode, Result};
use commutant_analyzer::Value;
use smallvec::SmallVec;

/// An attempt is given up after this many accesses.
const MAX_ACCESSES: usize = 256;

/// The field and the answer of each access so far.
pub(super) type Record = SmallVec<[(usize, Option<Value>); 8]>;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Attempt {
    Going,
    /// It asked for something that is not recorded.
    GivenUp,
    /// The world said [`Halt::Wait`].
    MustWait,
    /// The world failed an access, which ends the call for good.
    Failed,
}

pub(super) struct Recorder<'a> {
    pub world: &'a mut dyn World,
    pub record: &'a mut Record,
    pub attempt: Attempt,
}

impl Recorder<'_> {
    /// Nothing more reaches the world. The error is never shown.
    #[cold]
    fn give_up(&mut self) -> Error {
        if self.attempt == Attempt::Going {
            self.attempt = Attempt::GivenUp;
        }
        Error::new(ErrorCode::Overloaded, "")
    }

    #[inline]
    fn access<T: Answer>(
        &mut self,
        field: usize,
        ask: impl FnOnce(&mut dyn World) -> Result<T, Halt>,
    ) -> Result<T, Halt> {
        if self.attempt != Attempt::Going || self.record.len() == MAX_ACCESSES {
            return Err(self.give_up().into());
        }
        let outcome = ask(self.world);
        match &outcome {
            Ok(answer) => self.record.push((field, answer.to_record())),
            Err(Halt::Wait) => self.attempt = Attempt::MustWait,
            Err(Halt::Fail(_)) => self.attempt = Attempt::Failed,
        }
        outcome
    }
}

pub(super) struct Replayer<'a> {
    pub world: &'a mut dyn World,
    pub record: std::slice::Iter<'a, (usize, Option<Value>)>,
}

impl Replayer<'_> {
    #[inline]
    fn access<T: Answer>(
        &mut self,
        field: usize,
        ask: impl FnOnce(&mut dyn World) -> Result<T, Halt>,
    ) -> Result<T, Halt> {
        match self.record.next() {
            None => ask(self.world),
            Some((recorded, answer)) => {
                T::from_record(answer).filter(|_| *recorded == field).ok_or_else(|| diverged().into())
            }
        }
    }
}

/// Only a shortage of memory could make a call take another path the second time.
pub(super) fn diverged() -> Error {
    ErrorCode::Overloaded.error("the call could not be continued where it had stopped")
}

/// What an access returns.
trait Answer: Sized {
    fn to_record(&self) -> Option<Value>;
    fn from_record(value: &Option<Value>) -> Option<Self>;
}

impl Answer for () {
    fn to_record(&self) -> Option<Value> {
        None
    }
    fn from_record(value: &Option<Value>) -> Option<()> {
        value.is_none().then_some(())
    }
}

impl Answer for u64 {
    fn to_record(&self) -> Option<Value> {
        Some(Value::U64(*self))
    }
    fn from_record(value: &Option<Value>) -> Option<u64> {
        value.as_ref().map(Value::to_bits)
    }
}

impl Answer for Value {
    fn to_record(&self) -> Option<Value> {
        Some(self.clone())
    }
    fn from_record(value: &Option<Value>) -> Option<Value> {
        value.clone()
    }
}

impl Answer for Option<Value> {
    fn to_record(&self) -> Option<Value> {
        self.clone()
    }
    fn from_record(value: &Option<Value>) -> Option<Option<Value>> {
        Some(value.clone())
    }
}

/// The methods that both worlds have alike: the recorded accesses, and those that can be asked twice.
macro_rules! shared_methods {
    () => {
        fn get(&mut self, field: usize) -> Result<Value, Halt> {
            self.access(field, |world| world.get(field))
        }
        fn set(&mut self, field: usize, value: &Value) -> Result<(), Halt> {
            self.access(field, |world| world.set(field, value))
        }
        fn add(&mut self, field: usize, amount: i64) -> Result<(), Halt> {
            self.access(field, |world| world.add(field, amount))
        }
        fn map_get(&mut self, field: usize, key: &Value) -> Result<Option<Value>, Halt> {
            self.access(field, |world| world.map_get(field, key))
        }
        fn map_set(&mut self, field: usize, key: &Value, value: Option<&Value>) -> Result<(), Halt> {
            self.access(field, |world| world.map_set(field, key, value))
        }
        fn map_add(&mut self, field: usize, key: &Value, amount: i64) -> Result<(), Halt> {
            self.access(field, |world| world.map_add(field, key, amount))
        }
        fn map_len(&mut self, field: usize) -> Result<u64, Halt> {
            self.access(field, |world| world.map_len(field))
        }
        fn wait(&mut self) -> Suspended<'_, ()> {
            self.world.wait()
        }
        fn call<'a>(&'a mut self, target: Target<'a>) -> Suspended<'a, Values> {
            self.world.call(target)
        }
        fn id(&self) -> &str {
            self.world.id()
        }
        fn caller(&self) -> Result<&str> {
            self.world.caller()
        }
        fn now(&mut self) -> Result<i64> {
            self.world.now()
        }
        fn own_borrowed(&mut self) -> Result<()> {
            self.world.own_borrowed()
        }
        fn tick(&mut self) -> Result<()> {
            self.world.tick()
        }
    };
}

/// Only the outside of an instance uses `wait` and `call`, and an attempt is over by then.
impl World for Recorder<'_> {
    shared_methods!();

    fn map_range(&mut self, _: usize, _: &MapRange) -> Result<Vec<(Value, Value)>, Halt> {
        Err(self.give_up().into())
    }
    fn set_timer(&mut self, _: &str, _: Option<(i64, Target<'_>)>) -> Result<(), Halt> {
        Err(self.give_up().into())
    }
    fn old(&mut self, _: &str) -> Result<Option<Vec<u8>>, Halt> {
        Err(self.give_up().into())
    }
    fn host(&mut self, _: usize, _: &[Value]) -> Result<Values> {
        Err(self.give_up())
    }
    fn random(&mut self, _: &mut [u8]) -> Result<()> {
        Err(self.give_up())
    }
    fn log(&mut self, line: &str) {
        if self.attempt == Attempt::Failed {
            self.world.log(line);
        }
        self.give_up();
    }
}

impl World for Replayer<'_> {
    shared_methods!();

    fn map_range(&mut self, field: usize, range: &MapRange) -> Result<Vec<(Value, Value)>, Halt> {
        self.world.map_range(field, range)
    }
    fn set_timer(&mut self, name: &str, when: Option<(i64, Target<'_>)>) -> Result<(), Halt> {
        self.world.set_timer(name, when)
    }
    fn old(&mut self, name: &str) -> Result<Option<Vec<u8>>, Halt> {
        self.world.old(name)
    }
    fn host(&mut self, function: usize, args: &[Value]) -> Result<Values> {
        self.world.host(function, args)
    }
    fn random(&mut self, bytes: &mut [u8]) -> Result<()> {
        self.world.random(bytes)
    }
    fn log(&mut self, line: &str) {
        self.world.log(line);
    }
}

/// Whether this thread's stack has room for a guest that uses all that it may.
#[inline]
pub(super) fn stack_has_room() -> bool {
    thread_local!(static STACK: std::ops::Range<usize> = thread_stack().unwrap_or(0..0));
    let marker = 0_u8;
    let here = (&raw const marker).addr();
    let needed = crate::limits::GUEST_STACK_BYTES + crate::limits::HOST_STACK_BYTES;
    STACK.with(|stack| stack.contains(&here) && here - stack.start >= needed)
}

#[cfg(target_os = "linux")]
fn thread_stack() -> Option<std::ops::Range<usize>> {
    let (mut attributes, mut start, mut size) = (std::mem::MaybeUninit::uninit(), std::ptr::null_mut(), 0);
    // SAFETY: the attributes are read and destroyed only if the first call filled them in.
    unsafe {
        (libc::pthread_getattr_np(libc::pthread_self(), attributes.as_mut_ptr()) == 0).then_some(())?;
        let status = libc::pthread_attr_getstack(attributes.as_ptr(), &mut start, &mut size);
        libc::pthread_attr_destroy(attributes.as_mut_ptr());
        (status == 0).then(|| start.addr()..start.addr() + size)
    }
}

/// Where the stack's extent is not known, every call gets a fiber.
#[cfg(not(target_os = "linux"))]
fn thread_stack() -> Option<std::ops::Range<usize>> {
    None
}
