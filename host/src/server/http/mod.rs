//! HTTP: from a request to its route, token and space, and from a handler's result to the reply.

mod admin;
pub(super) mod body;
mod events;
mod input;
mod nodes;
mod objects;
mod openapi;
mod origin;
mod query;
pub(super) mod reply;
mod reports;
mod routes;
mod schemas;
mod streams;
mod timers;
mod transfer;
mod types;

pub(super) use input::Input;

use super::cluster::Tunnel;
use super::metrics::Protocol;
use super::session::{DEFAULT_SPACE, ServerState, Session};
use super::socket::Upgrade;
use super::tokens::{Digest, Grant, digest};
use super::wire::excerpt;
use crate::{Error, ErrorCode, Result};
use hyper::body::{Body, Incoming};
use hyper::header::{AUTHORIZATION, CONNECTION, HeaderValue};
use hyper::http::request::Parts;
use hyper::{Method, Request};
use parking_lot::Mutex;
use query::{Param, Query};
use reply::Response;
use routes::Handler;
use std::convert::Infallible;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Instant;

/// What a connection remembers between its requests.
pub(super) struct Peer {
    server: Arc<ServerState>,
    /// The answer to any request, if the server has no room for this connection.
    refusal: Option<Error>,
    last_session: Mutex<Option<Arc<Session>>>,
    upgrade: Mutex<Option<Upgrade>>,
    tunnel: Mutex<Option<Tunnel>>,
    input_unread: AtomicBool,
}

impl Peer {
    pub fn new(server: Arc<ServerState>, refusal: Option<Error>) -> Peer {
        let (last_session, upgrade, tunnel, input_unread) = Default::default();
        Peer { server, refusal, last_session, upgrade, tunnel, input_unread }
    }

    /// Makes the connection a socket once this request is answered.
    pub fn upgrade(&self, upgrade: Upgrade) {
        *self.upgrade.lock() = Some(upgrade);
    }

    pub fn take_upgrade(&self) -> Option<Upgrade> {
        self.upgrade.lock().take()
    }

    pub fn take_tunnel(&self) -> Option<Tunnel> {
        self.tunnel.lock().take()
    }

    pub fn left_input_unread(&self) -> bool {
        self.input_unread.load(Relaxed)
    }

    /// The last request's session, if it is right for this token and space.
    fn cached(&self, token: Option<Digest>, space: &str) -> Option<Arc<Session>> {
        let fits = |session: &&Arc<Session>| {
            let grant = &session.grant;
            (grant.digest.is_none() || grant.digest == token)
                && !grant.revoked.is_set()
                && session.space.name() == space
                && !session.space.is_gone()
        };
        self.last_session.lock().as_ref().filter(fits).cloned()
    }
}

/// Answers one request.
pub(super) async fn dispatch(peer: &Peer, request: Request<Incoming>) -> Result<Response, Infallible> {
    let started = Instant::now();
    let (head, body) = request.into_parts();
    // It is taken if the request goes to another node.
    let mut body = Some(body);
    let (cross_origin, result) = match origin::check(&peer.server, &head.headers) {
        Ok(true) if head.method == Method::OPTIONS => (true, Ok(origin::preflight())),
        Ok(cross_origin) => (cross_origin, handle(peer, &head, &mut body).await),
        Err(error) => (false, Err(error)),
    };
    let failure = result.as_ref().err().map(Error::code);
    let mut response = result.unwrap_or_else(|error| {
        // The query is left out, since it may hold a token or a transaction's id.
        let (method, path) = (head.method.as_str(), head.uri.path());
        match error.code() {
            ErrorCode::StorageFailed => tracing::error!(method, path, error = error.message(), "storage failed"),
            _ => tracing::debug!(method, path, error = error.message(), "a request failed"),
        }
        reply::error(&error)
    });
    if cross_origin {
        origin::allow(&mut response);
    }
    if let Some(body) = &mut body
        && !body.is_end_stream()
        && !Box::pin(body::discard(body)).await
    {
        peer.input_unread.store(true, Relaxed);
        response.headers_mut().insert(CONNECTION, HeaderValue::from_static("close"));
    }
    peer.server.metrics.count(Protocol::Http, failure);
    peer.server.metrics.time(started.elapsed());
    Ok(response)
}

async fn handle(peer: &Peer, head: &Parts, body: &mut Option<Incoming>) -> Result<Response> {
    if let Some(refusal) = &peer.refusal {
        return Err(refusal.clone());
    }
    let server = &peer.server;
    let found = match routes::find(&head.method, head.uri.path()) {
        Ok(found) => found,
        Err(error) => return super::console::file(&head.method, head.uri.path()).ok_or(error),
    };
    let (query, bad_query) = Query::parse(head.uri.query().unwrap_or_default(), found.route.params);
    let token = bearer(head).or(query.text(Param::AccessToken)).map(digest);
    let space = found.space.map_or(Ok(DEFAULT_SPACE.into()), input::decode)?;
    if let Some(cluster) = &server.cluster
        && found.route.has_space()
        && peer.cached(token, &space).is_none()
        && let Some(response) = Box::pin(nodes::forward(peer, cluster, (token, &space), head, body)).await?
    {
        return Ok(response);
    }
    let body = body.as_mut().ok_or_else(|| super::wire::invalid("the body is gone"))?;
    let input = |query| {
        Ok(Input { peer, head, parts: found.parts()?, query: bad_query.map_or(Ok(query), Err)?, body, turn: None })
    };

    match found.route.handler {
        Handler::Public(handler) => handler(input(query)?).await,
        Handler::Server(handler) => {
            let grant = server.tokens.authenticate(token)?;
            handler(&grant, input(query)?).await
        }
        Handler::Space(handler) | Handler::Creating(handler, _) => {
            let session = match peer.cached(token, &space) {
                Some(session) => session,
                None => match (Box::pin(enter(peer, token, &space)).await?, found.route.handler) {
                    (Ok(session), _) => session,
                    (Err(grant), Handler::Creating(_, create)) => return create(&grant, &space, input(query)?).await,
                    (Err(_), _) => return Err(no_space(&space)),
                },
            };
            session.tenant.requests.add(0, 1);
            // The turn is taken first, so that whatever else is wrong with the request ends the transaction.
            let turn = query.text(Param::Txn).map(|id| objects::find(&session, id)?.turn(&session)).transpose()?;
            let mut response = handler(&session, Input { turn, ..input(query)? }).await?;
            reply::count(&mut response, &session.tenant.load.buffered);
            Ok(response)
        }
    }
}

/// The session for this token and space, or only the token's grant if the space does not exist.
async fn enter(peer: &Peer, token: Option<Digest>, space: &str) -> Result<Result<Arc<Session>, Arc<Grant>>> {
    let grant = peer.server.tokens.authenticate(token)?;
    let session = peer.server.resolve(space, &grant, false).await?.map(Arc::new);
    peer.last_session.lock().clone_from(&session);
    Ok(session.ok_or(grant))
}

fn no_space(name: &str) -> Error {
    ErrorCode::NotFound.error(format_args!("no space is named `{}`: a deploy creates one", excerpt(name)))
}

fn bearer(head: &Parts) -> Option<&str> {
    let (scheme, token) = head.headers.get(AUTHORIZATION)?.to_str().ok()?.split_once(' ')?;
    scheme.eq_ignore_ascii_case("bearer").then(|| token.trim())
}
