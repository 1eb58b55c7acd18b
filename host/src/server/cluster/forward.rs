//! Sending a request on to the owner of its space.
//!
//! The request goes as it came, with its token, and the owner checks it as if the client had come there. It is sent
//! again only if it certainly took no effect: it was never written, the node said that it is not the owner, or it reads.

use super::peers::{Body, Link, authority};
use super::{Cluster, Tunnel};
use crate::api::Node;
use crate::api::limits;
use crate::server::http::body;
use crate::server::http::reply::{self, Response};
use crate::server::session::ServerState;
use crate::{Error, ErrorCode, Result};
use bytes::Bytes;
use futures_util::future::BoxFuture;
use http_body_util::{BodyExt, Either, Full, StreamBody};
use hyper::body::{Body as _, Incoming};
use hyper::header::{self, HeaderName, HeaderValue};
use hyper::http::request::Parts;
use hyper::{Method, Request, StatusCode};
use std::sync::Arc;
use std::time::{Duration, Instant};

/// Marks a request that a node has sent on, so that it is not sent on again.
const FORWARDED: HeaderName = HeaderName::from_static("commutant-forwarded");
/// Marks the refusal of such a request by a node that is not the owner.
const MISDIRECTED: HeaderName = HeaderName::from_static("commutant-misdirected");

/// What became of a request.
pub(in crate::server) enum Routed {
    /// This node answers it. Its body has not been touched.
    Here(Incoming),
    Answered(Response, Option<Tunnel>),
}

enum Whereabouts {
    Here,
    There(Arc<Node>),
    /// Between owners.
    Nowhere,
}

/// Why an attempt failed.
enum Miss {
    /// It took no effect.
    Harmless(String),
    Unknown(String),
}

impl Cluster {
    pub async fn route(&self, server: &Arc<ServerState>, space: &str, head: &Parts, body: Incoming) -> Result<Routed> {
        let deadline = Instant::now() + limits::FORWARD_WAIT;
        let is_small = body.size_hint().exact().is_some_and(|bytes| bytes <= limits::SMALL_REQUEST_BYTES as u64);
        let (mut unread, mut read, mut pause) = (Some(body), None::<Bytes>, Duration::from_millis(2));
        // A large body can be sent only once, so its owner is looked up afresh.
        let mut trust_memory = is_small && !head.headers.contains_key(FORWARDED);
        loop {
            let cause = match (self.locate(server, space, std::mem::take(&mut trust_memory)).await?, unread.take()) {
                (Whereabouts::Here, Some(body)) => return Ok(Routed::Here(body)),
                (_, _) if head.headers.contains_key(FORWARDED) => {
                    let mut response = reply::error(&waiting(space, "it has moved"));
                    response.headers_mut().insert(MISDIRECTED, HeaderValue::from_static("1"));
                    return Ok(Routed::Answered(response, None));
                }
                (Whereabouts::Nowhere, body) => {
                    unread = body;
                    "it has no owner".to_owned()
                }
                // If it has come here after its body was read, it goes through this node's own door.
                (found, body) => {
                    unread = body;
                    let me = || self.roll.borrow().node(self.store.node()).cloned().map(Arc::new);
                    let node = if let Whereabouts::There(node) = found { Some(node) } else { me() };
                    let node = node.ok_or_else(|| waiting(space, "this node has no lease"))?;
                    if let Some(mut body) = unread.take_if(|_| is_small) {
                        let (limit, patience) = (limits::SMALL_REQUEST_BYTES, server.options.client_timeout);
                        read = Some(body::read(&mut body, &server.spaceless, limit, patience).await?);
                    }
                    let body =
                        || read.clone().map(Full::new).map(Either::Left).or_else(|| unread.take().map(Either::Right));
                    match self.attempt(server, &node, head, body).await {
                        Ok(answered) => return Ok(answered),
                        Err(Miss::Harmless(cause)) => cause,
                        Err(Miss::Unknown(cause)) if head.method == Method::GET || head.method == Method::HEAD => cause,
                        Err(Miss::Unknown(cause)) => {
                            self.owners.lock().remove(space);
                            return Err(Error::outcome_unknown(&cause));
                        }
                    }
                }
            };
            self.owners.lock().remove(space);
            if Instant::now() >= deadline || unread.is_none() && read.is_none() || server.stopping.is_set() {
                return Err(waiting(space, &cause));
            }
            tokio::time::sleep(pause).await;
            pause = (pause * 2).min(Duration::from_millis(100));
        }
    }

