//! What a node does after each heartbeat: take up new tokens, open the spaces that it owns, give away what it has too
//! many of.

use super::Cluster;
use crate::api::Roll;
use crate::api::limits;
use crate::server::session::ServerState;
use crate::{Result, Runtime, Space};
use futures_util::StreamExt;
use futures_util::future::join_all;
use std::collections::HashSet;
use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;
use std::time::Duration;

/// How long the sockets of a space that moves get to send their last replies.
const FAREWELL: Duration = Duration::from_millis(50);

pub(super) async fn follow_settings(server: Arc<ServerState>) {
    let Some(cluster) = &server.cluster else { return };
    let mut roll = cluster.roll.subscribe();
    loop {
        let lapses = cluster.lapses.load(SeqCst);
        let version = Some(roll.borrow_and_update()).filter(|roll| !roll.nodes.is_empty()).map(|roll| roll.settings);
        if let Some(version) = version
            && (version, lapses) != (cluster.settings.load(SeqCst), cluster.mended.load(SeqCst))
            && server.tokens.reload().await.is_ok()
        {
            cluster.settings.store(version, SeqCst);
            cluster.mended.store(lapses, SeqCst);
        }
        let Ok(()) = roll.changed().await else { return };
    }
}

pub(super) async fn tend_spaces(server: Arc<ServerState>) {
    let Some(cluster) = &server.cluster else { return };
    let mut rolls = cluster.roll.subscribe();
    loop {
        let roll = rolls.borrow_and_update().clone();
        cluster.owners.lock().retain(|_, owner| roll.node(owner.id).is_some());
        cluster.peers.keep(&roll);
        if let Err(error) = cluster.tend(&server.runtime, &roll).await {
            tracing::warn!(%error, "cannot open or move spaces");
        }
        // A heartbeat that was under way meanwhile may have counted before the move.
        rolls.mark_unchanged();
        let Ok(()) = rolls.changed().await else { return };
    }
}

/// While it lives, a space is not given away.
pub(in crate::server) struct Stay<'a>(&'a Cluster, &'a str);

impl Drop for Stay<'_> {
    fn drop(&mut self) {
        let mut staying = self.0.staying.lock();
        if let Some(index) = staying.iter().position(|space| space == self.1) {
            staying.swap_remove(index);
        }
    }
}

impl Cluster {
    /// Keeps a space on this node, also one that does not exist yet.
    pub fn keep<'a>(&'a self, space: &'a str) -> Stay<'a> {
        self.staying.lock().push(space.into());
        Stay(self, space)
    }

    async fn tend(&self, runtime: &Runtime, roll: &Roll) -> Result<()> {
        let open = runtime.open_spaces();
        let (Some(me), Some(poorest)) =
            (roll.node(self.store.node()), roll.nodes.iter().min_by_key(|node| node.spaces))
        else {
            return Ok(());
        };
        let surplus = me.spaces.saturating_sub(poorest.spaces) / 2;
        if surplus == 0 && me.spaces == open.len() || self.check_tokens().is_err() {
            return Ok(());
        }
        let mut owned = self.store.ownership(Some(me.id)).await?.pop().map(|(.., spaces)| spaces).unwrap_or_default();
        let names: HashSet<&str> = owned.iter().map(String::as_str).collect();
        close(open.iter().filter(|space| !names.contains(space.name()))).await;

        if surplus > 0 && owned.len() == me.spaces {
            // Those that nobody is using move first.
            owned.sort_by_cached_key(|name| std::cmp::Reverse(runtime.open_space(name).map(|space| space.users())));
            let share = roll.nodes.iter().map(|node| node.spaces).sum::<usize>().div_ceil(roll.nodes.len());
            let count = surplus.min(share - poorest.spaces).min(limits::MOVING_SPACES);
            // One that must stay moves after a later heartbeat, so that no busier one has to go in its place.
            let chosen = owned.iter().rev().take(count).filter(|name| !self.staying.lock().contains(name));
            let chosen: Vec<String> = chosen.cloned().collect();
            if !chosen.is_empty() {
                return self.give(runtime, chosen, poorest.id).await;
            }
        }
        // Their timers must fire even if nobody asks for them.
        owned.retain(|name| runtime.open_space(name).is_none());
        let opening = futures_util::stream::iter(owned.into_iter().take(limits::MOVING_SPACES));
        let opened: Vec<_> = opening
            .map(|name| async move { runtime.find_space(&name).await.map(drop) })
            .buffer_unordered(4)
            .collect()
            .await;
        opened.into_iter().collect()
    }

    async fn give(&self, runtime: &Runtime, names: Vec<String>, to: i64) -> Result<()> {
        tracing::info!(spaces = names.len(), to, "handing spaces over");
        self.leaving.lock().extend(names.iter().cloned());
        close(names.iter().filter_map(|name| runtime.open_space(name)).collect::<Vec<_>>().iter()).await;
        tokio::time::sleep(FAREWELL).await;
        let given = self.store.hand_over(names, to).await;
        self.leaving.lock().clear();
        given
    }
}

/// Whoever waits for a commit that fails here is told so.
fn close<'a>(spaces: impl Iterator<Item = &'a Space>) -> impl Future<Output = Vec<Result<()>>> {
    join_all(spaces.map(Space::close).collect::<Vec<_>>())
}
