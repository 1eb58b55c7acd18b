//! A loaded module, and the outside half of running a call on it.

use super::guest::Guest;
use super::init::Initialisation;
use super::initial::InitialState;
use super::instance::{Assignment, Condition, Instance, InstanceKind, Progress};
use super::pool::Pool;
use super::{Machinery, World, imports, stack};
use crate::model::{Attempt, Error, ErrorCode, Halt, Limits, Result, Stop, Values, limits};
use crate::system::{Wait, give_way};
use commutant_analyzer::rewrite::{Layout, Plan};
use commutant_analyzer::{Accessor, Analysis, Function, Import, Schema, Value};
use parking_lot::Mutex;
use std::collections::HashMap;
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};
use std::sync::{Arc, OnceLock};
use std::time::Duration;

/// An instance that grows within this many calls did not repay its making.
const FEW_CALLS: u32 = 256;
/// After this many such instances, a program is compiled again with a virtual size.
const WASTED_INSTANCES: u32 = 16;

/// What to run. The indices are into the schema's lists.
#[derive(Clone, Copy, Debug)]
pub(crate) enum EntryPoint {
    Operation(usize),
    Invariant(usize),
    Migration,
}

/// A compiled and initialised module.
pub(crate) struct Program {
    schema: Schema,
    source: Arc<Source>,
    template: Arc<Template>,
    /// For each [`InstanceKind`].
    pools: [Arc<Pool>; 2],
    /// Whether each new instance must run initialisation again, which takes a fiber.
    reinitialises: bool,
    growth: Arc<Growth>,
}

/// What a program's instances need to know, however it was compiled.
pub(super) struct Source {
    pub machinery: Arc<Machinery>,
    pub share: super::InstanceShare,
    /// With the defaults from before initialisation.
    pub schema: Schema,
    /// The operations, the invariants and the migration.
    pub entries: Vec<Function>,
    pub imports: Vec<Import>,
    pub fields_by_name: HashMap<Box<[u8]>, usize, foldhash::fast::RandomState>,
    pub max_memory: usize,
    pub initial: OnceLock<Box<InitialState>>,
    timeout: Duration,
    allowance: super::code::Allowance,
}

/// One compilation of a program.
pub(super) struct Template {
    pub source: Arc<Source>,
    pub layout: Layout,
    pub linked: wasmtime::InstancePre<Guest>,
}

/// The second compilation, for a program that grows its memory in most calls.
#[derive(Default)]
struct Growth {
    wasted: AtomicU32,
    /// Kept until it is compiled, if the program qualifies.
    plan: Mutex<Option<Plan>>,
    template: OnceLock<Arc<Template>>,
}

impl Template {
    fn compile(source: &Arc<Source>, plan: &Plan) -> Result<Arc<Template>> {
        let (module, layout) = source.machinery.compiler.compile(plan, source.allowance)?;
        let linked = imports::link(&module, source).map_err(|error| super::code::invalid("cannot link", &error))?;
        Ok(Arc::new(Template { source: source.clone(), layout, linked }))
    }
}

