//! The functions that a guest imports, as `docs/modules.md` defines them.
//!
//! Each is a plain function of a [`Host`]. One that must wait returns [`Halt::Wait`] before it has changed anything;
//! the instance is then suspended, and the function runs again from its start. Without a fiber, that ends the call.

mod commutant;
mod env;
mod fields;
mod memory;
mod wasi;

pub(super) use commutant::target;

use super::guest::{CallState, Guest};
use super::instance::{Link, Progress, pause};
use super::program::Source;
use super::runner::bits;
use crate::model::Result;
use crate::model::{Halt, Values};
use commutant_analyzer::{Accessor, Import, Locking, Value, ValueType};
use memory::Memory;
use std::mem::MaybeUninit;
use wasmtime::error::Context as _;
use wasmtime::{AsContextMut, Caller, FuncType, InstancePre, Linker, Module, ValRaw};

/// An import's parameters, and room for its result.
type Slots = [MaybeUninit<ValRaw>];

/// The bits of an import's result. They are ignored if it has none.
type Answer = Result<u64, Halt>;

/// The length that stands for "absent".
const ABSENT: u64 = u32::MAX as u64;

/// What an import works with.
struct Host<'a> {
    source: &'a Source,
    memory: Memory<'a>,
    link: &'a mut Link,
    call: &'a mut CallState,
    params: std::slice::Iter<'a, MaybeUninit<ValRaw>>,
    /// The results of the call to another object that this import asked for.
    reply: Option<Values>,
    has_fiber: bool,
}

impl Host<'_> {
    /// Takes the next parameter, which is a number of this type.
    #[inline]
    fn param(&mut self, ty: ValueType) -> u64 {
        // SAFETY: `ValRaw` is a union, and the analyzer has checked that the import has a parameter of this type here.
        self.params.next().map_or(0, |slot| bits(unsafe { slot.assume_init_ref() }, ty))
    }

    #[inline]
    fn u32(&mut self) -> u32 {
        self.param(ValueType::U32) as u32
    }

    #[inline]
    fn i64(&mut self) -> i64 {
        self.param(ValueType::I64) as i64
    }

    /// Takes a pointer and a length.
    #[inline]
    fn span(&mut self) -> (u32, u32) {
        (self.u32(), self.u32())
    }

    /// Takes a pointer and a capacity, and answers there if the bytes fit. Otherwise they are kept for `take`.
    #[inline]
    fn answer(&mut self, bytes: &[u8]) -> Answer {
        let (pointer, capacity) = self.span();
        if bytes.len() <= capacity as usize {
            self.memory.write(pointer, bytes)?;
        } else {
            memory::check_size("an answer", bytes.len(), crate::model::limits::TRANSACTION_BYTES)?;
            bytes.clone_into(&mut self.call.answer);
        }
        Ok(bytes.len() as u64)
    }

    fn answer_list<'v>(&mut self, values: impl IntoIterator<Item = &'v Value>) -> Answer {
        let mut list = std::mem::take(&mut self.call.list);
        list.clear();
        for value in values {
            memory::check_size("an answer", list.len() + value.byte_len(), crate::model::limits::TRANSACTION_BYTES)?;
            value.pack(&mut list);
        }
        let answer = self.answer(&list);
        self.call.list = list;
        answer
    }
}

