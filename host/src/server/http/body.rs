//! Reading a request's body within its limits of size and time.

use crate::api::limits;
use crate::server::load::Quotas;
use crate::server::wire::invalid;
use crate::{Error, ErrorCode, Result};
use bytes::Bytes;
use futures_util::FutureExt;
use http_body_util::BodyExt;
use hyper::body::{Body, Incoming};
use std::borrow::Cow;
use std::pin::pin;
use std::time::Duration;
use tokio::time::timeout;

/// Reads the whole body. A large one counts against `load` until it is dropped.
#[inline]
pub(in crate::server) async fn read(
    body: &mut Incoming,
    load: &Quotas,
    limit: usize,
    patience: Duration,
) -> Result<Bytes> {
    let mut collecting = pin!(collect(body, load, limit));
    // Most bodies came with their head, and need no timer.
    match collecting.as_mut().now_or_never() {
        Some(bytes) => bytes,
        None => (timeout(patience, collecting).await)
            .map_err(|_| invalid(format_args!("the body did not arrive within {patience:?}")))?,
    }
}

async fn collect(body: &mut Incoming, load: &Quotas, limit: usize) -> Result<Bytes> {
    let too_large = || ErrorCode::TooLarge.error(format_args!("the body is larger than the limit of {limit} bytes"));
    if body.size_hint().lower() > limit as u64 {
        return Err(too_large());
    }
    let (mut bytes, mut held) = (Vec::new(), None);
    while let Some(frame) = body.frame().await {
        let frame = frame.map_err(unreadable)?;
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
    commutant_analyzer::decode_text(body).map_err(unreadable)
}

pub(super) fn unreadable(cause: impl std::fmt::Display) -> Error {
    invalid(format_args!("cannot read the body: {cause}"))
}
