//! Replies, and the status of each error.

use crate::api::limits;
use crate::server::load::Quota;
use crate::server::wire::JsonError;
use crate::{Error, ErrorCode, Result};
use bytes::Bytes;
use futures_util::FutureExt;
use http_body_util::combinators::UnsyncBoxBody;
use http_body_util::{BodyExt, Either, Full};
use hyper::StatusCode;
use hyper::body::Body;
use hyper::header::{CONTENT_TYPE, HeaderValue, RETRY_AFTER, WWW_AUTHENTICATE};
use serde::Serialize;
use std::sync::Arc;

/// A body is whole, or a stream.
pub(in crate::server) type Response = hyper::Response<Either<Full<Bytes>, UnsyncBoxBody<Bytes, Error>>>;

pub(in crate::server) fn empty(status: StatusCode) -> Response {
    let mut response = Response::new(Either::Left(Full::default()));
    *response.status_mut() = status;
    response
}

pub(in crate::server) fn bytes(media_type: HeaderValue, body: impl Into<Bytes>) -> Response {
    let mut response = Response::new(Either::Left(Full::new(body.into())));
    response.headers_mut().insert(CONTENT_TYPE, media_type);
    response
}

/// Counts a large reply as buffered until the client has read it.
pub(super) fn count(response: &mut Response, buffered: &Arc<Quota>) {
    if let Either::Left(whole) = response.body_mut()
        && whole.size_hint().lower() > limits::SMALL_REQUEST_BYTES as u64
        && let Some(Some(Ok(frame))) = whole.frame().now_or_never()
        && let Ok(bytes) = frame.into_data()
    {
        *whole = Full::new(buffered.force(bytes.len()).cover(bytes));
    }
}

const JSON: HeaderValue = HeaderValue::from_static("application/json");

pub(super) fn json(value: &impl Serialize) -> Result<Response> {
    Ok(bytes(JSON, line(value)))
}

/// The reply `{key: value}`.
pub(super) fn keyed(key: &str, value: impl Serialize) -> Result<Response> {
    json(&Keyed(key, value))
}

struct Keyed<'a, T>(&'a str, T);

impl<T: Serialize> Serialize for Keyed<'_, T> {
    fn serialize<S: serde::Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
        out.collect_map([(self.0, &self.1)])
    }
}

/// JSON with a newline after it, for whoever reads it in a terminal.
fn line(value: &impl Serialize) -> Vec<u8> {
    let mut text = serde_json::to_vec(value).expect("replies have text for keys, and JSON values are checked");
    text.push(b'\n');
    text
}

pub(in crate::server) fn error(error: &Error) -> Response {
    let mut response = bytes(JSON, line(&Keyed("error", JsonError::from(error))));
    *response.status_mut() = status(error.code());
    match error.code() {
        ErrorCode::Unauthorized => response.headers_mut().insert(WWW_AUTHENTICATE, HeaderValue::from_static("Bearer")),
        ErrorCode::Overloaded => response.headers_mut().insert(RETRY_AFTER, HeaderValue::from_static("1")),
        _ => None,
    };
    response
}

/// A connection's last reply, as bytes.
pub(in crate::server) fn raw_error(error: &Error) -> Vec<u8> {
    let (status, body) = (status(error.code()), line(&Keyed("error", JsonError::from(error))));
    let head = format!(
        "HTTP/1.1 {status}\r\ncontent-type: application/json\r\ncontent-length: {}\r\nconnection: close\r\n\r\n",
        body.len()
    );
    [head.into_bytes(), body].concat()
}

fn status(code: ErrorCode) -> StatusCode {
    match code {
        ErrorCode::InvalidModule | ErrorCode::InvalidRequest => StatusCode::BAD_REQUEST,
        ErrorCode::Unauthorized => StatusCode::UNAUTHORIZED,
        ErrorCode::Forbidden => StatusCode::FORBIDDEN,
        ErrorCode::NotFound => StatusCode::NOT_FOUND,
        ErrorCode::Deadlock | ErrorCode::LockTimeout | ErrorCode::SchemaConflict => StatusCode::CONFLICT,
        ErrorCode::LogTruncated => StatusCode::GONE,
        ErrorCode::TooLarge => StatusCode::PAYLOAD_TOO_LARGE,
        ErrorCode::Rejected | ErrorCode::Trapped | ErrorCode::LimitExceeded => StatusCode::UNPROCESSABLE_ENTITY,
        ErrorCode::Overloaded | ErrorCode::StorageFailed => StatusCode::SERVICE_UNAVAILABLE,
    }
}