/// Links a rewritten module, whose imports' names start with their positions.
pub(super) fn link(module: &Module, source: &Source) -> wasmtime::Result<InstancePre<Guest>> {
    let mut linker = Linker::new(module.engine());
    for declared in module.imports() {
        let name = declared.name();
        let ty = declared.ty().func().cloned().with_context(|| format!("the import {name:?} is not a function"))?;
        let position: usize = name.split(' ').next().unwrap_or_default().parse()?;
        let import = source.imports.get(position).context("an import has no meaning")?;
        let mut definition = Definition { linker: &mut linker, module: declared.module(), name, ty };
        let is_direct =
            |field: usize| source.schema.locking == Locking::Scan && source.schema.fields[field].ty.width().is_some();
        match *import {
            Import::Field(Accessor::Get, field) if is_direct(field) => definition.raw(move |mut store, slots| {
                let value = store.data_mut().link.world().get(field)?;
                slots[0].write(ValRaw::u64(value.to_bits()));
                Ok(())
            }),
            Import::Field(Accessor::Set, field) if is_direct(field) => {
                let ty = source.schema.fields[field].ty;
                definition.raw(move |mut store, slots| {
                    // SAFETY: the one parameter is a number of the field's type.
                    let value = fields::number(ty, bits(unsafe { slots[0].assume_init_ref() }, ty));
                    Ok(store.data_mut().link.world().set(field, &value)?)
                })
            }
            Import::Field(accessor, field) => definition.host(move |host| fields::named(host, accessor, field)),
            Import::ByName(accessor) => definition.host(move |host| fields::by_name(host, accessor)),
            Import::Host(function) => definition.host(move |host| commutant::granted(host, function)),
            Import::Commutant(name) => definition.host(commutant::function(name).context(name)?),
            Import::Env(name) => definition.host(env::function(name).context(name)?),
            Import::Wasi(name) => definition.host(wasi::function(name)),
        }?;
    }
    linker.instantiate_pre(module)
}

struct Definition<'a> {
    linker: &'a mut Linker<Guest>,
    module: &'a str,
    name: &'a str,
    ty: FuncType,
}

impl Definition<'_> {
    fn raw(
        &mut self,
        function: impl Fn(Caller<'_, Guest>, &mut Slots) -> wasmtime::Result<()> + Send + Sync + 'static,
    ) -> wasmtime::Result<()> {
        let (params, results) = (self.ty.params(), self.ty.results());
        wasmtime::ensure!(
            results.len() <= 1 && params.chain(results).all(|ty| ty.is_num()),
            "an import's type is wrong"
        );
        // SAFETY: all the values are numbers, for which any bits will do, and each function writes its one result.
        unsafe { self.linker.func_new_unchecked(self.module, self.name, self.ty.clone(), function) }.map(drop)
    }

    fn host(&mut self, function: impl Fn(&mut Host) -> Answer + Send + Sync + 'static) -> wasmtime::Result<()> {
        self.raw(move |store, slots| invoke(store, slots, &function))
    }
}

fn invoke(
    mut store: Caller<'_, Guest>,
    slots: &mut Slots,
    function: &dyn Fn(&mut Host) -> Answer,
) -> wasmtime::Result<()> {
    // The engine looks for ticks only in loops and calls of guest code, and imports can be slow without either.
    let guest = store.data_mut();
    let now = guest.template.source.machinery.ticker.watch();
    if guest.call.last_tick.replace(now).is_some_and(|last| last != now) {
        if guest.tick()? {
            pause(&mut store)?;
        }
        store.as_context_mut().set_epoch_deadline(1);
    }
    let mut reply = None;
    loop {
        let (bytes, guest) = match store.data().memories.first() {
            Some(&memory) => memory.data_and_store_mut(&mut store),
            None => (&mut [][..], store.data_mut()),
        };
        let Guest { template, link, shadow, call, pause: fiber, .. } = guest;
        let has_fiber = fiber.is_some();
        let memory = Memory::new(bytes, shadow.bytes(), &template.layout);
        let mut host = Host { source: &template.source, memory, link, call, params: slots.iter(), reply, has_fiber };
        match function(&mut host) {
            Ok(result) => {
                if let Some(slot) = slots.first_mut() {
                    slot.write(ValRaw::u64(result));
                }
                return Ok(());
            }
            Err(Halt::Wait) if has_fiber => _ = link.mailbox().step.get_or_insert(Progress::Wait),
            Err(halt) => return Err(halt.into()),
        }
        pause(&mut store)?;
        reply = store.data_mut().link.mailbox().reply.take().transpose().map_err(Halt::Stop)?;
    }
}
