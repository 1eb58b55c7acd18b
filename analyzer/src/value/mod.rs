//! The values of fields, arguments and results, and their three encodings: bytes, packed lists and JSON.

mod binary;
mod json;

use serde::{Deserialize, Serialize};
use std::sync::Arc;

/// The type of a [`Value`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
#[allow(missing_docs)]
pub enum ValueType {
    Bool = 0,
    I32 = 1,
    U32 = 2,
    I64 = 3,
    U64 = 4,
    F32 = 5,
    F64 = 6,
    String = 7,
    Bytes = 8,
    Json = 9,
}

impl ValueType {
    const ALL: [ValueType; 10] = {
        use ValueType::*;
        [Bool, I32, U32, I64, U64, F32, F64, String, Bytes, Json]
    };

    /// The number of bytes in a value, if all have the same.
    #[doc(hidden)]
    #[inline]
    pub fn width(self) -> Option<usize> {
        match self {
            ValueType::Bool => Some(1),
            ValueType::I32 | ValueType::U32 | ValueType::F32 => Some(4),
            ValueType::I64 | ValueType::U64 | ValueType::F64 => Some(8),
            ValueType::String | ValueType::Bytes | ValueType::Json => None,
        }
    }

    /// The values of an integer type.
    #[doc(hidden)]
    #[inline]
    pub fn range(self) -> Option<std::ops::RangeInclusive<i128>> {
        match self {
            ValueType::I32 => Some(i32::MIN.into()..=i32::MAX.into()),
            ValueType::U32 => Some(0..=u32::MAX.into()),
            ValueType::I64 => Some(i64::MIN.into()..=i64::MAX.into()),
            ValueType::U64 => Some(0..=u64::MAX.into()),
            _ => None,
        }
    }

    /// Zero, false, empty or JSON's `null`.
    #[doc(hidden)]
    pub fn zero(self) -> Value {
        Value::from_bits(self, 0).unwrap_or_else(|| match self {
            ValueType::String => Value::String("".into()),
            ValueType::Json => Value::Json("null".into()),
            _ => Value::Bytes(Arc::default()),
        })
    }
}

impl std::fmt::Display for ValueType {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.pad(["bool", "i32", "u32", "i64", "u64", "f32", "f64", "string", "bytes", "json"][*self as usize])
    }
}

/// The value of a field, an argument or a result. It is cheap to clone.
///
/// Values are equal when their types and bytes are, so a NaN equals itself.
#[derive(Clone, Debug)]
#[non_exhaustive]
#[allow(missing_docs)]
// With a tag of one byte, a value is copied in odd pieces that stall the processor.
#[repr(u64)]
pub enum Value {
    Bool(bool),
    I32(i32),
    U32(u32),
    I64(i64),
    U64(u64),
    F32(f32),
    F64(f64),
    String(Arc<str>),
    Bytes(Arc<[u8]>),
    /// JSON text. As an argument it is converted to the parameter's type.
    Json(Arc<str>),
}

/// Why some input is not a value of the type asked for.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct ValueError(String);

impl ValueError {
    fn expected(ty: ValueType, found: &str) -> ValueError {
        let shown: String = found.chars().take(60).collect();
        let more = if shown.len() < found.len() { "…" } else { "" };
        ValueError(format!("expected {ty}, found {shown}{more}"))
    }
}

impl Value {
    /// The value's type.
    #[inline]
    pub fn value_type(&self) -> ValueType {
        match self {
            Value::Bool(_) => ValueType::Bool,
            Value::I32(_) => ValueType::I32,
            Value::U32(_) => ValueType::U32,
            Value::I64(_) => ValueType::I64,
            Value::U64(_) => ValueType::U64,
            Value::F32(_) => ValueType::F32,
            Value::F64(_) => ValueType::F64,
            Value::String(_) => ValueType::String,
            Value::Bytes(_) => ValueType::Bytes,
            Value::Json(_) => ValueType::Json,
        }
    }

    /// The number, if this is of an integer type.
    #[inline]
    pub fn as_integer(&self) -> Option<i128> {
        match *self {
            Value::I32(n) => Some(n.into()),
            Value::U32(n) => Some(n.into()),
            Value::I64(n) => Some(n.into()),
            Value::U64(n) => Some(n.into()),
            _ => None,
        }
    }

    /// The text, if this is a string.
    pub fn as_str(&self) -> Option<&str> {
        match self {
            Value::String(text) => Some(text),
            _ => None,
        }
    }

    /// `n` as a value of the integer type `ty`, if it fits.
    #[doc(hidden)]
    #[inline]
    pub fn from_integer(ty: ValueType, n: i128) -> Option<Value> {
        ty.range()?.contains(&n).then(|| Value::from_bits(ty, n as u64))?
    }

    /// Converts to `ty` where nothing is lost: between integer types, from a number to a float that equals it, and
    /// between JSON text and what it denotes. A `f64` is rounded to a `f32`.
    #[doc(hidden)]
    #[inline]
    pub fn convert(&self, ty: ValueType) -> Result<Value, ValueError> {
        match self {
            Value::Json(text) => Value::from_json(ty, text),
            _ if self.value_type() == ty => Ok(self.clone()),
            _ => self
                .convert_across(ty)
                .ok_or_else(|| ValueError::expected(ty, &format!("the {} {self}", self.value_type()))),
        }
    }

    fn convert_across(&self, ty: ValueType) -> Option<Value> {
        match (self, self.as_integer(), ty) {
            (_, _, ValueType::Json) => Some(Value::Json(self.to_string().into())),
            (_, Some(n), ValueType::F32) => (n as f32 as i128 == n).then_some(Value::F32(n as f32)),
            (_, Some(n), ValueType::F64) => (n as f64 as i128 == n).then_some(Value::F64(n as f64)),
            (_, Some(n), _) => Value::from_integer(ty, n),
            (&Value::F32(x), _, ValueType::F64) => Some(Value::F64(x.into())),
            (&Value::F64(x), _, ValueType::F32) => {
                ((x as f32).is_finite() == x.is_finite()).then_some(Value::F32(x as f32))
            }
            _ => None,
        }
    }
}

impl PartialEq for Value {
    #[inline]
    fn eq(&self, other: &Value) -> bool {
        match (self, other) {
            (Value::String(a), Value::String(b)) | (Value::Json(a), Value::Json(b)) => Arc::ptr_eq(a, b) || a == b,
            (Value::Bytes(a), Value::Bytes(b)) => Arc::ptr_eq(a, b) || a == b,
            _ => self.value_type() == other.value_type() && self.to_bits() == other.to_bits(),
        }
    }
}

impl Eq for Value {}

macro_rules! value_from {
    ($($source:ty => $variant:ident),*) => {$(
        impl From<$source> for Value {
            #[inline]
            fn from(value: $source) -> Value {
                Value::$variant(value.into())
            }
        }
    )*};
}

value_from!(bool => Bool, i32 => I32, u32 => U32, i64 => I64, u64 => U64, f32 => F32, f64 => F64);
value_from!(&str => String, String => String, &[u8] => Bytes, Vec<u8> => Bytes);

impl From<serde_json::Value> for Value {
    fn from(json: serde_json::Value) -> Value {
        Value::Json(json.to_string().into())
    }
}
