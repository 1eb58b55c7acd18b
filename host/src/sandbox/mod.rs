//! The sandbox: runs one call of a guest against a [`World`]. It knows nothing of locks or storage.
//!
//! [`Sandbox::load`] rewrites and compiles a module (`code`, `worker`), initialises it once (`init`) and keeps the outcome
//! (`initial`). A [`Program`] then takes an `instance` from a `pool` for each call, which resets itself afterwards
//! (`runner`). A ticker interrupts running guests each millisecond.
//!
//! A call runs in one of two places. [`Program::run_in_place`] uses the caller's own stack, which is the quickest, but
//! cannot be suspended. [`Program::run_on_fiber`] hands control back whenever the guest must wait, calls another object
//! or should let others run.

pub(crate) mod cache;
mod code;
mod compile_queue;
mod fault;
mod guest;
mod imports;
mod init;
mod initial;
mod instance;
mod output;
mod pool;
mod program;
mod runner;
mod stack;
#[cfg(test)]
mod tests;
mod worker;
mod world;

pub(crate) use pool::InstanceShare;
pub(crate) use program::{EntryPoint, Program};
pub(crate) use world::{MapRange, Suspended, Target, World};

use crate::model::{ErrorCode, Limits, Result, limits};
use crate::system::Ticker;
use commutant_analyzer::Analysis;
use std::path::PathBuf;
use std::sync::Arc;

/// Validates and scans a module.
pub(crate) fn analyze(source: &[u8]) -> Result<Analysis> {
    commutant_analyzer::analyze(source, &limits::MODULE).map_err(|error| {
        let code = if error.is_too_large() { ErrorCode::TooLarge } else { ErrorCode::InvalidModule };
        code.error(error)
    })
}

/// Loads programs. Its threads end once it and all of them are dropped.
pub(crate) struct Sandbox(Arc<Machinery>);

/// What all the programs of a sandbox use.
struct Machinery {
    compiler: code::CodeGenerator,
    ticker: Arc<Ticker>,
    pools: pool::Pools,
}

impl Sandbox {
    /// Compiled code is kept in the folder `code_cache`, if there is one.
    pub(crate) fn new(code_cache: Option<PathBuf>) -> Result<Sandbox> {
        Sandbox::with_room(
            code_cache,
            pool::Room { mappings: limits::INSTANCE_MAPPINGS, bytes: limits::INSTANCE_BYTES },
        )
    }

    fn with_room(code_cache: Option<PathBuf>, room: pool::Room) -> Result<Sandbox> {
        let compiler = code::CodeGenerator::new(code_cache)?;
        let engine = compiler.engine().clone();
        let ticker = Arc::new(Ticker::start(move || engine.increment_epoch())?);
        Ok(Sandbox(Arc::new(Machinery { compiler, ticker, pools: pool::Pools::start(room)? })))
    }

    pub(crate) fn ticker(&self) -> &Arc<Ticker> {
        &self.0.ticker
    }

    /// Compiles and initialises a module. This blocks.
    pub(crate) fn load(&self, analysis: &Analysis, limits: &Limits) -> Result<Program> {
        self.load_within(&Sandbox::share(), analysis, limits)
    }

    /// A new share of the room for instances.
    pub(crate) fn share() -> InstanceShare {
        InstanceShare::new(pool::Room {
            mappings: limits::INSTANCE_MAPPINGS / 4 * 3,
            bytes: limits::INSTANCE_BYTES / 4 * 3,
        })
    }

    /// As [`Sandbox::load`], for a program whose instances count against `share`.
    pub(crate) fn load_within(&self, share: &InstanceShare, analysis: &Analysis, limits: &Limits) -> Result<Program> {
        Program::load(&self.0, share, analysis, limits)
    }
}