    async fn locate(&self, server: &ServerState, space: &str, trust_memory: bool) -> Result<Whereabouts> {
        if let Some(node) = self.owners.lock().get(space).filter(|_| trust_memory) {
            return Ok(Whereabouts::There(node.clone()));
        }
        Ok(match self.store.owner(space).await? {
            // This node says that there is no such space, or creates it.
            None => Whereabouts::Here,
            Some(None) => Whereabouts::Nowhere,
            Some(Some(node)) if node.id != self.store.node() => {
                let node = Arc::new(node);
                self.owners.lock().insert(space.into(), node.clone());
                Whereabouts::There(node)
            }
            Some(Some(_)) if self.leaving.lock().contains(space) || self.check_tokens().is_err() => {
                Whereabouts::Nowhere
            }
            Some(Some(_)) => match server.runtime.find_space(space).await {
                Err(error) if error.is_retryable() => Whereabouts::Nowhere,
                opened => opened.map(|_| Whereabouts::Here)?,
            },
        })
    }

    async fn attempt(
        &self,
        server: &Arc<ServerState>,
        node: &Node,
        head: &Parts,
        body: impl FnOnce() -> Option<Body>,
    ) -> Result<Routed, Miss> {
        let about = |cause: &dyn std::fmt::Display| format!("its owner, {}: {cause}", node.url);
        let mut link = self.peers.link(node).await.map_err(|error| Miss::Harmless(about(&error)))?;
        let request = request(node, head, body().unwrap_or_else(|| Either::Left(Full::default())));
        let exchange = async {
            let response = link.try_send_request(request).await.map_err(|mut error| match error.take_message() {
                Some(_) => Miss::Harmless(about(&error.into_error())),
                None => Miss::Unknown(about(&error.into_error())),
            })?;
            if response.headers().contains_key(MISDIRECTED) {
                return Err(Miss::Harmless("it has moved".into()));
            }
            self.relay(server, node, link, response).await.map_err(|error| Miss::Unknown(about(&error)))
        };
        tokio::select! {
            biased;
            answered = exchange => answered,
            () = self.lost(node.id) => Err(Miss::Unknown(about(&"it was lost"))),
        }
    }

    async fn relay(
        &self,
        server: &Arc<ServerState>,
        node: &Node,
        link: Link,
        mut response: hyper::Response<Incoming>,
    ) -> hyper::Result<Routed> {
        let ended = || -> BoxFuture<'static, ()> {
            let (lost, server) = (self.lost(node.id), server.clone());
            Box::pin(async move {
                tokio::select! { () = lost => {}, () = server.stopping.wait() => {} }
            })
        };
        let is_socket = response.status() == StatusCode::SWITCHING_PROTOCOLS;
        let tunnel = is_socket.then(|| Tunnel { upstream: hyper::upgrade::on(&mut response), ended: ended() });
        let (mut head, body) = response.into_parts();
        if !is_socket {
            head.headers.remove(header::CONNECTION);
            head.headers.remove(header::TRANSFER_ENCODING);
        }
        if body.size_hint().exact().is_some_and(|bytes| bytes <= limits::SOCKET_REPLY_BYTES as u64) {
            let bytes = body.collect().await?.to_bytes();
            if !is_socket {
                self.peers.give_back(node, link);
            }
            return Ok(Routed::Answered(Response::from_parts(head, Either::Left(Full::new(bytes))), tunnel));
        }
        let frames = futures_util::stream::unfold(Some((body, ended(), link)), |state| async move {
            let (mut body, mut ended, link) = state?;
            let cut = |cause: &dyn std::fmt::Display| {
                ErrorCode::Overloaded.error(format_args!("the reply was cut short: {cause}"))
            };
            tokio::select! {
                frame = body.frame() => Some((frame?.map_err(|error| cut(&error)), Some((body, ended, link)))),
                () = &mut ended => Some((Err(cut(&"a node stopped")), None)),
            }
        });
        Ok(Routed::Answered(Response::from_parts(head, Either::Right(StreamBody::new(frames).boxed_unsync())), tunnel))
    }
}

fn request(node: &Node, head: &Parts, body: Body) -> Request<Body> {
    let mut request = Request::new(body);
    *request.method_mut() = head.method.clone();
    *request.uri_mut() = head.uri.path_and_query().cloned().map(Into::into).unwrap_or_default();
    let headers = request.headers_mut();
    headers.clone_from(&head.headers);
    // This node has checked where the request came from, and frames its body itself.
    for name in [header::ORIGIN, header::HOST, header::EXPECT, header::TRANSFER_ENCODING] {
        headers.remove(name);
    }
    if !headers.contains_key(header::UPGRADE) {
        headers.remove(header::CONNECTION);
    }
    headers.extend(HeaderValue::from_str(authority(node)).ok().map(|host| (header::HOST, host)));
    headers.insert(FORWARDED, HeaderValue::from_static("1"));
    request
}

fn waiting(space: &str, cause: &str) -> Error {
    ErrorCode::Overloaded
        .error(format_args!("space {space} cannot be reached just now, and nothing took effect: {cause}"))
}
