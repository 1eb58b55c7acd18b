//! The inside of an instance: run an assignment, reset and report.

use super::fault;
use super::guest::{Guest, Shadow};
use super::initial::{Contents, InitialState};
use super::instance::{Assignment, Condition, Progress, pause};
use super::program::Template;
use crate::model::{ErrorCode, Result};
use crate::model::{Halt, Values};
use commutant_analyzer::rewrite::{self, Layout};
use commutant_analyzer::{Function, Value, ValueType};
use std::sync::Arc;
use wasmtime::error::Context as _;
use wasmtime::{AsContextMut, Caller, Func, Store, StoreContextMut, Trap, ValRaw};

#[derive(Clone)]
pub(super) struct Runner {
    template: Arc<Template>,
    instance: wasmtime::Instance,
    /// Each entry, once it has been looked up.
    functions: Vec<Option<Func>>,
}

impl Runner {
    /// Instantiates the module, and brings it to the initial state if there is a whole one.
    pub fn instantiate(store: &mut Store<Guest>, template: &Arc<Template>) -> wasmtime::Result<Runner> {
        let (instance, layout) = (template.linked.instantiate(&mut *store)?, &template.layout);
        let shadow = instance.get_memory(&mut *store, rewrite::SHADOW).context("no shadow")?;
        // SAFETY: the rewriter gives the shadow a fixed size, and its handle goes no further than this.
        store.data_mut().shadow = unsafe { Shadow::of(shadow, &*store) };
        for index in 0..layout.marks.len() {
            let memory = instance.get_memory(&mut *store, &rewrite::memory_export(index)).context("no memory")?;
            store.data_mut().memories.push(memory);
        }
        if let Some(initial) = template.source.initial.get().filter(|initial| !initial.is_partial) {
            for (index, contents) in initial.memories.iter().enumerate() {
                let memory = store.data().memories[index];
                let missing = contents.len() - memory.data_size(&*store);
                memory.grow(&mut *store, (missing / Layout::PAGE) as u64)?;
                contents.apply(memory.data_mut(&mut *store));
                set_size(store.data_mut().shadow.bytes(), index, contents.len());
            }
            store.data_mut().shadow.bytes()[layout.globals.clone()].copy_from_slice(&initial.globals);
        }
        Ok(Runner { template: template.clone(), instance, functions: vec![None; template.source.entries.len()] })
    }

    /// The loop on a fiber. It returns only when the instance is dropped.
    pub fn serve(mut self, mut store: Caller<'_, Guest>) -> wasmtime::Result<()> {
        loop {
            let outcome = self.work(&mut store.as_context_mut())?;
            store.data_mut().link.report(Progress::Done(outcome));
            pause(&mut store)?;
        }
    }

    /// Does the assignment in the mailbox, and resets the instance.
    #[inline]
    pub fn work(&mut self, store: &mut StoreContextMut<'_, Guest>) -> wasmtime::Result<Result<Values, Halt>> {
        let source = &*self.template.source;
        store.set_epoch_deadline(1);
        source.machinery.ticker.watch();
        let guest = store.data_mut();
        let outcome = match guest.link.mailbox().assignment {
            Assignment::Initialise => self.initialise(store)?,
            Assignment::Run(entry) => {
                guest.call.entry = Some(entry);
                let function = match self.functions[entry] {
                    Some(function) => function,
                    None => {
                        let function = self.entry(store, entry)?;
                        *self.functions[entry].insert(function)
                    }
                };
                run(store, function, &source.entries[entry])?
            }
        };
        let guest = store.data_mut();
        let outcome = outcome.map_err(|halt| guest.explain(halt));
        let ticks = guest.call.ticks;
        guest.call.finish(&mut guest.link);
        guest.allowance.refusal = None;
        let condition = match source.initial.get() {
            Some(initial) => reset(store, initial, &self.template.layout, ticks),
            None => Condition::Spoiled,
        };
        store.data_mut().link.mailbox().condition = condition;
        Ok(outcome)
    }

    /// Looks up an entry, and makes sure that it has the signature that `run` will assume.
    #[cold]
    fn entry(&self, store: &mut StoreContextMut<'_, Guest>, index: usize) -> wasmtime::Result<Func> {
        let function = self.instance.get_func(&mut *store, &rewrite::entry_export(index)).context("no entry")?;
        let (ty, entry) = (function.ty(&*store), &self.template.source.entries[index]);
        let results = entry.results.iter().filter(|ty| ty.width().is_some()).count();
        let counts = if entry.raw { (0, 0) } else { (entry.params.len(), results) };
        let is_numeric = ty.params().chain(ty.results()).all(|ty| ty.is_num());
        wasmtime::ensure!(is_numeric && counts == (ty.params().len(), ty.results().len()), "an entry's type is wrong");
        Ok(function)
    }

