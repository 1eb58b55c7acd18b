//! An instance as a coroutine.
//!
//! Unless it runs in place, an instance has one wasmtime fiber for its whole life. Starting one for each call would
//! count references to the engine on a cache line that all cores share. The outside [`resume`](Instance::resume)s the
//! fiber, and it runs until it has [`Progress`] to report:
//!
//! ```text
//! outside                           on the fiber
//! start(entry); resume  ----------> the guest runs; `map.get` gets `Halt::Wait`
//!                       <- Wait --- pause
//! world.wait().await; resume -----> `map.get` asks again; the guest returns; reset
//!                       <- Done --- pause
//! ```
//!
//! The world is lent to the fiber only for the length of one `resume`, and all awaiting happens outside.

use super::guest::{Allowance, CallState, Guest, Shadow};
use super::initial::InitialState;
use super::pool::Room;
use super::program::Template;
use super::runner::Runner;
use super::{World, fault};
use crate::model::{Attempt, Halt, Values};
use crate::model::{ErrorCode, Result};
use commutant_analyzer::Value;
use std::cell::{Cell, UnsafeCell};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::pin::Pin;
use std::ptr::NonNull;
use std::sync::Arc;
use std::task::{Context, Poll, Waker};
use wasmtime::{AsContextMut, Caller, Func, Store, UpdateDeadline};

/// What an instance is asked to do.
#[derive(Clone, Copy)]
pub(super) enum Assignment {
    Initialise,
    /// The index is into the template's entries.
    Run(usize),
}

/// Why an instance handed control back.
pub(super) enum Progress {
    Done(Result<Values, Halt>),
    /// It should let others run.
    Tick,
    /// The world said [`Halt::Wait`].
    Wait,
    /// It calls another object. These are the type, the id, the operation and the arguments.
    Call(Vec<Value>),
}

/// What became of an instance in its last assignment.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Condition {
    /// It equals the initial state.
    Clean,
    /// A short call grew its memory a little, in a way that a virtual size would have undone.
    Grown,
    Spoiled,
}

/// What the two sides pass each other.
pub(super) struct Mailbox {
    pub assignment: Assignment,
    /// The outcome of a [`Progress::Wait`] or a [`Progress::Call`].
    pub reply: Option<Attempt<Values>>,
    pub condition: Condition,
    /// What the first initialisation left.
    pub initial: Option<Box<InitialState>>,
    pub step: Option<Progress>,
    /// Set only during a `resume`.
    lent: Option<Lent>,
}

/// A call's arguments and its world.
type Lent = (NonNull<[Value]>, NonNull<dyn World>);

/// One side's handle to the mailbox.
pub(super) struct Link(Arc<UnsafeCell<Mailbox>>);

// SAFETY: both handles belong to one `Instance` and move with it. The lent pointers are to `Send` and `Sync` data.
unsafe impl Send for Link {}

impl Link {
    #[inline]
    pub fn mailbox(&mut self) -> &mut Mailbox {
        // SAFETY: only one side runs at a time. Handing over takes `&mut` of the `Instance` or of the store that owns
        // this handle, so no borrow made here lasts while the other side runs.
        unsafe { &mut *self.0.get() }
    }

    #[inline]
    pub fn report(&mut self, step: Progress) {
        self.mailbox().step = Some(step);
    }

    /// False only while the fiber unwinds because its instance is being dropped.
    pub fn is_lent(&mut self) -> bool {
        self.mailbox().lent.is_some()
    }

    #[inline]
    pub fn world(&mut self) -> &mut dyn World {
        let (_, mut world) = self.mailbox().lent.expect("the fiber runs only within `resume`");
        // SAFETY: the `resume` in progress holds the `&mut`, and this borrow ends before the fiber is suspended.
        unsafe { world.as_mut() }
    }

    #[inline]
    pub fn args(&mut self) -> &[Value] {
        let (args, _) = self.mailbox().lent.expect("the fiber runs only within `resume`");
        // SAFETY: as for `world`.
        unsafe { args.as_ref() }
    }
}

/// Dropping one in the middle of a call unwinds its fiber without running more guest code.
pub(super) struct Instance {
    body: Body,
    link: Link,
    pub calls: u32,
}

