//! What may serve as a name, and as an object's id.

use super::{Error, ErrorCode, Result, limits};

/// Refuses what may not name a space, type, field or operation.
pub(crate) fn check_name(kind: &str, name: &str) -> Result<()> {
    if commutant_analyzer::is_name(name) {
        return Ok(());
    }
    let name: String = name.chars().take(140).collect();
    Err(ErrorCode::InvalidRequest.error(format_args!(
        "{name:?} cannot name a {kind}: use up to 128 bytes of letters, digits and _ - . $, starting with a letter or digit"
    )))
}

/// Refuses what is not an object's id.
#[inline]
pub(crate) fn check_id(id: &str) -> Result<()> {
    if id.is_empty() || id.len() > limits::ID_BYTES || id == "." || id == ".." {
        return Err(not_an_id(id));
    }
    Ok(())
}

#[cold]
fn not_an_id(id: &str) -> Error {
    let (most, found) =
        (limits::ID_BYTES, if id.len() > 2 { format!("{} bytes", id.len()) } else { format!("{id:?}") });
    ErrorCode::InvalidRequest.error(format_args!("an id has 1 to {most} bytes and is not . or ..; found {found}"))
}