    #[cold]
    fn initialise(&self, store: &mut StoreContextMut<'_, Guest>) -> wasmtime::Result<Result<Values, Halt>> {
        let function = self.instance.get_func(&mut *store, rewrite::INITIALISE).context("no initialisation")?;
        let outcome = run(store, function, &Function::default())?;
        let layout = &self.template.layout;
        let is_partial = std::mem::take(&mut store.data_mut().shadow.bytes()[Layout::TAINT]) != 0;
        if outcome.is_ok() && self.template.source.initial.get().is_none() {
            let mut memories = Vec::new();
            for (memory, &marks) in store.data().memories.clone().into_iter().zip(&layout.marks) {
                let (bytes, guest) = memory.data_and_store_mut(&mut *store);
                memories.push(Contents::capture(bytes, &guest.shadow.bytes()[marks..]));
            }
            let guest = store.data_mut();
            let globals = guest.shadow.bytes()[layout.globals.clone()].to_vec();
            guest.link.mailbox().initial = Some(Box::new(InitialState { memories, globals, is_partial }));
        }
        Ok(outcome)
    }
}

/// Calls an entry. The outer error means that the instance is being dropped, and the world is gone.
#[inline]
fn run(
    store: &mut StoreContextMut<'_, Guest>,
    function: Func,
    entry: &Function,
) -> wasmtime::Result<Result<Values, Halt>> {
    let (mut few, mut many) = ([ValRaw::u64(0); 4], Vec::new());
    let count = entry.params.len().max(entry.results.len());
    let slots = few.get_mut(..count).unwrap_or_else(|| {
        many.resize(count, ValRaw::u64(0));
        &mut many
    });
    for (slot, arg) in slots.iter_mut().zip(store.data_mut().link.args()) {
        *slot = ValRaw::u64(arg.to_bits());
    }
    // SAFETY: there is a slot for each parameter and result, and all of them are numbers, for which any bits will do.
    if let Err(error) = unsafe { function.call_unchecked(&mut *store, &mut *slots) } {
        let guest = store.data_mut();
        if !guest.link.is_lent() {
            return Err(error);
        }
        if error.downcast_ref() == Some(&Trap::StackOverflow) {
            // The whole stack is now resident, which is too much for an idle instance.
            guest.shadow.bytes()[Layout::TAINT] = 1;
        }
        return Ok(Err(fault::halt(&error)));
    }
    let (mut values, mut slots) = (Values::new(), slots.iter());
    for &ty in &entry.results {
        let slot = if entry.raw || ty.width().is_none() { None } else { slots.next() };
        let value = match slot {
            Some(slot) => Value::from_bits(ty, bits(slot, ty)),
            None => store.data_mut().call.result.take().or_else(|| ty.width().is_none().then(|| ty.zero())),
        };
        let Some(value) = value else {
            return Ok(Err(ErrorCode::Trapped
                .error(format_args!("`{}` returned without a result", entry.name))
                .into()));
        };
        values.push(value);
    }
    Ok(Ok(values))
}

/// The bits of a slot that holds a number of type `ty`.
#[inline]
pub(super) fn bits(slot: &ValRaw, ty: ValueType) -> u64 {
    if ty.width() == Some(8) { slot.get_u64() } else { slot.get_u32().into() }
}

#[inline]
fn reset(store: &mut StoreContextMut<'_, Guest>, initial: &InitialState, layout: &Layout, ticks: u32) -> Condition {
    if store.data_mut().shadow.bytes()[Layout::TAINT] != 0 {
        return Condition::Spoiled;
    }
    for (index, contents) in initial.memories.iter().enumerate() {
        let memory = store.data().memories[index];
        let (bytes, guest) = memory.data_and_store_mut(&mut *store);
        if bytes.len() != contents.len() {
            if bytes.len() < contents.len() || !contents.can_hide(bytes.len()) {
                return Condition::Spoiled;
            } else if !layout.virtual_size {
                // Beside a long call, a new instance costs less than checking each access would.
                return if ticks <= 1 { Condition::Grown } else { Condition::Spoiled };
            }
        }
        let shadow = guest.shadow.bytes();
        set_size(shadow, index, contents.len());
        contents.restore(bytes, &mut shadow[layout.marks[index]..]);
    }
    Condition::Clean
}

#[inline]
fn set_size(shadow: &mut [u8], memory: usize, size: usize) {
    shadow[Layout::size_of(memory)..][..8].copy_from_slice(&(size as u64).to_le_bytes());
}
