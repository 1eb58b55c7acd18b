//! From a module to a program that can run, in turns that keep one space from holding up the others.

use super::{Catalog, StoredType};
use crate::model::limits::{CONCURRENT_COMPILES, STORED_COMPILE_FACTOR};
use crate::model::{DeployOptions, ErrorCode, HostFunction, Limits, Result, TypeDescription};
use crate::monitor::Control;
use crate::sandbox::{self, Program, Sandbox};
use crate::system::Background;
use commutant_analyzer::Advice;
use hashbrown::HashMap;
use std::sync::Arc;
use tokio::sync::Semaphore;

/// For modules that are new to the process. A space asks for one at a time, so the spaces that deploy take turns.
static TURNS: Semaphore = Semaphore::const_new(CONCURRENT_COMPILES);

/// What the catalogs of a runtime need to make versions.
pub(crate) struct Compiler {
    pub sandbox: Arc<Sandbox>,
    pub background: Arc<Background>,
    pub control: Control,
    /// For types that have none of their own.
    pub limits: Limits,
    pub host_functions: HashMap<String, HostFunction>,
}

/// A module that has been analysed, compiled and initialised.
pub(crate) struct Code {
    pub program: Program,
    /// The module as a binary, which is what is stored.
    pub wasm: Vec<u8>,
    pub advice: Vec<Advice>,
    pub limits: Limits,
    pub host_functions: Vec<HostFunction>,
}

impl Catalog {
    /// For a deploy.
    pub async fn compile(&self, source: Vec<u8>, options: &DeployOptions) -> Result<Code> {
        let _turn = (self.deploying.lock().await, TURNS.acquire().await);
        let limits = options.limits.as_ref().unwrap_or(&self.compiler.limits).clone();
        build(self, source, limits, &options.grants).await
    }

    /// For a type that was deployed before. Its code is usually in the cache, so it does not wait for deploys.
    pub(super) async fn compile_stored(&self, module: Vec<u8>, stored: &StoredType) -> Result<Code> {
        let _turn = self.loading.acquire().await;
        let (mut limits, usual) = (stored.limits.as_ref().unwrap_or(&self.compiler.limits).clone(), Limits::default());
        // The limits may have been lowered since, which must not lock anyone out of stored objects.
        limits.compile_timeout =
            limits.compile_timeout.max(usual.compile_timeout).saturating_mul(STORED_COMPILE_FACTOR);
        limits.max_compile_memory =
            limits.max_compile_memory.max(usual.max_compile_memory).saturating_mul(STORED_COMPILE_FACTOR as usize);
        build(self, module, limits, &stored.grants).await
    }
}

impl Compiler {
    /// Tries a module for a space that does not exist yet. All such spaces together ask for one turn at a time.
    pub async fn try_module(&self, source: Vec<u8>) -> Result<TypeDescription> {
        static ASKING: Semaphore = Semaphore::const_new(1);
        let turn = (ASKING.acquire().await, TURNS.acquire().await);
        let (sandbox, limits) = (self.sandbox.clone(), self.limits.clone());
        let describe = move || {
            // The caller may have gone, and the work goes on.
            let _turn = turn;
            let analysis = sandbox::analyze(&source)?;
            let program = sandbox.load(&analysis, &limits)?;
            Ok(TypeDescription::undeployed(program.schema(), analysis.advice()))
        };
        self.background.spawn_blocking(describe).await
    }
}

async fn build(catalog: &Catalog, source: Vec<u8>, limits: Limits, grants: &[String]) -> Result<Code> {
    let (compiler, share) = (&catalog.compiler, catalog.instances.clone());
    let mut granted: HashMap<String, HostFunction> = HashMap::new();
    for name in grants {
        let Some(function) = compiler.host_functions.get(name) else {
            return Err(
                ErrorCode::InvalidRequest.error(format_args!("the runtime has no host function {name:?} to grant"))
            );
        };
        granted.insert(name.clone(), function.clone());
    }
    let sandbox = compiler.sandbox.clone();
    compiler
        .background
        .spawn_blocking(move || {
            let analysis = sandbox::analyze(&source)?;
            let link = |name: &String| {
                let refused = || {
                    ErrorCode::InvalidModule.error(format_args!("the import host.{name} was not granted to this type"))
                };
                granted.get(name).cloned().ok_or_else(refused)
            };
            let host_functions = analysis.schema.host_functions.iter().map(link).collect::<Result<_>>()?;
            let program = sandbox.load_within(&share, &analysis, &limits)?;
            Ok(Code { program, advice: analysis.advice(), wasm: analysis.wasm, limits, host_functions })
        })
        .await
}
