//! Learns what scripts declare, by initialising the engine with them. Their errors show here, at the build.
//!
//! The host's own sandbox cannot do this, since it wants the manifest first. This one gives the scripts no more.

use crate::Limits;
use crate::api::code_cache::{CodeCache, CodeKey};
use anyhow::{Context, anyhow};
use std::collections::HashMap;
use std::sync::mpsc::{self, RecvTimeoutError};
use wasmtime::{Caller, Config, Engine, Extern, Func, Instance, Module, OptLevel, Store, Trap, Val, format_err};

#[derive(serde::Deserialize)]
#[serde(rename_all = "camelCase")]
pub(super) struct Description {
    pub manifest: Vec<serde_json::Value>,
    /// By the engine's slot.
    pub host_functions: Vec<String>,
}

struct State {
    limits: wasmtime::StoreLimits,
    /// What the top level has assigned, which it may read again.
    fields: HashMap<Vec<u8>, Vec<u8>>,
    /// The last answer that did not fit, and in the end the description.
    result: Vec<u8>,
}

pub(super) fn describe(cache: &CodeCache, wasm: &[u8], scripts: &[u8]) -> anyhow::Result<Description> {
    let limits = Limits::default();
    let engine =
        Engine::new(Config::new().cranelift_opt_level(OptLevel::None).epoch_interruption(true)).map_err(plain)?;
    let module = compile(cache, &engine, wasm).map_err(plain)?;
    let memory_limit = wasmtime::StoreLimitsBuilder::new().memory_size(limits.max_memory).build();
    let mut store = Store::new(&engine, State { limits: memory_limit, fields: HashMap::new(), result: Vec::new() });
    store.limiter(|state| &mut state.limits);
    store.set_epoch_deadline(1);

    let (_running, ended) = mpsc::channel::<()>();
    std::thread::spawn(move || {
        if ended.recv_timeout(limits.op_timeout) == Err(RecvTimeoutError::Timeout) {
            engine.increment_epoch();
        }
    });
    run(&mut store, &module, scripts).map_err(|error| match error.downcast_ref() {
        Some(Trap::Interrupt) => anyhow!("the scripts' top level ran for more than {:?}", limits.op_timeout),
        _ => plain(error),
    })?;
    serde_json::from_slice(&store.data().result).context("the project's SDK does not suit this version of commutant")
}

/// Leaves out the engine's backtrace, which means nothing to the script's author.
fn plain(error: wasmtime::Error) -> anyhow::Error {
    anyhow!("{}", error.root_cause())
}

fn compile(cache: &CodeCache, engine: &Engine, wasm: &[u8]) -> wasmtime::Result<Module> {
    let key = CodeKey::of((wasm, engine.precompile_compatibility_hash()));
    // SAFETY: the cache's checksum shows that these are the bytes that `Module::serialize` gave for this key.
    if let Some(module) = cache.get(&key).and_then(|code| unsafe { Module::deserialize(engine, code) }.ok()) {
        return Ok(module);
    }
    let module = Module::from_binary(engine, wasm)?;
    cache.put(&key, &module.serialize()?);
    Ok(module)
}

fn run(store: &mut Store<State>, module: &Module, scripts: &[u8]) -> wasmtime::Result<()> {
    let mut imports = Vec::new();
    for import in module.imports() {
        let (from, name) = (import.module().to_owned(), import.name().to_owned());
        let signature = import.ty().func().cloned().ok_or_else(|| format_err!("the import {name} is no function"))?;
        imports.push(Extern::Func(Func::new(&mut *store, signature, move |caller, params, results| {
            let answer = answer(caller, &from, &name, params)?;
            results.fill(Val::I32(answer));
            Ok(())
        })));
    }
    let instance = Instance::new(&mut *store, module, &imports)?;
    let memory = instance.get_memory(&mut *store, "memory").ok_or_else(|| format_err!("the engine has no memory"))?;
    let end = memory.data_size(&*store);
    memory.grow(&mut *store, super::attach::pages(scripts))?;
    memory.write(&mut *store, end, scripts)?;
    for export in ["_initialize", "_describe"] {
        instance.get_typed_func::<(), ()>(&mut *store, export)?.call(&mut *store, ())?;
    }
    Ok(())
}

/// Stands in for the imports that work during initialisation. Values matter little: the deploy runs it all again.
fn answer(mut caller: Caller<State>, from: &str, name: &str, params: &[Val]) -> wasmtime::Result<i32> {
    let memory = caller.get_export("memory").and_then(Extern::into_memory).ok_or(Trap::MemoryOutOfBounds)?;
    let (memory, state) = memory.data_and_store_mut(&mut caller);
    let number = |index: usize| params.get(index).and_then(Val::i32).unwrap_or(0) as u32 as usize;
    let range = |index: usize| number(index)..number(index).saturating_add(number(index + 1));
    let bytes = |index: usize| memory.get(range(index)).map(<[u8]>::to_vec).ok_or(Trap::MemoryOutOfBounds);
    let text =
        || bytes(0).map(|text| String::from_utf8_lossy(&text).replace(|c: char| c != '\n' && c.is_control(), " "));
    match (from, name) {
        ("commutant", "panic" | "reject") => return Err(format_err!("{}", text()?)),
        ("commutant", "log") => note!("{}", text()?),
        ("commutant", "result") => state.result = bytes(0)?,
        ("field", "set") => drop(state.fields.insert(bytes(0)?, bytes(2)?)),
        ("field", "get") => {
            let value = state.fields.get(&bytes(0)?).cloned().unwrap_or_default();
            if let Some(room) = memory.get_mut(range(2)).and_then(|room| room.get_mut(..value.len())) {
                room.copy_from_slice(&value);
            } else {
                state.result.clone_from(&value);
            }
            return Ok(value.len() as i32);
        }
        ("commutant", "take") => {
            let room = memory.get_mut(number(0)..).and_then(|room| room.get_mut(..state.result.len()));
            room.ok_or(Trap::MemoryOutOfBounds)?.copy_from_slice(&state.result);
        }
        ("commutant", "random") | ("wasi_snapshot_preview1", "random_get") => {
            getrandom::fill(memory.get_mut(range(0)).ok_or(Trap::MemoryOutOfBounds)?)
                .map_err(|error| format_err!("{error}"))?;
        }
        ("wasi_snapshot_preview1", "clock_time_get") => {
            let time = memory.get_mut(number(2)..).and_then(|rest| rest.get_mut(..8));
            time.ok_or(Trap::MemoryOutOfBounds)?.fill(0);
        }
        ("field", "add") => {}
        _ => {
            let what = if from == "slot" { "a host function" } else { name };
            return Err(format_err!(
                "a script's top level has no object, so it cannot use {what}: move that into an operation"
            ));
        }
    }
    Ok(0)
}
