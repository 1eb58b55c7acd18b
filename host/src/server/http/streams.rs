//! Replies that are sent as they are made.

use super::reply::Response;
use crate::server::session::ServerState;
use crate::server::tokens::Grant;
use crate::{ErrorCode, Result};
use bytes::Bytes;
use futures_util::stream::{self, Stream, StreamExt};
use http_body_util::{BodyExt, Either, StreamBody};
use hyper::body::Frame;
use hyper::header::{CACHE_CONTROL, CONTENT_TYPE, HeaderValue};
use std::sync::Arc;
use std::task::Poll;

/// `items`, up to their first error, or to the error that the server is stopping or the token was revoked. It keeps
/// `place` while it lives.
pub(super) fn interruptible<T, P: Send, S: Stream<Item = Result<T>> + Send>(
    server: &Arc<ServerState>,
    grant: &Arc<Grant>,
    place: P,
    items: S,
) -> impl Stream<Item = Result<T>> + Send + use<T, P, S> {
    let (server, grant) = (server.clone(), grant.clone());
    let mut interrupted = Box::pin(async move {
        let _place = place;
        let shutting_down = || ErrorCode::Overloaded.error("the server is shutting down");
        tokio::select! {
            () = server.stopping.wait() => shutting_down(),
            () = grant.revoked.wait() => grant.check().err().unwrap_or_else(shutting_down),
        }
    });
    let (mut items, mut ended) = (Box::pin(items), false);
    stream::poll_fn(move |cx| {
        if ended {
            return Poll::Ready(None);
        }
        let item = match interrupted.as_mut().poll(cx) {
            Poll::Ready(error) => Poll::Ready(Some(Err(error))),
            Poll::Pending => items.poll_next_unpin(cx),
        };
        ended = matches!(item, Poll::Ready(None | Some(Err(_))));
        item
    })
}

/// An error cuts the reply off, so that a client cannot take it for whole.
pub(super) fn streamed(
    media_type: &'static str,
    pieces: impl Stream<Item = Result<Vec<u8>>> + Send + 'static,
) -> Response {
    let frames = pieces.map(|piece| piece.map(|bytes| Frame::data(Bytes::from(bytes))));
    let mut response = Response::new(Either::Right(BodyExt::boxed_unsync(StreamBody::new(frames))));
    let headers = response.headers_mut();
    headers.insert(CONTENT_TYPE, HeaderValue::from_static(media_type));
    headers.insert(CACHE_CONTROL, HeaderValue::from_static("no-store"));
    // Asks a proxy not to hold events back.
    headers.insert("x-accel-buffering", HeaderValue::from_static("no"));
    response
}