enum Body {
    /// Owns the store. It ends only with an error.
    Fiber(Pin<Box<dyn Future<Output = wasmtime::Result<()>> + Send>>),
    /// Runs on its caller's stack, and halts where it would be suspended.
    InPlace(Box<(Store<Guest>, Runner)>),
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum InstanceKind {
    Fiber,
    InPlace,
}

impl Instance {
    /// An instance that equals the template's initial state, unless that is partial or missing: then it needs initialising.
    pub fn new(template: &Arc<Template>, kind: InstanceKind) -> Result<Instance> {
        let source = &template.source;
        let mut lease = source.machinery.pools.lease(&source.share);
        // The stack, the shadow and the garbage-collected heap are the other three.
        lease.extend(Room { mappings: template.layout.marks.len() + 3, bytes: 0 })?;
        let condition = Condition::Spoiled;
        let mailbox = Mailbox {
            assignment: Assignment::Initialise,
            reply: None,
            condition,
            initial: None,
            step: None,
            lent: None,
        };
        #[expect(clippy::arc_with_non_send_sync, reason = "`Link` says why it may be sent")]
        let mailbox = Arc::new(UnsafeCell::new(mailbox));
        let guest = Guest {
            template: template.clone(),
            link: Link(mailbox.clone()),
            memories: Vec::new(),
            shadow: Shadow::empty(),
            pause: None,
            allowance: Allowance::new(lease, source.max_memory, &template.layout),
            call: CallState::default(),
        };
        let mut store = Store::new(source.machinery.compiler.engine(), guest);
        store.limiter(|guest| &mut guest.allowance);
        store.set_epoch_deadline(u32::MAX.into());
        let runner = Runner::instantiate(&mut store, template).map_err(|error| {
            store.data_mut().allowance.refusal.take().unwrap_or_else(|| match error.is::<wasmtime::Trap>() {
                true => fault::from_engine(&error),
                false => no_instance(&error),
            })
        })?;

        store.epoch_deadline_callback(|mut store| {
            Ok(if store.data_mut().tick()? { UpdateDeadline::Yield(1) } else { UpdateDeadline::Continue(1) })
        });
        if kind == InstanceKind::InPlace {
            return Ok(Instance { body: Body::InPlace(Box::new((store, runner))), link: Link(mailbox), calls: 0 });
        }
        let pause = Func::wrap_async(&mut store, |_, ()| {
            PAUSING.set(true);
            Box::new(std::future::poll_fn(|_| if PAUSING.take() { Poll::Pending } else { Poll::Ready(()) }))
        });
        store.data_mut().pause = Some(pause);
        let serve = Func::wrap(&mut store, move |caller: Caller<'_, Guest>| runner.clone().serve(caller));
        let fiber = Box::pin(async move { serve.call_async(&mut store, &[], &mut []).await });
        Ok(Instance { body: Body::Fiber(fiber), link: Link(mailbox), calls: 0 })
    }

    #[inline]
    pub fn mailbox(&mut self) -> &mut Mailbox {
        self.link.mailbox()
    }

    #[inline]
    pub fn start(&mut self, assignment: Assignment) {
        self.calls = self.calls.saturating_add(1);
        let mailbox = self.mailbox();
        (mailbox.assignment, mailbox.condition) = (assignment, Condition::Spoiled);
    }

    /// Runs the fiber until its next step. A panic on it, as of a host function, ends the call and the instance.
    #[inline]
    pub fn resume(&mut self, args: &[Value], world: &mut dyn World) -> Progress {
        // SAFETY: this only erases a lifetime, and the pointer is taken back below, also after a panic.
        let world = unsafe { std::mem::transmute::<NonNull<dyn World + '_>, NonNull<dyn World>>(world.into()) };
        self.mailbox().lent = Some((args.into(), world));
        let step = catch_unwind(AssertUnwindSafe(|| match &mut self.body {
            Body::InPlace(body) => body.1.work(&mut body.0.as_context_mut()).map(Progress::Done),
            Body::Fiber(fiber) => match fiber.as_mut().poll(&mut Context::from_waker(Waker::noop())) {
                Poll::Pending => Ok(self.link.mailbox().step.take().unwrap_or(Progress::Tick)),
                Poll::Ready(ended) => ended.and_then(|()| Err(wasmtime::Error::msg("it ended"))),
            },
        }));
        let mailbox = self.mailbox();
        mailbox.lent = None;
        let error = match step {
            Ok(Ok(step)) => return step,
            Ok(Err(error)) => no_instance(&error),
            Err(panic) => fault::trap(format_args!("the host panicked: {}", fault::panic_text(&*panic))),
        };
        mailbox.condition = Condition::Spoiled;
        Progress::Done(Err(error.into()))
    }
}

fn no_instance(cause: &wasmtime::Error) -> crate::model::Error {
    ErrorCode::Overloaded.error(format_args!("cannot make an instance: {cause:#}"))
}

thread_local! {
    /// Tells a pause's first poll, which follows at once, from its second. So the future needs no state.
    static PAUSING: Cell<bool> = const { Cell::new(false) };
}

/// Suspends the fiber until the next `resume`. It fails if the instance is dropped instead, or has no fiber.
#[inline]
pub(super) fn pause(store: &mut Caller<'_, Guest>) -> wasmtime::Result<()> {
    let Some(pause) = store.data().pause else { return Err(Halt::Wait.into()) };
    // SAFETY: the function takes and returns nothing. It is async, so it must be called on a fiber, and all callers are.
    unsafe { pause.call_unchecked(store.as_context_mut(), &mut [][..]) }
}
