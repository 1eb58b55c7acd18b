//! What the connections share, and the one place where a space's name becomes something to run requests on.

use super::ServerOptions;
use super::cluster::Cluster;
use super::latch::Latch;
use super::load::{Quota, Quotas};
use super::metrics::Metrics;
use super::open::Open;
use super::tokens::{Grant, Tokens};
use crate::api::{Replies, Tally, Unsettled};
use crate::{Call, ErrorCode, Result, Runtime, Space};
use parking_lot::{Mutex, RwLock};
use std::collections::HashMap;
use std::pin::pin;
use std::sync::Arc;
use tokio::sync::Semaphore;

pub(super) const DEFAULT_SPACE: &str = "default";

/// The state of a server.
pub(super) struct ServerState {
    pub runtime: Runtime,
    pub options: ServerOptions,
    pub cluster: Option<Cluster>,
    pub tokens: Tokens,
    pub metrics: Metrics,
    pub stopping: Latch,
    pub connections: Arc<Quota>,
    pub load: Quotas,
    /// One share for all the requests that have no space, or none yet.
    pub spaceless: Quotas,
    pub tenants: RwLock<HashMap<String, Arc<Tenant>>>,
}

/// What the server keeps for one space.
pub(super) struct Tenant {
    pub load: Quotas,
    pub requests: Tally,
    /// A socket that has used up its turn needs one of these permits for the next.
    pub busy_sockets: Semaphore,
    /// The transactions that were opened over HTTP, by id.
    pub transactions: Mutex<HashMap<String, Arc<Open>>>,
}

/// One token's use of one space. A connection keeps its last one, so that a request touches no shared reference count.
pub(super) struct Session {
    pub server: Arc<ServerState>,
    pub grant: Arc<Grant>,
    /// The space, which enforces the token's scopes.
    pub space: Space,
    pub tenant: Arc<Tenant>,
}

impl ServerState {
    pub async fn new(runtime: Runtime, options: ServerOptions) -> Result<ServerState> {
        let load = Quotas::of_server(&options);
        Ok(ServerState {
            tokens: Tokens::load(&runtime, options.admin_token.as_deref()).await?,
            cluster: Cluster::new(&runtime),
            metrics: Metrics::default(),
            stopping: Latch::default(),
            connections: Quota::new("connections", options.max_connections),
            spaceless: load.share("(new)"),
            load,
            tenants: RwLock::default(),
            runtime,
            options,
        })
    }

    /// Opens the space `name` for `grant`. It is `None` if there is no such space and `create` is false.
    pub async fn resolve(
        self: &Arc<ServerState>,
        name: &str,
        grant: &Arc<Grant>,
        create: bool,
    ) -> Result<Option<Session>> {
        crate::api::check_name("space", name)?;
        self.cluster.as_ref().map_or(Ok(()), Cluster::check_tokens)?;
        grant.check()?;
        grant.require(grant.reaches(name), format_args!("use space `{name}`"))?;
        let space = match self.runtime.find_space(name).await? {
            Some(space) => space,
            None if create || name == DEFAULT_SPACE => self.runtime.space(name).await?,
            None => return Ok(None),
        };
        let known = self.tenants.read().get(name).cloned();
        let tenant = known.unwrap_or_else(|| {
            let new = || Tenant {
                load: self.load.share(name),
                requests: Tally::default(),
                busy_sockets: super::socket::permits(),
                transactions: Mutex::default(),
            };
            self.tenants.write().entry(name.into()).or_insert_with(|| new().into()).clone()
        });
        Ok(Some(Session { server: self.clone(), grant: grant.clone(), space: grant.restrict(space), tenant }))
    }
}

impl Session {
    /// Runs `work` unless the space is overloaded.
    pub async fn admit<T>(&self, work: impl Future<Output = Result<T>>) -> Result<T> {
        self.tenant.load.admit(pin!(work)).await?
    }

    /// Runs `calls` as one transaction. Nobody may see the result before its `seq` is settled.
    pub async fn submit(&self, calls: &[Call<'_>], key: Option<&str>) -> Unsettled<Replies> {
        let load = &self.tenant.load;
        let admitted = match key {
            _ if calls.is_empty() => Err(ErrorCode::InvalidRequest.error("a transaction needs at least one call")),
            None => load.admit(pin!(self.space.submit(calls))).await,
            // Boxed, to keep the usual request's future small.
            Some(key) => load.admit(Box::pin(self.space.submit_once(key, calls)).as_mut()).await,
        };
        admitted.unwrap_or_else(Unsettled::refused)
    }
}
