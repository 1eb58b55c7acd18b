//! The life of one connection: TLS, then HTTP/1.1, then perhaps a socket.

use super::http::{Peer, dispatch, reply};
use super::load::Held;
use super::session::ServerState;
use super::stream::Stream;
use super::wire::invalid;
use crate::api::limits;
use crate::{ErrorCode, Result};
use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper_util::rt::{TokioIo, TokioTimer};
use std::future::poll_fn;
use std::pin::{Pin, pin};
use std::sync::Arc;
use tokio::io::AsyncWriteExt;
use tokio::net::TcpStream;
use tokio::time::timeout;
use tokio_rustls::TlsAcceptor;

/// Serves a connection to its end. Without a `place` among the connections, its one request is refused.
pub(super) async fn serve(server: Arc<ServerState>, tcp: TcpStream, place: Result<Held>) {
    let _ = tcp.set_nodelay(true);
    let patience = if place.is_ok() { server.options.client_timeout } else { limits::LINGER_PAUSE };
    let stream = match &server.options.tls {
        None => Stream::new(tcp, patience, server.clone()),
        Some(config) => tokio::select! {
            () = server.stopping.wait() => return,
            handshake = timeout(patience, Box::pin(TlsAcceptor::from(config.clone()).accept(tcp))) => match handshake {
                Ok(Ok(tls)) => Stream::new(tls, patience, server.clone()),
                Ok(Err(error)) => return tracing::debug!(%error, "a TLS handshake failed"),
                Err(_) => return,
            },
        },
    };

    let peer = Peer::new(server.clone(), place.as_ref().err().cloned());
    let service = service_fn(|request| Box::pin(dispatch(&peer, request)));
    let mut http = http1::Builder::new()
        .timer(TokioTimer::new())
        .header_read_timeout(patience)
        .max_header_size(limits::HEAD_BYTES)
        .keep_alive(place.is_ok())
        .writev(true)
        .serve_connection(TokioIo::new(stream), service);
    let mut stopping = pin!(server.stopping.wait());
    let mut told = false;
    let ended = poll_fn(|cx| {
        let poll = http.poll_without_shutdown(cx);
        if poll.is_ready() || told || stopping.as_mut().poll(cx).is_pending() {
            return poll;
        }
        told = true;
        Pin::new(&mut http).graceful_shutdown();
        http.poll_without_shutdown(cx)
    })
    .await;

    let (mut stream, unread) = {
        let parts = http.into_parts();
        (parts.io.into_inner(), parts.read_buf)
    };
    if let Some(tunnel) = peer.take_tunnel() {
        return Box::pin(tunnel.run(stream, &unread)).await;
    }
    match (ended, peer.take_upgrade()) {
        (Ok(()), Some(upgrade)) => Box::pin(super::socket::serve(upgrade, stream, unread.into())).await,
        (Err(error), _) if stream.owes_refusal => {
            let error = match error.is_parse_too_large() {
                true => ErrorCode::TooLarge
                    .error(format_args!("a request's head may have {} bytes and 100 headers", limits::HEAD_BYTES)),
                false => invalid(format_args!("this is not valid HTTP/1.1: {error}")),
            };
            let _ = stream.write_all(&reply::raw_error(&error)).await;
            stream.linger().await;
        }
        (Ok(()), None) if peer.left_input_unread() => stream.linger().await,
        (Ok(()), None) => _ = stream.shutdown().await,
        (Err(error), _) => tracing::debug!(%error, "a connection ended"),
    }
}
