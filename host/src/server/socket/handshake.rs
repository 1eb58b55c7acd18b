//! The HTTP request that opens a socket.

use crate::Result;
use crate::server::http::Input;
use crate::server::http::reply::{self, Response};
use crate::server::load::Held;
use crate::server::session::Session;
use crate::server::wire::invalid;
use hyper::header::{self, HeaderValue};
use hyper::{Method, StatusCode};
use std::sync::Arc;
use tokio_tungstenite::tungstenite::handshake::derive_accept_key;

/// A socket that has been granted.
pub(in crate::server) struct Upgrade {
    pub(super) session: Arc<Session>,
    _place: Held,
}

pub(in crate::server) async fn handshake(session: &Arc<Session>, input: Input<'_>) -> Result<Response> {
    let headers = &input.head.headers;
    let says = |name, word: &str| {
        let values = headers.get_all(name).into_iter().filter_map(|value| value.to_str().ok());
        values.flat_map(|value| value.split(',')).any(|part| part.trim().eq_ignore_ascii_case(word))
    };
    let is_handshake = input.head.method == Method::GET
        && says(header::CONNECTION, "upgrade")
        && says(header::UPGRADE, "websocket")
        && says(header::SEC_WEBSOCKET_VERSION, "13");
    let key = (headers.get(header::SEC_WEBSOCKET_KEY).filter(|_| is_handshake))
        .ok_or_else(|| invalid("this route takes a WebSocket handshake, version 13"))?;
    let mut response = reply::empty(StatusCode::SWITCHING_PROTOCOLS);
    response.headers_mut().extend([
        (header::CONNECTION, HeaderValue::from_static("upgrade")),
        (header::UPGRADE, HeaderValue::from_static("websocket")),
        (header::SEC_WEBSOCKET_ACCEPT, derive_accept_key(key.as_bytes()).try_into().map_err(invalid)?),
    ]);
    input.peer.upgrade(Upgrade { session: session.clone(), _place: session.tenant.load.sockets.take(1)? });
    Ok(response)
}
