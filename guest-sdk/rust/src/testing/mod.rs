//! Runs operations natively, in `cargo test`, with no server.
//!
//! A [`Space`] keeps fields in memory. Each call from a test is a transaction: invariants are checked when it ends,
//! and a rejection or a panic anywhere in it undoes all of it. There are no locks and no limits on time or memory, and
//! `static` variables are not reset between calls.

pub(crate) mod backend;
mod world;

use crate::call::{Call, Callable, Timing};
use crate::object::Fields;
use crate::packed::{Buffer, Items, pack_bytes};
use crate::value::{Answer, Value};
use backend::glue::Native;
use std::cell::RefCell;
use std::marker::PhantomData;
use std::rc::Rc;
use world::{Code, World, transact};

/// Why a transaction failed.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Failure {
    /// An operation or an invariant refused it, with this message.
    Rejected(String),
    /// An operation panicked, with this message.
    Trapped(String),
}

impl Failure {
    /// A rejection, to compare with.
    pub fn rejected(message: &str) -> Failure {
        Failure::Rejected(message.to_owned())
    }
}

impl std::fmt::Display for Failure {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            Failure::Rejected(message) => write!(f, "rejected: {message}"),
            Failure::Trapped(message) => write!(f, "trapped: {message}"),
        }
    }
}

impl std::error::Error for Failure {}

/// Types and their objects. The clock starts at zero, and random numbers repeat from run to run.
#[derive(Clone, Default)]
pub struct Space(Rc<RefCell<World>>);

impl Space {
    /// An empty space.
    pub fn new() -> Space {
        Space::default()
    }

    /// Deploys `T` as `name`. Panics if its migration fails.
    pub fn deploy<T: Native>(&self, name: &str) -> Deployed<T> {
        self.try_deploy(name).unwrap_or_else(|failure| panic!("cannot deploy {name}: {failure}"))
    }

    /// Deploys `T` as `name`. Over an older type, this renames fields and migrates each stored object.
    pub fn try_deploy<T: Native>(&self, name: &str) -> Result<Deployed<T>, Failure> {
        transact(&self.0, || world::deploy(name, Code::of::<T>()))?;
        Ok(Deployed { space: self.clone(), name: name.to_owned(), ty: PhantomData })
    }

    /// Moves the clock to `time`, and runs the timers that fall due on the way. One that fails stays set.
    pub fn advance_to(&self, time: i64) -> Result<(), Failure> {
        loop {
            let Some((owner, timer)) = self.0.borrow().first_timer(time) else { break };
            let now = timer.at.max(self.0.borrow().now);
            self.0.borrow_mut().now = now;
            transact(&self.0, || world::fire(&owner, &timer))?;
        }
        self.0.borrow_mut().now = time;
        Ok(())
    }

    /// Puts [`call_time`](crate::call_time) this many microseconds after [`now`](crate::now), as in a transaction that
    /// a client has kept open so long. The delay starts at zero, and runs no timers. Panics if it is negative.
    pub fn set_call_delay(&self, delay: i64) {
        assert!(delay >= 0, "a call cannot come before the start of its transaction");
        self.0.borrow_mut().call_delay = delay;
    }

    /// Sets what [`caller`](crate::caller) returns.
    pub fn set_caller(&self, name: &str) {
        name.clone_into(&mut self.0.borrow_mut().caller);
    }

    /// Grants a host function that returns a value.
    pub fn grant<R: Value>(&self, name: &str, function: impl Fn(&mut Arguments<'_>) -> R + 'static) {
        let packed = move |list: &[u8], answer: &mut Buffer| {
            function(&mut Arguments(Items(list))).with_bytes(|bytes| pack_bytes(answer, R::TYPE, bytes));
        };
        self.0.borrow_mut().host_functions.insert(name.to_owned(), Rc::new(packed));
    }

    /// The lines logged so far.
    pub fn log(&self) -> Vec<String> {
        self.0.borrow().log.clone()
    }
}

/// Each call is a transaction of its own.
impl Timing for Space {
    type Output<R> = Result<R, Failure>;

    fn run<R: Answer>(&self, call: &Call) -> Result<R, Failure> {
        transact(&self.0, || call.invoke())
    }
}

/// The arguments of a host function.
pub struct Arguments<'a>(Items<'a>);

impl Arguments<'_> {
    /// The next argument.
    pub fn take<T: Value>(&mut self) -> T {
        self.0.expect()
    }
}

/// A type in a [`Space`].
pub struct Deployed<T> {
    space: Space,
    name: String,
    ty: PhantomData<T>,
}

impl<T: Fields + Callable> Deployed<T> {
    /// The object `id`. Its methods return the operation's result or a [`Failure`].
    pub fn at<'a>(&'a self, id: &'a str) -> T::Ref<'a, Space> {
        T::refer(&self.name, Some(id), self.space.clone())
    }

    /// Runs `code` on the object `id` as if it were an operation, to look at its fields or to set them up.
    /// Panics if that fails.
    pub fn with<R>(&self, id: &str, code: impl FnOnce(&mut T) -> R) -> R {
        let object = (self.name.clone(), id.to_owned());
        transact(&self.space.0, || world::enter(object, || code(&mut T::handles())))
            .unwrap_or_else(|failure| panic!("{failure}"))
    }
}
