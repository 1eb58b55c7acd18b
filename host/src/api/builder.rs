//! The settings of a runtime, and the ways to start one.

use super::Runtime;
use super::open_space::Provisions;
use crate::catalog::Compiler;
use crate::model::{HostCall, HostFunction, Limits, Result, limits};
use crate::monitor::Control;
use crate::objects::{Cache, PastBudget};
use crate::sandbox::Sandbox;
use crate::storage::{self, Store};
use crate::system::{Background, Scheduler};
use crate::txn::{RuntimeState, Way, Ways};
use commutant_analyzer::Value;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

/// The settings of a [`Runtime`].
#[derive(Clone)]
#[must_use]
pub struct Builder {
    control: Control,
    limits: Limits,
    lock_timeout: Duration,
    idempotency_ttl: Duration,
    cache_size: usize,
    snapshot_memory: usize,
    log_retention: u64,
    code_cache: Option<PathBuf>,
    host_functions: hashbrown::HashMap<String, HostFunction>,
    without: String,
}

impl std::fmt::Debug for Builder {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Builder").field("control", &self.control).field("limits", &self.limits).finish_non_exhaustive()
    }
}

impl Builder {
    pub(super) fn new() -> Builder {
        Builder {
            control: Control::default(),
            limits: Limits::default(),
            lock_timeout: limits::LOCK_TIMEOUT,
            idempotency_ttl: limits::IDEMPOTENCY_TTL,
            cache_size: limits::CACHE_BYTES,
            snapshot_memory: limits::SNAPSHOT_BYTES,
            log_retention: limits::LOG_RETENTION_BYTES,
            code_cache: None,
            host_functions: Default::default(),
            without: String::new(),
        }
    }

    /// The monitor's rule.
    pub fn control(self, control: Control) -> Self {
        Builder { control, ..self }
    }

    /// What a call may use, unless its type was deployed with limits of its own.
    pub fn limits(self, limits: Limits) -> Self {
        Builder { limits, ..self }
    }

    /// How long a transaction waits for a lock. The default is 10 seconds.
    pub fn lock_timeout(self, lock_timeout: Duration) -> Self {
        Builder { lock_timeout, ..self }
    }

    /// How long the reply for an idempotency key is kept. The default is 24 hours.
    pub fn idempotency_ttl(self, idempotency_ttl: Duration) -> Self {
        Builder { idempotency_ttl, ..self }
    }

    /// The bytes of memory for cached objects. The default is 256 MiB.
    pub fn cache_size(self, cache_size: usize) -> Self {
        Builder { cache_size, ..self }
    }

    /// The bytes of old values that each space keeps for its snapshot readers. The default is 64 MiB, and all spaces
    /// together may keep four times as much. Past that the oldest reader gets a retryable error.
    pub fn snapshot_memory(self, snapshot_memory: usize) -> Self {
        Builder { snapshot_memory, ..self }
    }

    /// Turns off shortcuts, such as `"validation,lobby"`, so that a benchmark can show what they are worth. It is no
    /// part of the released API.
    #[doc(hidden)]
    pub fn without(self, ways: &str) -> Self {
        Builder { without: ways.into(), ..self }
    }

    /// The bytes of old log that each space keeps for reading. The default is 64 MiB.
    pub fn log_retention(self, log_retention: u64) -> Self {
        Builder { log_retention, ..self }
    }

    /// A folder for compiled code, which nobody else may write to. The default is inside the data folder, and none in memory.
    pub fn code_cache(self, folder: impl Into<PathBuf>) -> Self {
        Builder { code_cache: Some(folder.into()), ..self }
    }

    /// Offers a function that types can be [granted](crate::DeployOptions::grant), to import as `host.NAME`.
    ///
    /// It runs inside the guest's call, where no time limit can stop it, so it should be quick. An error fails the call.
    pub fn host_function(
        mut self,
        name: &str,
        function: impl Fn(&mut HostCall<'_>, &[Value]) -> Result<Vec<Value>> + Send + Sync + 'static,
    ) -> Self {
        self.host_functions.insert(name.into(), HostFunction { name: name.into(), body: Arc::new(function) });
        self
    }

    /// Starts a runtime that keeps nothing on disk.
    pub fn in_memory(self) -> Result<Runtime> {
        let store = Store::memory(self.storage_options());
        self.start(store)
    }

    /// Starts a runtime on a data folder, which is created if need be. A folder can be open in only one runtime.
    pub fn open(mut self, folder: impl AsRef<Path>) -> Result<Runtime> {
        let store = Store::disk(folder.as_ref(), self.storage_options())?;
        self.code_cache.get_or_insert_with(|| folder.as_ref().join("code"));
        let runtime = self.start(store)?;
        runtime.open_all_in_background();
        Ok(runtime)
    }

    pub(super) fn storage_options(&self) -> storage::Options {
        let read_cache = (self.cache_size / 8).min(limits::READ_CACHE_BYTES);
        storage::Options { log_retention: self.log_retention, read_cache }
    }

    pub(crate) fn start(self, store: Store) -> Result<Runtime> {
        let Builder { control, limits, lock_timeout, idempotency_ttl, host_functions, .. } = self;
        let ways = Ways::without(&self.without)?;
        let (sandbox, background) = (Arc::new(Sandbox::new(self.code_cache)?), Arc::new(Background::start()?));
        let state = Arc::new(RuntimeState {
            control,
            lock_timeout,
            cache: Cache::new(self.cache_size),
            past_budget: PastBudget::new(self.snapshot_memory).into(),
            scheduler: Scheduler::new(sandbox.ticker().clone(), ways.has(Way::Lane)),
            compiler: Compiler { sandbox, background: background.clone(), control, limits, host_functions }.into(),
            ways,
            background,
        });
        Ok(Runtime::new(Provisions { state, keyring: Arc::default(), idempotency_ttl }, store))
    }
}