impl Program {
    pub(super) fn load(
        machinery: &Arc<Machinery>,
        share: &super::InstanceShare,
        analysis: &Analysis,
        limits: &Limits,
    ) -> Result<Program> {
        let mut schema = analysis.schema.clone();
        let entries = schema.operations.iter().chain(&schema.invariants).chain(&schema.migration);
        let accessors = (analysis.field_globals.iter())
            .flat_map(|&(_, field)| [Accessor::Get, Accessor::Set].map(|accessor| Import::Field(accessor, field)));
        let source = Arc::new(Source {
            machinery: machinery.clone(),
            share: share.clone(),
            schema: schema.clone(),
            entries: entries.cloned().collect(),
            imports: analysis.imports.iter().cloned().chain(accessors).collect(),
            fields_by_name: schema
                .fields
                .iter()
                .map(|field| field.name.as_bytes().into())
                .zip(0..analysis.declared_fields)
                .collect(),
            max_memory: limits.max_memory.min(limits::GUEST_MEMORY_BYTES),
            initial: OnceLock::new(),
            timeout: limits.op_timeout,
            allowance: limits.into(),
        });
        let plan = Plan {
            wasm: analysis.wasm.clone(),
            field_globals: analysis.field_globals.iter().map(|&(global, _)| global).collect(),
            entries: source.entries.iter().map(|entry| entry.export.clone()).collect(),
            max_pages: (source.max_memory / Layout::PAGE) as u32,
            virtual_size: false,
        };
        let template = Template::compile(&source, &plan)?;
        let (initial, defaults) = initialise(&template).map_err(|error| {
            let is_guests = matches!(error.code(), ErrorCode::Trapped | ErrorCode::Rejected);
            let code = if is_guests { ErrorCode::InvalidModule } else { error.code() };
            code.error(format_args!("initialisation failed: {error}"))
        })?;
        schema.fields.iter_mut().zip(defaults).for_each(|(field, default)| field.default = default);
        // With several memories, what one kept hidden would count against the others.
        let qualifies = template.layout.grows && initial.memories.len() == 1 && !initial.is_partial;
        let plan = Mutex::new(qualifies.then_some(Plan { virtual_size: true, ..plan }));
        let reinitialises = initial.is_partial;
        source.initial.get_or_init(|| initial);
        let growth = Arc::new(Growth { plan, ..Growth::default() });
        Ok(Program {
            schema,
            source,
            template,
            pools: [(); 2].map(|()| machinery.pools.add(share)),
            reinitialises,
            growth,
        })
    }

    /// The schema, with the defaults that initialisation left.
    pub(crate) fn schema(&self) -> &Schema {
        &self.schema
    }

    /// Runs one call on this stack. `args` have the parameters' types. An invariant returns its `bool`, or nothing.
    ///
    /// After [`Halt::Wait`] the call is over, and needs a fiber. What it has done to the world is the world's to undo.
    #[inline]
    pub(crate) fn run_in_place(
        &self,
        entry: EntryPoint,
        args: &[Value],
        world: &mut dyn World,
    ) -> Result<Values, Halt> {
        if self.reinitialises || !stack::has_room() {
            return Err(Halt::Wait);
        }
        let mut instance = match self.pools[InstanceKind::InPlace as usize].take() {
            Some(instance) => instance,
            None => Instance::new(self.template(), InstanceKind::InPlace)?,
        };
        instance.start(Assignment::Run(self.index(entry)));
        let step = instance.resume(args, world);
        self.release(instance, InstanceKind::InPlace);
        if let Progress::Done(outcome) = step { outcome } else { Err(Halt::Wait) }
    }

    /// As [`Program::run_in_place`], for a call that may be suspended. The future may be dropped at any point.
    pub(crate) async fn run_on_fiber(
        &self,
        entry: EntryPoint,
        args: &[Value],
        world: &mut dyn World,
    ) -> Attempt<Values> {
        let mut instance = match self.pools[InstanceKind::Fiber as usize].take() {
            Some(instance) => instance,
            None => Box::pin(self.instantiate()).await?,
        };
        let outcome = drive(&self.source, &mut instance, Assignment::Run(self.index(entry)), args, world).await;
        self.release(instance, InstanceKind::Fiber);
        outcome
    }

    #[inline]
    fn index(&self, entry: EntryPoint) -> usize {
        match entry {
            EntryPoint::Operation(index) => index,
            EntryPoint::Invariant(index) => self.schema.operations.len() + index,
            EntryPoint::Migration => self.schema.operations.len() + self.schema.invariants.len(),
        }
    }

    fn template(&self) -> &Arc<Template> {
        self.growth.template.get().unwrap_or(&self.template)
    }

    #[inline]
    fn release(&self, mut instance: Instance, kind: InstanceKind) {
        if instance.mailbox().condition == Condition::Clean {
            self.pools[kind as usize].put(instance);
        } else {
            self.discard(instance);
        }
    }

