//! The state of a test's space, and its transactions.
//!
//! Field handles hold nothing, so the running transaction is found through a thread-local. A transaction starts by
//! copying the stored state. A failure unwinds to that start, which puts the copy back.

use super::Failure;
use super::backend::glue::Native;
use crate::packed::{Buffer, Items};
use crate::value::Type;
use std::cell::RefCell;
use std::collections::{BTreeMap, BTreeSet};
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::rc::Rc;

/// Keeps an endless chain of calls from overflowing the test's stack.
const MAX_DEPTH: usize = 32;

/// A type's name and an id.
pub(super) type Address = (String, String);
pub(super) type Object = BTreeMap<String, Stored>;
type HostFunction = Rc<dyn Fn(&[u8], &mut Buffer)>;

/// What a field holds.
#[derive(Clone)]
pub(super) enum Stored {
    Value(Type, Vec<u8>),
    /// The types of the keys and the values, and the entries.
    Map(Type, Type, Entries),
}

/// Entries sort by their key's number, if it is one, and then by its bytes.
pub(super) type Entries = BTreeMap<(Option<i128>, Vec<u8>), Vec<u8>>;

/// A deployed type's code.
#[derive(Clone, Copy)]
pub(super) struct Code {
    renames: &'static [(&'static str, &'static str)],
    set_defaults: fn(),
    dispatch: fn(&str, Items<'_>, &mut Buffer) -> bool,
    broken_invariant: fn() -> Option<&'static str>,
    migrate: fn(),
}

impl Code {
    pub(super) fn of<T: Native>() -> Code {
        Code {
            renames: T::RENAMES,
            set_defaults: || T::handles().set_defaults(),
            dispatch: T::dispatch,
            broken_invariant: T::broken_invariant,
            migrate: T::migrate,
        }
    }
}

#[derive(Clone)]
pub(super) struct Timer {
    pub(super) name: String,
    pub(super) at: i64,
    pub(super) call: Vec<u8>,
}

/// What a failure undoes.
#[derive(Clone, Default)]
pub(super) struct State {
    types: BTreeMap<String, Code>,
    /// A type's defaults are its object with the empty id.
    pub(super) objects: BTreeMap<Address, Object>,
    pub(super) timers: BTreeMap<(Address, String), Timer>,
}

#[derive(Default)]
pub(super) struct World {
    pub(super) state: State,
    /// The objects that are mid-call, outermost first.
    stack: Vec<Address>,
    changed: BTreeSet<Address>,
    /// During a migration, the object as the old version left it.
    pub(super) old: Option<Object>,
    pub(super) now: i64,
    /// How long after the start of its transaction each call comes.
    pub(super) call_delay: i64,
    pub(super) caller: String,
    pub(super) random_draws: u64,
    pub(super) log: Vec<String>,
    pub(super) host_functions: BTreeMap<String, HostFunction>,
}

impl World {
    pub(super) fn running(&self) -> &Address {
        self.stack.last().expect("no object is being called")
    }

    /// The running object's type; empty for a call that comes from the test.
    pub(super) fn own_type(&self) -> String {
        self.stack.last().map(|running| running.0.clone()).unwrap_or_default()
    }

    pub(super) fn field(&self, name: &str) -> Option<&Stored> {
        let lookup = |object: &Address| self.state.objects.get(object)?.get(name);
        lookup(self.running()).or_else(|| lookup(&(self.running().0.clone(), String::new())))
    }

    pub(super) fn object_mut(&mut self) -> &mut Object {
        let object = self.running().clone();
        if !object.1.is_empty() {
            self.changed.insert(object.clone());
        }
        self.state.objects.entry(object).or_default()
    }

    pub(super) fn first_timer(&self, due_by: i64) -> Option<(Address, Timer)> {
        let due = self.state.timers.iter().filter(|(_, timer)| timer.at <= due_by);
        due.min_by_key(|(_, timer)| timer.at).map(|((owner, _), timer)| (owner.clone(), timer.clone()))
    }

