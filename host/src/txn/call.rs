//! The way of one call: resolve it, admit it by its static vector, load its fields, run it, downgrade.

use super::clock::Deadline;
use super::frame::{Frame, Role};
use super::{Access, Admission, Context, Resolved, Txn, Way};
use crate::catalog::{Plan, StoredType, Version};
use crate::model::{Attempt, Bound, Call, Error, ErrorCode, Halt, Named, Replies, Reply, Result, Retry, Stop, Values};
use crate::model::{bind_values, limits};
use crate::monitor::{Control, Want};
use crate::sandbox::{EntryPoint, Target};
use commutant_analyzer::{Function, Mode, Value, Vector};
use smallvec::SmallVec;

/// The type, the id and the operation of a call. The operation `_timers` stands for setting or cancelling a timer.
pub(crate) type CallName = [String; 3];

/// What a call inherits from the one that made it.
#[derive(Clone, Copy)]
pub(super) struct Parent {
    pub depth: usize,
    /// The first of the time limits of the calls above it, which its own running counts towards too.
    pub deadline: Deadline,
}

impl Parent {
    pub const NONE: Parent = Parent { depth: 0, deadline: Deadline::NONE };
}

/// A function that has been admitted to an object.
#[derive(Clone, Copy)]
pub(super) struct Run<'a> {
    pub object: usize,
    pub version: &'a Version,
    pub function: &'a Function,
    pub plan: &'a Plan,
    pub entry: EntryPoint,
    pub role: Role<'a>,
    pub parent: Parent,
}

/// A call's results, and its dynamic vector.
pub(super) type Ran = (Values, Vector);

impl Txn {
    /// Runs one call that a client or a timer made.
    pub async fn call(&mut self, cx: Context<'_>, call: &Call<'_>) -> Attempt<Reply> {
        let resolved = self.until(cx, |txn| txn.resolve(cx, &call.ty, &call.id, &call.op)).await?;
        let args = call.args.bind(resolved.function())?;
        let run = self.until(cx, |txn| txn.enter(cx, resolved, &call.id, Parent::NONE)).await?;
        self.run_top(cx, &run, &args, call.explain).await
    }