    /// Takes an idle instance of either kind out of its pool.
    pub(super) fn take_idle(&self) -> Option<Instance> {
        self.pools.iter().find_map(|pool| pool.take_any())
    }

    #[cfg(test)]
    pub(super) fn pools(&self) -> &[Arc<Pool>] {
        &self.pools
    }

    /// Switches to a virtual size now, if the program qualifies.
    #[cfg(test)]
    pub(super) fn use_virtual_size(&self) -> bool {
        while self.take_idle().is_some() {}
        let template = self.growth.plan.lock().take().map(|plan| Template::compile(&self.source, &plan).unwrap());
        template.is_some_and(|template| self.growth.template.set(template).is_ok())
    }

    async fn instantiate(&self) -> Attempt<Instance> {
        let source = &*self.source;
        let mut instance = Instance::new(self.template(), InstanceKind::Fiber)?;
        if self.reinitialises {
            let mut world = Initialisation::new(&source.schema.fields, source.timeout, false);
            drive(source, &mut instance, Assignment::Initialise, &[], &mut world).await?;
            if instance.mailbox().condition != Condition::Clean {
                return Err(ErrorCode::Overloaded
                    .error("initialisation could not get the memory that it had at deploy")
                    .into());
            }
        }
        Ok(instance)
    }

    #[cold]
    fn discard(&self, mut instance: Instance) {
        let is_wasted = instance.mailbox().condition == Condition::Grown && instance.calls < FEW_CALLS;
        if is_wasted
            && self.growth.wasted.fetch_add(1, Relaxed) >= WASTED_INSTANCES
            && let Some(plan) = self.growth.plan.lock().take()
        {
            // Calls go on meanwhile, and if this fails they go on as they are.
            let (source, growth) = (self.source.clone(), self.growth.clone());
            _ = crate::system::spawn("compile", move || match Template::compile(&source, &plan) {
                Ok(template) => _ = growth.template.set(template),
                Err(error) if error.is_retryable() => *growth.plan.lock() = Some(plan),
                Err(error) => tracing::warn!("a module cannot be given a virtual size: {error}"),
            });
        }
    }
}

impl Drop for Program {
    fn drop(&mut self) {
        // The thread that trims may be holding the pool.
        while self.take_idle().is_some() {}
    }
}

/// Initialises a first instance on this thread, and returns what it left.
fn initialise(template: &Arc<Template>) -> Result<(Box<InitialState>, Vec<Value>)> {
    let mut world = Initialisation::new(&template.source.schema.fields, template.source.timeout, true);
    let mut instance = Instance::new(template, InstanceKind::Fiber)?;
    drive(&template.source, &mut instance, Assignment::Initialise, &[], &mut world).wait().map_err(Stop::into_error)?;
    let initial = instance.mailbox().initial.take();
    Ok((initial.ok_or_else(|| Error::new(ErrorCode::Trapped, "it left no initial state"))?, world.values))
}

/// Serves the steps of an instance on a fiber until it is done.
async fn drive(
    source: &Source,
    instance: &mut Instance,
    assignment: Assignment,
    args: &[Value],
    world: &mut dyn World,
) -> Attempt<Values> {
    instance.start(assignment);
    loop {
        match instance.resume(args, world) {
            Progress::Done(Ok(values)) => return Ok(values),
            Progress::Done(Err(Halt::Stop(stop))) => return Err(stop),
            Progress::Done(Err(Halt::Wait)) => {
                return Err(super::fault::trap("a field was not ready for its call").into());
            }
            Progress::Wait => instance.mailbox().reply = Some(world.wait().await.map(|()| Values::new())),
            Progress::Call(list) => instance.mailbox().reply = Some(world.call(imports::target(&list)).await),
            Progress::Tick => give_way().await,
        }
        // The ticker may have gone to sleep meanwhile.
        source.machinery.ticker.watch();
    }
}
