//! A type's catalog entry.

use crate::model::layout::{self, FIRST_FIELD};
use crate::model::{Limits, Result, Slot};
use base64::prelude::{BASE64_STANDARD, Engine};
use commutant_analyzer::{Field, Value, ValueType};
use serde::{Deserialize, Serialize};

/// What is stored about a type, beside its module. This is part of the stored format.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct StoredType {
    pub number: u32,
    pub name: String,
    pub removed: bool,
    /// Every field that it ever had, by slot from [`FIRST_FIELD`] on.
    pub fields: Vec<StoredField>,
    /// The limits that it was deployed with, if not the runtime's.
    pub limits: Option<Limits>,
    /// The host functions that it may import.
    pub grants: Vec<String>,
    /// The names of the migrations that need not run again.
    pub migrations: Vec<String>,
    /// The log had not reached this seq when the present fields were deployed, or when the type was removed.
    pub fields_since: u64,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct StoredField {
    pub name: String,
    #[serde(rename = "type")]
    pub ty: ValueType,
    pub key: Option<ValueType>,
    /// The default's bytes, in base64.
    pub default: String,
    /// Whether the current version has it.
    pub live: bool,
}

impl StoredField {
    pub fn new(field: &Field) -> StoredField {
        let default = field.default.with_bytes(|bytes| BASE64_STANDARD.encode(bytes));
        StoredField { name: field.name.clone(), ty: field.ty, key: field.key, default, live: true }
    }

    pub fn default_value(&self) -> Result<Value> {
        layout::parse_value(self.ty, &BASE64_STANDARD.decode(&self.default).map_err(layout::damaged)?)
    }

    pub fn type_name(&self) -> String {
        self.key.map_or_else(|| self.ty.to_string(), |key| format!("a map from {key} to {}", self.ty))
    }
}

impl StoredType {
    pub fn decode(bytes: &[u8]) -> Result<StoredType> {
        serde_json::from_slice(bytes).map_err(layout::damaged)
    }

    pub fn encode(&self) -> Result<Vec<u8>> {
        serde_json::to_vec(self).map_err(layout::damaged)
    }

    pub fn slot(&self, slot: Slot) -> Option<&StoredField> {
        self.fields.get(slot.checked_sub(FIRST_FIELD)?)
    }

    /// The fields of the current version.
    pub fn live(&self) -> impl Iterator<Item = (Slot, &StoredField)> {
        (FIRST_FIELD..).zip(&self.fields).filter(|(_, field)| field.live)
    }

    pub fn field(&self, name: &str) -> Option<(Slot, &StoredField)> {
        self.live().find(|(_, field)| field.name == name)
    }
}
