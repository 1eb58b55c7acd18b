//! The JSON that HTTP and the socket have in common.

use crate::{Args, Call, Error, ErrorCode, Page, Result};
use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;
use smallvec::SmallVec;
use std::borrow::Cow;

/// The calls of one transaction. Most have one or two.
pub(super) type Calls<'a> = SmallVec<[Call<'a>; 2]>;

#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = "a call: an object with `type`, `id`, `op` and `args`")]
pub(super) struct JsonCall<'a> {
    #[serde(rename = "type", borrow)]
    ty: Cow<'a, str>,
    #[serde(borrow)]
    id: Cow<'a, str>,
    #[serde(borrow)]
    op: Cow<'a, str>,
    #[serde(borrow)]
    args: Option<&'a RawValue>,
}

impl<'a> JsonCall<'a> {
    pub fn into_call(self, explain: bool) -> Call<'a> {
        Call::new(self.ty, self.id, self.op, Args::json(self.args.map_or("", RawValue::get))).explain(explain)
    }
}

#[derive(Serialize)]
pub(super) struct JsonError<'a> {
    code: ErrorCode,
    message: &'a str,
    retryable: bool,
}

impl<'a> From<&'a Error> for JsonError<'a> {
    fn from(error: &'a Error) -> JsonError<'a> {
        JsonError { code: error.code(), message: error.message(), retryable: error.is_retryable() }
    }
}

pub(super) fn page(after: Option<&str>, limit: Option<usize>, reverse: bool) -> Page {
    Page { after: after.map(Into::into), limit: limit.unwrap_or(Page::default().limit), reverse }
}

/// A stored reply has no dynamic vector, and a step of an open transaction has no effect of its own to repeat.
pub(super) fn check_key(key: Option<&str>, in_transaction: bool, explain: bool) -> Result<()> {
    match key {
        Some(_) if in_transaction => Err(invalid("an idempotency key cannot be used in an open transaction")),
        Some(_) if explain => Err(invalid("an idempotency key cannot be combined with `explain`")),
        _ => Ok(()),
    }
}

pub(super) fn invalid(message: impl std::fmt::Display) -> Error {
    ErrorCode::InvalidRequest.error(message)
}

/// The start of a client's text, to quote in a message.
pub(super) fn excerpt(text: &str) -> Cow<'_, str> {
    match text.char_indices().nth(300) {
        Some((end, _)) => format!("{}…", &text[..end]).into(),
        None => text.into(),
    }
}

/// Reads `what` from JSON text. Only after a failure is it read again, slowly, to name the place, such as `calls[1].op`.
pub(super) fn parse_json<'a, T: Deserialize<'a>>(what: &str, text: &'a str) -> Result<T> {
    serde_json::from_str(text).map_err(|error| {
        let cause = match serde_path_to_error::deserialize::<_, T>(&mut serde_json::Deserializer::from_str(text)) {
            Err(located) if error.is_data() => located.to_string(),
            _ => error.to_string(),
        };
        invalid(format_args!("cannot read {what}: {}", excerpt(&cause)))
    })
}