    /// Runs the calls of a one-shot transaction, on a snapshot if they only read. Otherwise their objects are locked
    /// first, in one global order, so that two such transactions cannot deadlock over them.
    pub async fn call_all(&mut self, cx: Context<'_>, calls: &[Call<'_>]) -> Attempt<Replies> {
        self.read_if_possible(cx, calls).await?;
        let mut steps: SmallVec<[(Resolved<'_>, Bound<'_>); 2]> = SmallVec::new();
        for call in calls {
            self.check_room(steps.len())?;
            let resolved = self.until(cx, |txn| txn.resolve(cx, &call.ty, &call.id, &call.op)).await?;
            steps.push((resolved, call.args.bind(resolved.function())?));
            self.clock.pace(cx).await;
        }
        let is_reader = matches!(self.admission, Admission::Snapshot(_));
        let mut later = Vec::new();
        if !is_reader && calls.len() > 1 {
            later = Box::pin(self.reserve(cx, calls, &steps)).await?;
        }
        let mut replies = Replies::with_capacity(calls.len());
        for ((resolved, args), call) in steps.iter().zip(calls) {
            let run = self.until(cx, |txn| txn.enter(cx, *resolved, &call.id, Parent::NONE)).await?;
            self.objects[run.object].reserved = later.pop().unwrap_or_default();
            replies.push(self.run_top(cx, &run, args, call.explain).await?);
            if is_reader {
                self.forget_unlocked();
            }
            self.clock.pace(cx).await;
        }
        Ok(replies)
    }

    /// Locks what all the calls need. Returns for each, from the last to the first, what later ones need on its object.
    async fn reserve(
        &mut self,
        cx: Context<'_>,
        calls: &[Call<'_>],
        steps: &[(Resolved<'_>, Bound<'_>)],
    ) -> Attempt<Vec<Vector>> {
        let mut join = |((resolved, _), call): (&(Resolved<'_>, _), &Call<'_>)| {
            self.join(cx.space, &resolved.version.ty, Some(resolved.pin), &call.id)
        };
        let objects: SmallVec<[usize; 4]> = steps.iter().zip(calls).map(&mut join).collect();
        let (mut order, mut later) = (SmallVec::<[(usize, u32); 4]>::new(), Vec::with_capacity(steps.len()));
        for ((resolved, _), &object) in steps.iter().zip(&objects).rev() {
            let reserved = &mut self.objects[object].reserved;
            if reserved.is_empty() {
                order.push((object, resolved.plan().label));
            }
            later.push(reserved.clone());
            reserved.join(resolved.plan().claim());
        }
        order.sort_unstable_by(|a, b| self.objects[a.0].cached.rank().cmp(&self.objects[b.0].cached.rank()));
        for (object, label) in order {
            let want = Want::Fields(self.objects[object].reserved.clone());
            self.until(cx, |txn| txn.acquire(cx, object, label, &want)).await?;
        }
        Ok(later)
    }

    /// Checks that there is room for one more call after `pending` others.
    #[inline]
    fn check_room(&self, pending: usize) -> Result<()> {
        if self.used.calls + pending >= limits::TRANSACTION_CALLS {
            let most = limits::TRANSACTION_CALLS;
            return Err(ErrorCode::LimitExceeded.error(format_args!("a transaction may make at most {most} calls")));
        }
        Ok(())
    }

    /// Admits a call to its object by its static vector.
    #[inline(always)]
    pub(super) fn enter<'a>(
        &mut self,
        cx: Context<'_>,
        resolved: Resolved<'a>,
        id: &str,
        parent: Parent,
    ) -> Result<Run<'a>, Halt> {
        self.check_room(0)?;
        let (Resolved { pin, version, operation }, function, plan) = (resolved, resolved.function(), resolved.plan());
        let object = self.join(cx.space, &version.ty, Some(pin), id);
        if self.objects[object].busy {
            return Err(reentrant(&version.ty.name, id, &function.name).into());
        }
        self.acquire(cx, object, plan.label, &plan.want)?;
        self.used.calls += 1;
        Ok(Run {
            object,
            version,
            function,
            plan,
            entry: EntryPoint::Operation(operation),
            role: Role::Operation,
            parent,
        })
    }

    /// Resolves and admits a call that a guest makes.
    #[inline]
    fn enter_nested<'a>(
        &mut self,
        cx: Context<'a>,
        &Target { ty, id, op, args }: &Target<'a>,
        parent: Parent,
    ) -> Result<(Run<'a>, Bound<'a>), Halt> {
        if parent.depth >= limits::CALL_DEPTH {
            let most = limits::CALL_DEPTH;
            let refusal = format_args!("calls between objects may nest at most {most} deep");
            return Err(ErrorCode::LimitExceeded.error(refusal).into());
        }
        let resolved = self.resolve(cx, ty, id, op)?;
        // It is a guest that passed the limit, and not the client's request.
        let args = bind_values(args, resolved.function()).map_err(|error| match error.code() {
            ErrorCode::TooLarge => ErrorCode::LimitExceeded.error(error),
            _ => error,
        })?;
        self.note_nested_call([ty, id, op]);
        Ok((self.enter(cx, resolved, id, parent)?, args))
    }

    /// Runs a call that a guest on a fiber makes.
    pub(super) async fn call_nested(&mut self, cx: Context<'_>, target: Target<'_>, parent: Parent) -> Attempt<Values> {
        let (run, args) = self.until(cx, |txn| txn.enter_nested(cx, &target, parent)).await?;
        Ok(self.run(cx, &run, &args).await?.0)
    }

    /// Runs a call that a guest makes in place. If it needs a fiber, so does its caller.
    #[inline]
    pub(super) fn call_in_place(
        &mut self,
        cx: Context<'_>,
        target: Target<'_>,
        parent: Parent,
    ) -> Result<Values, Halt> {
        let (run, args) = self.enter_nested(cx, &target, parent)?;
        Ok(self.run_in_place(cx, &run, &args)?.0)
    }

    /// From now on, notes the calls that guests make.
    pub fn note_nested_calls(&mut self) {
        self.extras().nested = Some(Default::default());
    }

    #[inline]
    pub(super) fn note_nested_call(&mut self, name: [&str; 3]) {
        if let Some(nested) = self.extras.as_mut().and_then(|extras| extras.nested.as_mut()) {
            nested.insert(name.map(String::from));
        }
    }

    pub fn take_nested_calls(&mut self) -> impl Iterator<Item = CallName> + use<> {
        self.extras().nested.take().into_iter().flatten()
    }

    async fn run_top(&mut self, cx: Context<'_>, run: &Run<'_>, args: &[Value], explain: bool) -> Attempt<Reply> {
        self.clock.start_call();
        let ran = self.run(cx, run, args).await;
        self.reply(run, ran, explain)
    }

    /// Ends a call that no guest made.
    #[inline(always)]
    pub(super) fn reply(&mut self, run: &Run<'_>, ran: Attempt<Ran>, explain: bool) -> Attempt<Reply> {
        match (&self.admission, &ran) {
            (Admission::Snapshot(_), Ok(_)) => run.plan.as_reader.passed(),
            (Admission::Snapshot(_), Err(Stop::Retry(Retry::Writes | Retry::NeedsLocks))) => {
                run.plan.as_reader.failed()
            }
            _ => {}
        }
        let (values, dynamic) = ran?;
        self.spend(values.iter().map(Value::byte_len).sum())?;
        Ok(Reply::new(values, explain.then(|| named(run.version, &dynamic))))
    }

    /// Runs a function in place if it can, and otherwise on a fiber.
    #[inline]
    pub(super) async fn run(&mut self, cx: Context<'_>, run: &Run<'_>, args: &[Value]) -> Attempt<Ran> {
        self.until(cx, |txn| txn.preload(cx, run.object, &run.plan.loads)).await?;
        if cx.space.runtime.ways.has(Way::InPlace) && run.plan.in_place.says_try() {
            let savepoint = self.savepoint();
            self.clock.start_in_place();
            let ran = match self.run_in_place(cx, run, args) {
                Ok(ran) => Some(Ok(ran)),
                Err(Halt::Stop(stop)) => Some(Err(stop)),
                Err(Halt::Wait) => None,
            };
            if let Some(ran) = ran {
                run.plan.in_place.passed();
                self.keep(savepoint);
                return ran;
            }
            run.plan.in_place.failed();
            self.roll_back(savepoint);
        }
        Box::pin(self.run_on_fiber(cx, run, args)).await
    }

    /// Runs a function in a transaction that would rather start again than wait.
    #[inline(always)]
    pub(super) fn run_at_once(&mut self, cx: Context<'_>, run: &Run<'_>, args: &[Value]) -> Attempt<Ran> {
        self.run_in_place(cx, run, args).map_err(Halt::without_waiting)
    }

    #[inline]
    fn run_in_place(&mut self, cx: Context<'_>, run: &Run<'_>, args: &[Value]) -> Result<Ran, Halt> {
        self.preload(cx, run.object, &run.plan.loads)?;
        let mut frame = self.frame(cx, run, true);
        let values = run.version.program.run_in_place(run.entry, args, &mut frame);
        let ran = frame.end(values);
        self.used.calls_in_place += usize::from(matches!(run.role, Role::Operation));
        ran
    }

    async fn run_on_fiber(&mut self, cx: Context<'_>, run: &Run<'_>, args: &[Value]) -> Attempt<Ran> {
        // What the try in place lacked is waited for here, where that takes no instance.
        self.wait(cx).await?;
        self.clock.pace(cx).await;
        cx.space.runtime.ways.add(Way::Fiber, matches!(run.role, Role::Operation).into());
        let mut frame = self.frame(cx, run, false);
        let values = run.version.program.run_on_fiber(run.entry, args, &mut frame).await;
        frame.end(values)
    }

    #[inline(always)]
    fn frame<'a>(&'a mut self, cx: Context<'a>, run: &'a Run<'a>, is_in_place: bool) -> Frame<'a> {
        self.objects[run.object].busy = true;
        // An invariant and a migration have the object to themselves.
        let locking = matches!(run.role, Role::Operation) && cx.space.runtime.control != Control::Object;
        Frame::new(Access::new(self, cx, run.object, run.plan.label, run.plan.claim(), locking), run, is_in_place)
    }

    /// Runs a type's migration on one object. Nobody else may be writing to the type.
    pub async fn convert(&mut self, cx: Context<'_>, ty: &str, id: &str, old: &StoredType) -> Attempt<()> {
        let (version, object) = self.find(cx, ty, id).await?;
        let Some((function, plan)) = version.schema().migration.as_ref().zip(version.migration.as_ref()) else {
            return Ok(());
        };
        let (entry, role) = (EntryPoint::Migration, Role::Migration(old));
        self.clock.start(cx);
        self.run(cx, &Run { object, version, function, plan, entry, role, parent: Parent::NONE }, &[]).await.map(drop)
    }
}

#[cold]
fn reentrant(ty: &str, id: &str, op: &str) -> Error {
    ErrorCode::Rejected.error(format_args!("reentrant call of {op}: {ty} {id:?} is in the middle of a call"))
}

#[cold]
fn named(version: &Version, vector: &Vector) -> Named<Mode> {
    version.named(vector).map(|(name, mode)| (name.to_owned(), mode)).collect()
}
