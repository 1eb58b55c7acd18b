//! The engine, and the way from a module to machine code.

use super::cache::{CodeCache, CodeKey};
use super::compile_queue::TURNS;
use super::fault;
use crate::model::{Error, ErrorCode, Limits, Result, limits};
use commutant_analyzer::rewrite::{self, Layout, Plan};
use std::num::NonZeroUsize;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::PathBuf;
use std::time::Duration;
use wasmtime::{Config, Engine, Module, WasmFeatures};

pub(super) struct CodeGenerator {
    engine: Engine,
    cache: Option<CodeCache>,
}

/// What one compile may use.
#[derive(Clone, Copy, serde::Serialize, serde::Deserialize)]
pub(super) struct Allowance {
    pub time: Duration,
    pub memory: usize,
}

impl From<&Limits> for Allowance {
    fn from(limits: &Limits) -> Allowance {
        Allowance { time: limits.compile_timeout, memory: limits.max_compile_memory }
    }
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

pub(super) fn engine() -> Result<Engine> {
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
    Engine::new(&config).map_err(|error| invalid("the Wasm engine cannot start", &error))
}

/// Rewrites and compiles a module, with no limit. The result is its layout as a line of JSON, and then its code.
pub(super) fn translate(engine: &Engine, plan: &Plan) -> Result<Vec<u8>> {
    let translate = || {
        let rewritten = rewrite::rewrite(plan).map_err(|error| ErrorCode::InvalidModule.error(error))?;
        let code = engine.precompile_module(&rewritten.wasm);
        let code = code.map_err(|error| invalid("the module cannot be compiled", &error))?;
        let layout = serde_json::to_vec(&rewritten.layout).map_err(|error| invalid("the compiler failed", &error))?;
        Ok([&layout[..], b"\n", &code].concat())
    };
    let outcome = catch_unwind(AssertUnwindSafe(translate));
    outcome.unwrap_or_else(|panic| Err(invalid("the compiler failed", &fault::panic_text(&*panic))))
}

impl CodeGenerator {
    pub fn new(folder: Option<PathBuf>) -> Result<CodeGenerator> {
        let cache = folder.map(|folder| CodeCache { folder, capacity: limits::CODE_CACHE_BYTES });
        Ok(CodeGenerator { engine: engine()?, cache })
    }

    pub fn engine(&self) -> &Engine {
        &self.engine
    }

    /// The key is made of the rewriter's input and source, so that a hit skips the rewriting too.
    pub fn compile(&self, plan: &Plan, allowance: Allowance) -> Result<(Module, Layout)> {
        let key = || CodeKey::of((plan, rewrite::FINGERPRINT, self.engine.precompile_compatibility_hash()));
        let cache = self.cache.as_ref().map(|cache| (cache, key()));
        if let Some(found) = cache.as_ref().and_then(|(cache, key)| self.decode(&cache.get(key)?).ok()) {
            return Ok(found);
        }
        let turn = TURNS.take()?;
        let content = super::worker::translate(plan, allowance).unwrap_or_else(|| translate(&self.engine, plan))?;
        drop(turn);
        let compiled =
            self.decode(&content).map_err(|error| invalid("the compiled module cannot be loaded", &error))?;
        if let Some((cache, key)) = cache {
            cache.put(&key, &content);
        }
        Ok(compiled)
    }

    fn decode(&self, content: &[u8]) -> wasmtime::Result<(Module, Layout)> {
        let mut parts = content.splitn(2, |&byte| byte == b'\n');
        let layout = serde_json::from_slice(parts.next().unwrap_or_default())?;
        // SAFETY: `translate` gave these bytes, just now or as the cache's checksum shows.
        Ok((unsafe { Module::deserialize(&self.engine, parts.next().unwrap_or_default()) }?, layout))
    }
}

pub(super) fn invalid(what: &str, cause: &dyn std::fmt::Display) -> Error {
    let message = format!("{what}: {cause:#}");
    let code = if commutant_analyzer::is_about_size(&message) { ErrorCode::TooLarge } else { ErrorCode::InvalidModule };
    code.error(message)
}
