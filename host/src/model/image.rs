//! The log, as users see it.

use commutant_analyzer::Value;
use serde::Serialize;

/// What one committed transaction wrote.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct LogRecord {
    /// Its place in the commit order. It rises, with gaps.
    pub seq: u64,
    /// One for each field and map entry written, and for each object deleted.
    pub images: Vec<Image>,
}

/// A field or a map entry before and after a transaction, or the deletion of an object.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Image {
    /// The object's type.
    #[serde(rename = "type")]
    pub ty: String,
    /// The object's id.
    pub id: String,
    /// The field, by the name that it has now.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub field: Option<String>,
    /// The key, in a map.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub key: Option<Value>,
    /// The value before. `None` if the key was absent.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub before: Option<Value>,
    /// The value after. `None` if the key is absent.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub after: Option<Value>,
    /// Whether the object was deleted.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub deleted: bool,
}
