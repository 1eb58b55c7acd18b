//! What a type looks like from outside.

use super::Named;
use commutant_analyzer::{Advice, Field, Function, Locking, Mode, Schema, Value, ValueType};
use serde::Serialize;
use serde::ser::{SerializeMap, Serializer};

/// A type's fields and operations, with their static vectors.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct TypeDescription {
    /// The fields.
    pub fields: Named<FieldDescription>,
    /// The operations.
    pub operations: Named<OperationDescription>,
    /// The invariants, with their static vectors.
    pub invariants: Named<Named<Mode>>,
    /// When calls take their locks.
    pub locking: Locking,
    /// The host functions that it imports.
    pub host_functions: Vec<String>,
    /// How its calls could commute more often.
    pub advice: Vec<Advice>,
}

/// One field. In JSON a map has the type `map`, a `key` and a `value`.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct FieldDescription {
    /// The type of the field, or of a map's values.
    pub ty: ValueType,
    /// The type of a map's keys.
    pub key: Option<ValueType>,
    /// What an unused object shows. A map has none.
    pub default: Option<Value>,
}

/// One operation.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct OperationDescription {
    /// The parameters.
    pub params: Vec<ParamDescription>,
    /// The types of the results. In JSON this is `result`: `null`, one type or an array.
    #[serde(rename = "result", serialize_with = "none_one_or_many")]
    pub results: Vec<ValueType>,
    /// The static vector.
    pub access: Named<Mode>,
    /// Whether it may call other objects.
    pub calls: bool,
}

/// One parameter.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct ParamDescription {
    /// The parameter's name.
    pub name: String,
    /// Its type.
    #[serde(rename = "type")]
    pub ty: ValueType,
}

fn none_one_or_many<S: Serializer>(types: &[ValueType], out: S) -> Result<S::Ok, S::Error> {
    match types {
        [] => out.serialize_none(),
        [ty] => ty.serialize(out),
        types => types.serialize(out),
    }
}

impl Serialize for FieldDescription {
    fn serialize<S: Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
        let mut map = out.serialize_map(None)?;
        match self.key {
            Some(key) => {
                map.serialize_entry("type", "map")?;
                map.serialize_entry("key", &key)?;
                map.serialize_entry("value", &self.ty)?;
            }
            None => {
                map.serialize_entry("type", &self.ty)?;
                map.serialize_entry("default", &self.default)?;
            }
        }
        map.end()
    }
}

impl TypeDescription {
    /// Of a module that no space has, and whose defaults are therefore its own.
    pub(crate) fn undeployed(schema: &Schema, advice: Vec<Advice>) -> TypeDescription {
        let defaults: Vec<Value> = schema.fields.iter().map(|field| field.default.clone()).collect();
        TypeDescription::new(schema, &defaults, advice)
    }

    pub(crate) fn new(schema: &Schema, defaults: &[Value], advice: Vec<Advice>) -> TypeDescription {
        let access = |function: &Function| {
            function.access.iter().map(|(field, mode)| (schema.fields[field].name.clone(), mode)).collect()
        };
        let field = |(field, default): (&Field, &Value)| {
            let default = field.key.is_none().then(|| default.clone());
            (field.name.clone(), FieldDescription { ty: field.ty, key: field.key, default })
        };
        let operation = |op: &Function| {
            let params =
                op.params.iter().map(|param| ParamDescription { name: param.name.clone(), ty: param.ty }).collect();
            (
                op.name.clone(),
                OperationDescription { params, results: op.results.clone(), access: access(op), calls: op.calls },
            )
        };
        TypeDescription {
            fields: schema.fields.iter().zip(defaults).map(field).collect(),
            operations: schema.operations.iter().map(operation).collect(),
            invariants: schema.invariants.iter().map(|invariant| (invariant.name.clone(), access(invariant))).collect(),
            locking: schema.locking,
            host_functions: schema.host_functions.clone(),
            advice,
        }
    }

    /// The fields on which two operations' static vectors conflict. On a map, calls conflict only if their keys meet.
    pub fn conflicts(&self, a: &str, b: &str) -> Vec<&str> {
        let Some((a, b)) = self.operations.get(a).zip(self.operations.get(b)) else { return Vec::new() };
        let clashes =
            |(field, mode): &(&str, &Mode)| b.access.get(field).is_some_and(|other| !other.commutes_with(**mode));
        a.access.iter().filter(clashes).map(|(field, _)| field).collect()
    }
}
