//! One node among several on a PostgreSQL store.
//!
//! A heartbeat keeps its lease and shows it the other nodes. `upkeep` opens the spaces that it is given and evens out
//! their numbers. `forward` sends each request for another node's space on to that node.

mod forward;
mod peers;
mod tunnel;
mod upkeep;

pub(super) use forward::Routed;
pub(super) use tunnel::Tunnel;

use super::session::ServerState;
use super::wire::invalid;
use crate::api::limits;
use crate::api::{Member, Node, Postgres, Roll};
use crate::{ErrorCode, Result, Runtime};
use parking_lot::Mutex;
use std::collections::{HashMap, HashSet};
use std::net::SocketAddr;
use std::sync::Arc;
use std::sync::atomic::{AtomicI64, AtomicU64, Ordering::SeqCst};
use std::time::Duration;
use tokio::sync::watch;
use tokio::task::JoinSet;

pub(super) struct Cluster {
    pub store: Arc<Postgres>,
    roll: watch::Sender<Roll>,
    /// The version of the settings that is in force here.
    settings: AtomicI64,
    /// The heartbeats that have failed. Nobody waits for a node without a lease to hear of a revoked token.
    lapses: AtomicU64,
    /// How many of those came before a heartbeat that succeeded, after which the tokens were read again.
    mended: AtomicU64,
    /// Where spaces were last found.
    owners: Mutex<HashMap<String, Arc<Node>>>,
    /// The spaces that this node is giving away, and must not open again.
    leaving: Mutex<HashSet<String>>,
    /// The space of each deploy that is under way.
    staying: Mutex<Vec<String>>,
    peers: peers::Peers,
    tasks: Mutex<JoinSet<()>>,
}

impl Cluster {
    /// `None` on an embedded store.
    pub fn new(runtime: &Runtime) -> Option<Cluster> {
        let (roll, lapses, mended, owners, leaving, staying, peers, tasks) = Default::default();
        Some(Cluster {
            store: runtime.postgres()?,
            roll,
            settings: AtomicI64::new(-1),
            lapses,
            mended,
            owners,
            leaving,
            staying,
            peers,
            tasks,
        })
    }

    /// Joins the cluster as the node that listens on `address`.
    pub async fn join(&self, server: &Arc<ServerState>, address: SocketAddr) -> Result<()> {
        let options = &server.options;
        let url = match &options.advertise {
            Some(url) => url.trim_end_matches('/').to_owned(),
            None if address.ip().is_unspecified() => {
                return Err(invalid(format_args!(
                    "other nodes cannot reach {address}: give this node's URL in --advertise"
                )));
            }
            None => format!("{}://{address}", options.scheme()),
        };
        peers::check_url(&url, options.scheme())?;
        let mut member = Member::new(url, options.certificate.clone(), options.lease);
        self.roll.send_replace(self.store.beat(&mut member, -1).await?);
        // Only from now on do the others wait for this node to hear of a change.
        server.tokens.reload().await?;
        let mut tasks = self.tasks.lock();
        tasks.spawn_on(heartbeat(server.clone(), member), self.store.executor());
        tasks.spawn(upkeep::follow_settings(server.clone()));
        tasks.spawn(upkeep::tend_spaces(server.clone()));
        Ok(())
    }

    /// Stops the node's own work, without a word to the others.
    pub fn stop(&self) {
        self.tasks.lock().abort_all();
    }

    /// Commits what its spaces have queued, and hands them to the other nodes.
    pub async fn leave(&self, runtime: &Runtime) {
        let mut tasks = std::mem::take(&mut *self.tasks.lock());
        tasks.shutdown().await;
        let leave = async {
            futures_util::future::join_all(runtime.open_spaces().iter().map(crate::Space::close)).await;
            self.store.leave().await
        };
        if !matches!(tokio::time::timeout(limits::DATABASE_WAIT, leave).await, Ok(Ok(()))) {
            tracing::warn!("cannot hand this node's spaces over: the others will take them");
        }
    }

    /// Fails if a token may have been revoked unknown to this node. It must then open and enter no space.
    pub fn check_tokens(&self) -> Result<()> {
        match self.lapses.load(SeqCst) == self.mended.load(SeqCst) {
            true => Ok(()),
            false => Err(ErrorCode::Overloaded.error("this node has lost its lease, and nothing took effect")),
        }
    }

    /// Waits until every other node has put a change to the tokens in force, or has lost its lease.
    pub async fn spread_settings(&self) -> Result<()> {
        let spread = async {
            while !self.store.settings_have_spread().await.unwrap_or(false) {
                tokio::time::sleep(Duration::from_millis(50)).await;
            }
        };
        let late =
            |_| ErrorCode::StorageFailed.error("the change is stored, but some node may not have it in force yet");
        tokio::time::timeout(limits::SETTINGS_WAIT, spread).await.map_err(late)
    }

    /// Completes once a heartbeat after this call no longer shows the node.
    fn lost(&self, node: i64) -> impl Future<Output = ()> + use<> {
        let mut roll = self.roll.subscribe();
        async move {
            // The next heartbeat may have begun before the node joined.
            let mut known = roll.borrow().node(node).is_some();
            while roll.changed().await.is_ok()
                && (roll.borrow().node(node).is_some() | !std::mem::replace(&mut known, true))
            {}
        }
    }
}

async fn heartbeat(server: Arc<ServerState>, mut member: Member) {
    let Some(cluster) = &server.cluster else { return };
    let mut healthy = true;
    loop {
        tokio::time::sleep((member.lease / 6).min(limits::LEASE_RENEWAL)).await;
        let roll = cluster.store.beat(&mut member, cluster.settings.load(SeqCst)).await;
        match (&roll, std::mem::replace(&mut healthy, roll.is_ok())) {
            (Err(error), true) => tracing::error!(%error, "this node has lost its lease, and gives up its spaces"),
            (Ok(_), false) => tracing::info!("this node has its lease again"),
            _ => {}
        }
        // Without the database it cannot tell who lives, so it forwards to nobody.
        cluster
            .roll
            .send_replace(roll.unwrap_or_else(|_| Roll { nodes: Vec::new(), settings: cluster.settings.load(SeqCst) }));
        // After the empty roll, so that whoever sees this count and then a roll with nodes has a later heartbeat's.
        cluster.lapses.fetch_add((!healthy).into(), SeqCst);
    }
}
