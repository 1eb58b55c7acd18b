//! What a module declares, and what the scan learns about it.

use crate::{Value, ValueType, Vector};

/// A type's fields and code. Vectors index into [`Schema::fields`].
#[derive(Clone, Debug, Default)]
pub struct Schema {
    /// The fields, in a stable order.
    pub fields: Vec<Field>,
    /// What clients may call.
    pub operations: Vec<Function>,
    /// What must hold at each commit.
    pub invariants: Vec<Function>,
    /// What converts the objects of an older version.
    pub migration: Option<Function>,
    /// When a call takes its locks.
    pub locking: Locking,
    /// The names imported from module `host`.
    pub host_functions: Vec<String>,
}

/// One field of a type.
#[derive(Clone, Debug, PartialEq)]
pub struct Field {
    /// The field's name.
    pub name: String,
    /// The type of the field, or of a map's values.
    pub ty: ValueType,
    /// The type of the keys, if this is a map.
    pub key: Option<ValueType>,
    /// The value before initialisation runs. Zero for a map.
    pub default: Value,
    /// The name under which an older version kept this field.
    pub was: Option<String>,
}

/// An operation, an invariant or a migration.
#[derive(Clone, Debug, Default)]
pub struct Function {
    /// The name that users see.
    pub name: String,
    /// The function's export.
    pub export: String,
    /// The parameters.
    pub params: Vec<Param>,
    /// The types of the results.
    pub results: Vec<ValueType>,
    /// Whether the Wasm function is `() -> ()` and passes every value as bytes.
    pub raw: bool,
    /// The static vector.
    pub access: Vector,
    /// Whether it can reach `commutant.call`.
    pub calls: bool,
    /// Whether it can reach `commutant.schedule` or `commutant.cancel`.
    pub schedules: bool,
}

/// One parameter of an operation.
#[derive(Clone, Debug, PartialEq)]
pub struct Param {
    /// From the manifest, else from the name section, else `arg0`, `arg1` and so on.
    pub name: String,
    /// The parameter's type.
    pub ty: ValueType,
}

/// When a call takes its locks.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Locking {
    /// Before it starts, by its static vector.
    #[default]
    Scan,
    /// As the code first touches each field.
    Access,
}

/// Whether `name` may name a space, type, field or operation.
pub fn is_name(name: &str) -> bool {
    // Many scripts write a letter with combining marks, which are not alphanumeric by themselves.
    let is_letter_or_digit = |c: char| c.is_alphanumeric() || unicode_ident::is_xid_continue(c);
    name.len() <= 128
        && name.starts_with(char::is_alphanumeric)
        && name.chars().all(|c| is_letter_or_digit(c) || "_-.$".contains(c))
}

#[cfg(test)]
mod tests {
    use super::is_name;

    #[test]
    fn names_in_any_script() {
        for name in ["a", "9", "a_b-c.d$", "雪", "größe", "cafe\u{301}", "नमस्ते", "ชื่อ", &"x".repeat(128)]
        {
            assert!(is_name(name), "{name}");
        }
        for name in ["", "_a", ".", "\u{301}a", "a b", "a/b", "a:b", "a\0", "a\u{202e}", "a🦀", &"é".repeat(65)] {
            assert!(!is_name(name), "{name}");
        }
    }
}
