//! What HTTP has to do with a cluster: forwarding, and the list of nodes.

use super::reply::{self, Response};
use super::{Input, Peer};
use crate::Result;
use crate::server::cluster::{Cluster, Routed};
use crate::server::session::ServerState;
use crate::server::tokens::{Digest, Grant};
use hyper::body::Incoming;
use hyper::http::request::Parts;

/// The owner's answer, or `None` if this node is to answer.
pub(super) async fn forward(
    peer: &Peer,
    cluster: &Cluster,
    (token, space): (Option<Digest>, &str),
    head: &Parts,
    body: &mut Option<Incoming>,
) -> Result<Option<Response>> {
    let server = &peer.server;
    // A node that was cut off cannot tell an unknown token from a new one.
    let grant = server.tokens.authenticate(token).map_err(|error| cluster.check_tokens().err().unwrap_or(error))?;
    let may_ask = crate::api::check_name("space", space).is_ok() && grant.reaches(space);
    let Some(unread) = body.take_if(|_| may_ask && server.runtime.open_space(space).is_none()) else { return Ok(None) };
    match cluster.route(server, space, head, unread).await? {
        Routed::Here(unread) => {
            *body = Some(unread);
            Ok(None)
        }
        Routed::Answered(response, tunnel) => {
            *peer.tunnel.lock() = tunnel;
            Ok(Some(response))
        }
    }
}

pub(super) async fn spread_settings(server: &ServerState) -> Result<()> {
    let Some(cluster) = &server.cluster else { return Ok(()) };
    cluster.spread_settings().await
}

/// An embedded store has no nodes.
pub(super) async fn list(grant: &Grant, input: Input<'_>) -> Result<Response> {
    let mut nodes = Vec::new();
    if let Some(cluster) = &input.server().cluster {
        for (id, url, mut spaces) in cluster.store.ownership(None).await? {
            spaces.retain(|space| grant.reaches(space));
            nodes.push(serde_json::json!({"id": id, "url": url, "here": id == cluster.store.node(), "spaces": spaces}));
        }
    }
    reply::keyed("nodes", nodes)
}