    fn code(&self, ty: &str) -> Code {
        *self.state.types.get(ty).unwrap_or_else(|| panic!("there is no type `{ty}`"))
    }
}

thread_local! {
    static CURRENT: RefCell<Option<Rc<RefCell<World>>>> = const { RefCell::new(None) };
}

/// Lends the world of the running transaction.
pub(super) fn with<R>(use_it: impl FnOnce(&mut World) -> R) -> R {
    let world = CURRENT.with_borrow(Clone::clone).expect("outside Wasm, this works only within a testing::Space");
    use_it(&mut world.borrow_mut())
}

pub(super) fn reject(message: String) -> ! {
    resume_unwind(Box::new(Failure::Rejected(message)))
}

pub(super) fn transact<R>(world: &Rc<RefCell<World>>, body: impl FnOnce() -> R) -> Result<R, Failure> {
    let before = world.borrow().state.clone();
    let outer = CURRENT.replace(Some(world.clone()));
    let outcome = catch_unwind(AssertUnwindSafe(|| {
        let result = body();
        check_invariants();
        result
    }));
    CURRENT.set(outer);
    outcome.map_err(|cause| {
        let mut world = world.borrow_mut();
        (world.state, world.old) = (before, None);
        world.stack.clear();
        world.changed.clear();
        let text = cause.downcast_ref::<String>().map(String::as_str).or(cause.downcast_ref::<&str>().copied());
        cause.downcast_ref().cloned().unwrap_or_else(|| Failure::Trapped(text.unwrap_or("panic").to_owned()))
    })
}

fn check_invariants() {
    for object in with(|world| std::mem::take(&mut world.changed)) {
        let code = with(|world| world.code(&object.0));
        if let Some(name) = enter(object, code.broken_invariant) {
            reject(format!("invariant `{name}` does not hold"));
        }
    }
}

/// Runs `body` with `object` as the running object.
pub(super) fn enter<R>(object: Address, body: impl FnOnce() -> R) -> R {
    with(|world| {
        assert!(world.stack.len() < MAX_DEPTH, "calls between objects are nested too deeply");
        world.stack.push(object);
    });
    let result = body();
    with(|world| world.stack.pop());
    result
}

/// Makes the packed call, in which an empty type means `own_type`.
pub(super) fn call(own_type: &str, list: &[u8], answer: &mut Buffer) {
    let mut items = Items(list);
    let [mut ty, id, operation]: [String; 3] = std::array::from_fn(|_| items.expect());
    assert!(!id.is_empty(), "an id cannot be empty");
    if ty.is_empty() {
        own_type.clone_into(&mut ty);
    }
    if with(|world| world.stack.iter().any(|running| running.0 == ty && running.1 == id)) {
        reject(format!("reentrant call of {operation}: {ty} {id:?} is in the middle of a call"));
    }
    let code = with(|world| world.code(&ty));
    let found = enter((ty.clone(), id), || (code.dispatch)(&operation, items, answer));
    assert!(found, "type `{ty}` has no operation `{operation}`");
}

pub(super) fn fire(owner: &Address, timer: &Timer) {
    with(|world| world.state.timers.remove(&(owner.clone(), timer.name.clone())));
    call(&owner.0, &timer.call, &mut Buffer::new());
}

pub(super) fn deploy(ty: &str, code: Code) {
    let defaults = (ty.to_owned(), String::new());
    let (old_defaults, stored): (Object, Vec<Address>) = with(|world| {
        world.state.types.insert(ty.to_owned(), code);
        let old_defaults = world.state.objects.remove(&defaults).unwrap_or_default();
        (old_defaults, world.state.objects.keys().filter(|object| object.0 == ty).cloned().collect())
    });
    enter(defaults, code.set_defaults);
    for address in stored {
        enter(address, || {
            with(|world| {
                let object = world.object_mut();
                let old = old_defaults.clone().into_iter().chain(object.clone()).collect();
                for (name, was) in code.renames {
                    if let Some(value) = object.remove(*was) {
                        object.insert((*name).to_owned(), value);
                    }
                }
                world.old = Some(old);
            });
            (code.migrate)();
            with(|world| world.old = None);
        });
    }
}
