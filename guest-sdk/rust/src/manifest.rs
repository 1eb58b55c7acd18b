//! Builds the manifest while compiling.
//!
//! A macro sees only the spelling of a type, which may be an alias. So it writes each record as a list of pieces, some
//! of which come from the functions here, and the compiler joins them into the custom section.

use crate::error::Outcome;
use crate::field::FieldType;
use crate::value::{Answer, Param, Value};

/// What follows `"type":"` in a field's record.
pub const fn field_type<T: FieldType>() -> [&'static str; 4] {
    match T::KEY {
        Some(key) => [r#"map","key":""#, key.name(), r#"","value":""#, T::Value::TYPE.name()],
        None => [T::Value::TYPE.name(), "", "", ""],
    }
}

/// What follows `"type":"` in a parameter's record.
pub const fn param_type<P: Param>() -> &'static str {
    P::Value::TYPE.name()
}

/// The `result` of an operation's record, if it has one.
pub const fn result_type<O: Outcome>() -> [&'static str; 3] {
    match O::Answer::RESULT {
        Some(ty) => [r#","result":""#, ty.name(), "\""],
        None => [""; 3],
    }
}

/// The length of all the pieces together.
pub const fn joined_len(groups: &[&[&str]]) -> usize {
    copy(groups, None)
}

/// All the pieces, end to end. `N` is their [`joined_len`].
pub const fn join<const N: usize>(groups: &[&[&str]]) -> [u8; N] {
    let mut text = [0; N];
    copy(groups, Some(&mut text));
    text
}

const fn copy(mut groups: &[&[&str]], mut into: Option<&mut [u8]>) -> usize {
    let mut len = 0;
    while let [group, later_groups @ ..] = groups {
        let mut pieces = *group;
        while let [piece, later_pieces @ ..] = pieces {
            if let Some(text) = &mut into {
                text.split_at_mut(len).1.split_at_mut(piece.len()).0.copy_from_slice(piece.as_bytes());
            }
            len += piece.len();
            pieces = later_pieces;
        }
        groups = later_groups;
    }
    len
}
