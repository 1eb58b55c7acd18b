//! The host's side of a running instance: what lives in its store, its limits and its ticks.

use super::fault;
use super::instance::{Link, Progress};
use super::output::Output;
use super::pool::{Room, RoomLease};
use super::program::Template;
use crate::model::{Error, ErrorCode, Halt, Result, Stop, limits};
use commutant_analyzer::Value;
use commutant_analyzer::rewrite::Layout;
use std::ptr::NonNull;
use std::sync::Arc;
use wasmtime::{AsContext, Func, Memory};

const KEPT_BUFFER_BYTES: usize = 4096;

/// The data of an instance's store.
pub(super) struct Guest {
    pub template: Arc<Template>,
    pub link: Link,
    /// The module's own memories.
    pub memories: Vec<Memory>,
    pub shadow: Shadow,
    /// The function that suspends the instance, if it has a fiber.
    pub pause: Option<Func>,
    pub allowance: Allowance,
    pub call: CallState,
}

/// What lasts for one call.
#[derive(Default)]
pub(super) struct CallState {
    /// The index of the running entry. `None` in initialisation.
    pub entry: Option<usize>,
    pub result: Option<Value>,
    /// The last answer that did not fit, for `take`.
    pub answer: Vec<u8>,
    /// Room in which to pack a list.
    pub list: Vec<u8>,
    pub output: Output,
    /// Nanoseconds that WASI's clock has been moved on by sleeping.
    pub slept: u64,
    /// The generator for when the world gives no random bytes.
    pub fixed_random: u64,
    /// The ticker's count when an import last looked, unless a tick has been dealt with since.
    pub last_tick: Option<u64>,
    pub ticks: u32,
}

impl CallState {
    /// Forgets the call that has ended, and logs its unfinished lines. Small buffers stay allocated.
    #[inline]
    pub fn finish(&mut self, link: &mut Link) {
        let CallState { entry, result, answer, list, output, slept, fixed_random, last_tick, ticks } = self;
        (*entry, *result, *slept, *fixed_random, *last_tick, *ticks) = (None, None, 0, 0, None, 0);
        for buffer in [answer, list] {
            buffer.clear();
            if buffer.capacity() > KEPT_BUFFER_BYTES {
                buffer.shrink_to(KEPT_BUFFER_BYTES);
            }
        }
        if !output.is_empty() {
            std::mem::take(output).finish(link.world());
        }
    }
}

impl Guest {
    /// Checks the time, and tells whether to suspend the instance so that others have a turn.
    pub fn tick(&mut self) -> Result<bool, Halt> {
        self.call.ticks = self.call.ticks.saturating_add(1);
        self.call.last_tick = None;
        self.template.source.machinery.ticker.watch();
        match self.link.world().tick() {
            Err(Halt::Wait) if self.pause.is_some() => self.link.report(Progress::Tick),
            outcome => return outcome.map(|()| false),
        }
        Ok(true)
    }

    /// Adds to a trap what led up to it.
    #[cold]
    pub fn explain(&mut self, halt: Halt) -> Halt {
        let error = match halt {
            Halt::Stop(Stop::Fail(error)) if error.code() == ErrorCode::Trapped => error,
            other => return other,
        };
        let words = self.call.output.last_words().map(|words| format!("; it wrote: {words}")).unwrap_or_default();
        match self.allowance.refusal.take() {
            Some(refusal) => refusal.code().error(format_args!("{refusal}, and then: {error}{words}")).into(),
            None => fault::trap(format_args!("{error}{words}")).into(),
        }
    }
}

/// The bytes of the shadow memory, which imports need beside those of memory 0.
pub(super) struct Shadow(NonNull<[u8]>);

// SAFETY: it points into the store that owns it, and moves between threads only with that store.
unsafe impl Send for Shadow {}

impl Shadow {
    pub fn empty() -> Shadow {
        Shadow(NonNull::from(&mut [][..]))
    }

    /// # Safety
    /// The memory must have a fixed size and be reached in no other way, and the result must be kept in its store.
    pub unsafe fn of(memory: Memory, store: impl AsContext) -> Shadow {
        let base = NonNull::new(memory.data_ptr(&store));
        base.map_or(Shadow::empty(), |base| Shadow(NonNull::slice_from_raw_parts(base, memory.data_size(&store))))
    }

    #[inline]
    pub fn bytes(&mut self) -> &mut [u8] {
        // SAFETY: a memory that cannot grow never moves. This borrow is one of the store, so no guest code runs.
        unsafe { self.0.as_mut() }
    }
}

/// What an instance may still allocate.
pub(super) struct Allowance {
    lease: RoomLease,
    max_memory: usize,
    /// Over all its memories and its garbage-collected heap.
    bytes: usize,
    table_entries: usize,
    /// Why something could not grow during this call.
    pub refusal: Option<Error>,
}

impl Allowance {
    pub fn new(lease: RoomLease, max_memory: usize, layout: &Layout) -> Allowance {
        let (bytes, table_entries) = (max_memory + layout.bytes, limits::TABLE_ENTRIES);
        Allowance { lease, max_memory, bytes, table_entries, refusal: None }
    }

    /// A guest is told of its own limits. What others hold ends its call instead, so that guests stay deterministic.
    fn decide(&mut self, outcome: Result<()>) -> wasmtime::Result<bool> {
        let Err(error) = outcome else { return Ok(true) };
        self.refusal = Some(error.clone());
        if error.code() == ErrorCode::Overloaded { Err(error.into()) } else { Ok(false) }
    }
}

impl wasmtime::ResourceLimiter for Allowance {
    fn memory_growing(&mut self, current: usize, desired: usize, maximum: Option<usize>) -> wasmtime::Result<bool> {
        let more = desired - current;
        let outcome = if maximum.is_some_and(|maximum| desired > maximum) {
            return Ok(false);
        } else if more > self.bytes {
            let limit = self.max_memory >> 10;
            Err(ErrorCode::LimitExceeded
                .error(format_args!("the module asked for more than its {limit} KiB of memory")))
        } else {
            self.lease.extend(Room { mappings: 0, bytes: more }).map(|()| self.bytes -= more)
        };
        self.decide(outcome)
    }

    fn table_growing(&mut self, current: usize, desired: usize, maximum: Option<usize>) -> wasmtime::Result<bool> {
        let more = desired - current;
        let outcome = if maximum.is_some_and(|maximum| desired > maximum) {
            return Ok(false);
        } else if more > self.table_entries {
            let limit = limits::TABLE_ENTRIES;
            Err(ErrorCode::LimitExceeded.error(format_args!("the module asked for more than {limit} table entries")))
        } else {
            let bytes = more * size_of::<usize>();
            self.lease.extend(Room { mappings: 0, bytes }).map(|()| self.table_entries -= more)
        };
        self.decide(outcome)
    }
}
