//! The engine, and the way from a module to machine code.

use super::cache::{Cache, Key};
use super::fault;
use crate::error::{Error, ErrorCode, Result};
use crate::limits;
use commutant_analyzer::rewrite::{self, Layout, Plan};
use parking_lot::{Condvar, Mutex};
use std::num::NonZeroUsize;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::PathBuf;
use wasmtime::{Config, Engine, Module, WasmFeatures};

pub(super) struct Compiler {
    engine: Engine,
    cache: Option<Cache>,
    turns: Mutex<Turns>,
    finished: Condvar,
}

#[derive(Default)]
struct Turns {
    running: usize,
    waiting: usize,
}

/// The analyzer's list of proposals, by name, since it and the engine may number them differently.
pub(super) fn config() -> Config {
    let mut config = Config::new();
    config.wasm_features(WasmFeatures::all(), false);
    for (name, _) in commutant_analyzer::FEATURES.iter_names() {
        config.wasm_features(WasmFeatures::from_name(name).unwrap_or(WasmFeatures::empty()), true);
    }
    config
}

impl Compiler {
    pub fn new(folder: Option<PathBuf>) -> Result<Compiler> {
        let mut config = config();
        config
            .epoch_interruption(true)
            .max_wasm_stack(limits::GUEST_STACK_BYTES)
            .async_stack_size(limits::GUEST_STACK_BYTES + limits::HOST_STACK_BYTES)
            .wasm_backtrace_max_frames(NonZeroUsize::new(4))
            .generate_address_map(false)
            .native_unwind_info(cfg!(windows))
            // An image to map would cost each type an open file, and instances are reused anyway.
            .memory_init_cow(false);
        let engine = Engine::new(&config).map_err(|error| invalid("the Wasm engine cannot start", &error))?;
        let cache = folder.map(|folder| Cache { folder, capacity: limits::CODE_CACHE_BYTES });
        Ok(Compiler { engine, cache, turns: Mutex::default(), finished: Condvar::new() })
    }

    pub fn engine(&self) -> &Engine {
        &self.engine
    }

    /// The key is made of the rewriter's input and source, so that a hit skips the rewriting too.
    pub fn compile(&self, plan: &Plan) -> Result<(Module, Layout)> {
        let key = || Key::of((plan, rewrite::FINGERPRINT, self.engine.precompile_compatibility_hash()));
        let cache = self.cache.as_ref().map(|cache| (cache, key()));
        if let Some(found) = cache.as_ref().and_then(|(cache, key)| self.decode(&cache.get(key)?)) {
            return Ok(found);
        }
        let (module, layout) = self.in_turn(|| {
            let rewritten = rewrite::rewrite(plan).map_err(|error| ErrorCode::InvalidModule.error(error))?;
            let module = Module::from_binary(&self.engine, &rewritten.wasm);
            Ok((module.map_err(|error| invalid("the module cannot be compiled", &error))?, rewritten.layout))
        })?;
        if let Some((cache, key)) = cache
            && let (Ok(layout), Ok(code)) = (serde_json::to_vec(&layout), module.serialize())
        {
            cache.put(&key, &[&layout[..], b"\n", &code].concat());
        }
        Ok((module, layout))
    }

    fn decode(&self, content: &[u8]) -> Option<(Module, Layout)> {
        let (layout, code) = content.split_at(content.iter().position(|&byte| byte == b'\n')?);
        // SAFETY: the checksum shows that these are the bytes that `Module::serialize` gave for this key.
        let module = unsafe { Module::deserialize(&self.engine, &code[1..]) };
        Some((module.ok()?, serde_json::from_slice(layout).ok()?))
    }

    fn in_turn<T>(&self, compile: impl FnOnce() -> Result<T>) -> Result<T> {
        let mut turns = self.turns.lock();
        if turns.waiting >= limits::WAITING_COMPILES {
            let waiting = turns.waiting;
            return Err(ErrorCode::Overloaded.error(format_args!("{waiting} modules are waiting to be compiled")));
        }
        turns.waiting += 1;
        self.finished.wait_while(&mut turns, |turns| turns.running >= limits::CONCURRENT_COMPILES);
        turns.waiting -= 1;
        turns.running += 1;
        drop(turns);
        let outcome = catch_unwind(AssertUnwindSafe(compile));
        self.turns.lock().running -= 1;
        self.finished.notify_one();
        outcome.unwrap_or_else(|panic| Err(invalid("the compiler failed", &fault::panic_text(&*panic))))
    }
}

pub(super) fn invalid(what: &str, cause: &dyn std::fmt::Display) -> Error {
    ErrorCode::InvalidModule.error(format_args!("{what}: {cause:#}"))
}
