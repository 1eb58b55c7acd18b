//! The errors that several parts of storage raise.

use std::fmt::Display;

use crate::model::{Error, ErrorCode};

pub(super) fn failed(message: impl Display) -> Error {
    ErrorCode::StorageFailed.error(message)
}

/// Refuses to fill a store of either kind, because `space` has records.
pub(super) fn not_empty(space: &str) -> Error {
    let what = if space.starts_with('_') { "tokens".into() } else { format!("the space {space}") };
    ErrorCode::InvalidRequest.error(format_args!("it is not empty: it has {what}"))
}
