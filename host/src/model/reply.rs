//! What a call returns.

use super::Named;
use crate::model::{ErrorCode, Result};
use commutant_analyzer::{Mode, Value};
use serde::de::value::SeqDeserializer;
use serde::de::{DeserializeOwned, Deserializer, IntoDeserializer, Visitor};
use serde::{Serialize, Serializer};

/// The results of a call. Most have one or none.
pub(crate) type Values = smallvec::SmallVec<[Value; 1]>;

/// The replies to all calls of a transaction.
pub(crate) type Replies = smallvec::SmallVec<[Reply; 2]>;

/// The results of one call. In JSON it is `null`, one value, or an array of several.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Reply {
    values: Values,
    access: Option<Box<Named<Mode>>>,
}

impl Reply {
    #[inline]
    pub(crate) fn new(values: Values, access: Option<Named<Mode>>) -> Reply {
        Reply { values, access: access.map(Box::new) }
    }

    /// The results.
    #[inline]
    pub fn values(&self) -> &[Value] {
        &self.values
    }

    /// The result as a Rust type: a number, a `String`, a `Vec<u8>`, what a `json` result holds, or a tuple of several.
    pub fn parse<T: DeserializeOwned>(&self) -> Result<T> {
        let parsed = match self.values() {
            [] => T::deserialize(serde_json::Value::Null),
            [Value::Json(text)] => serde_json::from_str(text),
            [value] => T::deserialize(One(value)),
            values => T::deserialize(SeqDeserializer::new(values.iter().map(One))),
        };
        parsed.map_err(|error| ErrorCode::InvalidRequest.error(format_args!("the result has another type: {error}")))
    }

    /// The call's dynamic vector, if [`Call::explain`](crate::Call::explain) asked for it.
    pub fn access(&self) -> Option<&Named<Mode>> {
        self.access.as_deref()
    }
}

impl Serialize for Reply {
    fn serialize<S: Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
        match self.values() {
            [] => out.serialize_none(),
            [value] => value.serialize(out),
            values => values.serialize(out),
        }
    }
}

/// Shows a value to serde as it is, so that NaN and bytes do not go by way of JSON.
struct One<'a>(&'a Value);

impl<'de> Deserializer<'de> for One<'_> {
    type Error = serde_json::Error;

    fn deserialize_any<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Self::Error> {
        match self.0 {
            Value::Bool(b) => visitor.visit_bool(*b),
            Value::I32(n) => visitor.visit_i32(*n),
            Value::U32(n) => visitor.visit_u32(*n),
            Value::I64(n) => visitor.visit_i64(*n),
            Value::U64(n) => visitor.visit_u64(*n),
            Value::F32(x) => visitor.visit_f32(*x),
            Value::F64(x) => visitor.visit_f64(*x),
            Value::String(text) => visitor.visit_str(text),
            Value::Bytes(bytes) => visitor.visit_seq(SeqDeserializer::new(bytes.iter().copied())),
            other => serde_json::to_value(other)?.deserialize_any(visitor),
        }
    }

    fn deserialize_option<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Self::Error> {
        visitor.visit_some(self)
    }

    fn deserialize_newtype_struct<V: Visitor<'de>>(self, _: &'static str, visitor: V) -> Result<V::Value, Self::Error> {
        visitor.visit_newtype_struct(self)
    }

    serde::forward_to_deserialize_any! {
        bool i8 i16 i32 i64 i128 u8 u16 u32 u64 u128 f32 f64 char str string bytes byte_buf unit unit_struct seq tuple
        tuple_struct map struct enum identifier ignored_any
    }
}

impl IntoDeserializer<'_, serde_json::Error> for One<'_> {
    type Deserializer = Self;

    fn into_deserializer(self) -> Self {
        self
    }
}
