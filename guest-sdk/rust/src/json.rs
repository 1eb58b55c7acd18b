//! Serde types as `json` values.

use crate::value::{Length, Like, Type, Value};
use crate::{Error, Result};
use serde::{Serialize, de::DeserializeOwned};
use std::ops::{Deref, DerefMut};

/// A serde type as a field, a map's value, a parameter or a result.
///
/// An argument that does not fit `T` rejects the call. A field starts at `T::default()` unless it names a default.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Json<T = serde_json::Value>(pub T);

impl<T> Deref for Json<T> {
    type Target = T;

    fn deref(&self) -> &T {
        &self.0
    }
}

impl<T> DerefMut for Json<T> {
    fn deref_mut(&mut self) -> &mut T {
        &mut self.0
    }
}

impl<T: Serialize + DeserializeOwned> Value for Json<T> {
    const TYPE: Type = Type::Json;
    type Carrier = Length;

    fn decode(bytes: &[u8]) -> Result<Self> {
        serde_json::from_slice(bytes).map(Json).map_err(Error::from)
    }
}

impl<T: Serialize> Like<Json<T>> for Json<T> {
    fn with_bytes<R>(&self, use_them: impl FnOnce(&[u8]) -> R) -> R {
        use_them(&serde_json::to_vec(&self.0).unwrap_or_else(|error| panic!("cannot write JSON: {error}")))
    }
}
