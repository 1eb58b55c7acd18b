//! What a handler gets of a request, and the reading of bodies within their limits.

use super::Peer;
use super::query::Query;
use crate::server::load::Load;
use crate::server::open::Turn;
use crate::server::session::Shared;
use crate::server::tokens::Grant;
use crate::server::wire::{excerpt, invalid};
use crate::{ErrorCode, Result, limits};
use bytes::Bytes;
use futures_util::FutureExt;
use http_body_util::BodyExt;
use hyper::body::{Body, Incoming};
use std::borrow::Cow;
use std::pin::pin;
use std::sync::Arc;
use tokio::time::timeout;

/// The variable parts of a path after its space, decoded. Those that the route lacks are empty.
pub(super) type Parts<'a> = [Cow<'a, str>; 3];

pub(in crate::server) struct Input<'a> {
    pub peer: &'a Peer,
    pub head: &'a hyper::http::request::Parts,
    pub(super) parts: Parts<'a>,
    pub(super) query: Query<'a>,
    pub(super) body: &'a mut Incoming,
    /// The request's place in the transaction that `?txn=` names.
    pub(super) turn: Option<Turn>,
}

impl<'a> Input<'a> {
    pub(super) fn shared(&self) -> &'a Arc<Shared> {
        &self.peer.shared
    }

    /// Reads the whole body. A large one counts against `load` until it is dropped.
    pub(super) async fn read(&mut self, grant: &Grant, load: &Load, limit: usize) -> Result<Bytes> {
        if self.body.is_end_stream() {
            return Ok(Bytes::new());
        }
        let patience = self.shared().options.client_timeout;
        let mut collecting = pin!(collect(self.body, load, limit));
        // Most bodies came with their head, and need no timer.
        let bytes = match collecting.as_mut().now_or_never() {
            Some(bytes) => bytes?,
            None => (timeout(patience, collecting).await)
                .map_err(|_| invalid(format_args!("the body did not arrive within {patience:?}")))??,
        };
        // A client must not outlast its token by sending slowly.
        grant.check()?;
        Ok(bytes)
    }

    pub(super) fn idempotency_key(&self) -> Result<Option<&'a str>> {
        const NAME: hyper::header::HeaderName = hyper::header::HeaderName::from_static("idempotency-key");
        let key = self.head.headers.get(NAME).map(|key| str::from_utf8(key.as_bytes()));
        key.transpose().map_err(|_| invalid("the Idempotency-Key is not UTF-8"))
    }
}

async fn collect(body: &mut Incoming, load: &Load, limit: usize) -> Result<Bytes> {
    let too_large = || ErrorCode::TooLarge.error(format_args!("the body is larger than the limit of {limit} bytes"));
    if body.size_hint().lower() > limit as u64 {
        return Err(too_large());
    }
    let (mut bytes, mut held) = (Vec::new(), None);
    while let Some(frame) = body.frame().await {
        let frame = frame.map_err(|error| invalid(format_args!("cannot read the body: {error}")))?;
        let Ok(chunk) = frame.into_data() else { continue };
        let length = bytes.len() + chunk.len();
        if length > limit {
            return Err(too_large());
        } else if length > limits::SMALL_REQUEST_BYTES {
            held.get_or_insert_with(|| load.buffered.hold()).grow_to(length)?;
        } else if bytes.is_empty() && body.is_end_stream() {
            return Ok(chunk);
        }
        bytes.extend_from_slice(&chunk);
    }
    Ok(match held {
        Some(held) => held.cover(bytes.into()),
        None => bytes.into(),
    })
}

/// Skips the rest of a small body, so that the connection can carry another request. Tells whether it reached the end.
pub(super) async fn discard(body: &mut Incoming) -> bool {
    let skip = async {
        let mut skipped = 0;
        while skipped + body.size_hint().lower() <= limits::SMALL_REQUEST_BYTES as u64 {
            match body.frame().await {
                Some(Ok(frame)) => skipped += frame.data_ref().map_or(1, |chunk| chunk.len() as u64),
                Some(Err(_)) => break,
                None => return true,
            }
        }
        false
    };
    timeout(limits::LINGER_PAUSE, skip).await.unwrap_or(false)
}

/// A body as text, however an editor or a shell encoded it.
pub(super) fn text(body: &[u8]) -> Result<Cow<'_, str>> {
    commutant_analyzer::decode_text(body).map_err(|error| invalid(format_args!("cannot read the body: {error}")))
}

/// Percent-decodes a part of a URL. A stray `%` is refused, so that each id has one meaning.
pub(super) fn decode(part: &str) -> Result<Cow<'_, str>> {
    if !part.as_bytes().contains(&b'%') {
        return Ok(part.into());
    }
    let is_escape = |rest: &str| rest.as_bytes().get(..2).is_some_and(|hex| hex.iter().all(u8::is_ascii_hexdigit));
    if !part.split('%').skip(1).all(is_escape) {
        return Err(invalid(format_args!("`{}` has bad percent-encoding: write a % as %25", excerpt(part))));
    }
    (percent_encoding::percent_decode_str(part).decode_utf8())
        .map_err(|_| invalid(format_args!("`{}` is not UTF-8 once it is percent-decoded", excerpt(part))))
}
