//! One deployed version of a type, with everything worked out that a call would otherwise have to.

use super::compiler::Code;
use super::hint::Hint;
use super::{Catalog, StoredType, not_found};
use crate::model::layout::{self, WHOLE};
use crate::model::{ErrorCode, HostFunction, Limits, MapField, Result, Slot, TypeDescription};
use crate::monitor::{Control, Want};
use crate::objects::{Load, ObjectType};
use crate::sandbox::Program;
use commutant_analyzer::{Advice, Function, Locking, Mode, Schema, Value, ValueType, Vector};
use hashbrown::HashMap;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;

/// How to admit and prepare the calls of one function.
pub(crate) struct Plan {
    /// Names it in reports.
    pub label: u32,
    /// What a call waits for before it starts: always [`Want::Fields`].
    pub want: Want,
    /// Reads of all the slots in its static vector.
    pub slots: Vector,
    /// What must be cached before it starts.
    pub loads: Box<[Load]>,
    /// For each field, whether a call has had to wait to change it after reading it.
    pub upgrades: Box<[AtomicBool]>,
    /// Whether a call may turn out only to read. The scan cannot see into a nested call, nor into a type that locks
    /// on access.
    pub may_only_read: bool,
    /// Whether every call only reads.
    pub only_reads: bool,
    /// Whether to start a call as a reader, to try its transaction at once, and to run it in place.
    pub as_reader: Hint,
    pub at_once: Hint,
    pub in_place: Hint,
}

impl Plan {
    #[inline]
    pub fn claim(&self) -> &Vector {
        match &self.want {
            Want::Fields(vector) => vector,
            _ => &self.slots,
        }
    }
}

pub(crate) struct Version {
    pub ty: Arc<ObjectType>,
    pub program: Program,
    pub limits: Limits,
    /// By field.
    pub slots: Vec<Slot>,
    /// By field.
    pub defaults: Vec<Value>,
    pub operations: Vec<Plan>,
    pub invariants: Vec<Plan>,
    pub migration: Option<Plan>,
    pub host_functions: Vec<HostFunction>,
    advice: Vec<Advice>,
    operations_by_name: HashMap<String, usize>,
    fields_by_name: HashMap<String, usize>,
}

impl Version {
    pub fn new(catalog: &Catalog, ty: Arc<ObjectType>, stored: &StoredType, code: Code) -> Result<Version> {
        let Code { program, advice, limits, host_functions, .. } = code;
        let schema = program.schema();
        let live: HashMap<&str, _> = stored.live().map(|(slot, field)| (field.name.as_str(), (slot, field))).collect();
        let (mut slots, mut defaults) = (Vec::new(), Vec::new());
        for field in &schema.fields {
            let found = live.get(field.name.as_str()).filter(|(_, kept)| (kept.ty, kept.key) == (field.ty, field.key));
            let (slot, kept) =
                found.ok_or_else(|| layout::damaged(format_args!("the catalog lacks field {}", field.name)))?;
            slots.push(*slot);
            defaults.push(kept.default_value()?);
        }
        let fields_by_name = schema.fields.iter().map(|field| field.name.clone()).zip(0..).collect();
        let operations_by_name = schema.operations.iter().map(|operation| operation.name.clone()).zip(0..).collect();
        let (operations, invariants, migration) = Default::default();
        let mut version = Version {
            ty,
            program,
            limits,
            slots,
            defaults,
            operations,
            invariants,
            migration,
            host_functions,
            advice,
            operations_by_name,
            fields_by_name,
        };
        let plans = |functions: &[Function]| -> Vec<Plan> {
            let labels = version.ty.labels(functions.iter().map(|function| function.name.as_str()));
            functions
                .iter()
                .zip(labels)
                .map(|(function, label)| version.plan(catalog.compiler.control, function, label))
                .collect()
        };
        let schema = version.schema();
        (version.operations, version.invariants, version.migration) =
            (plans(&schema.operations), plans(&schema.invariants), plans(schema.migration.as_slice()).pop());
        Ok(version)
    }

    fn plan(&self, control: Control, function: &Function, label: u32) -> Plan {
        let (schema, access) = (self.schema(), &function.access);
        let on_access = schema.locking == Locking::Access;
        let writes = access.changes_any() || function.schedules;
        let plain = access.iter().filter(|&(field, _)| schema.fields[field].key.is_none());
        let mut claim: Vector = match control {
            Control::Object if writes => [(WHOLE, Mode::Write)].into_iter().collect(),
            Control::Object => Vector::default(),
            _ if on_access && control.downgrades() => Vector::default(),
            _ => plain.map(|(field, mode)| (self.slots[field], mode)).collect(),
        };
        claim.insert(WHOLE, Mode::Read);
        Plan {
            label,
            want: Want::Fields(claim),
            slots: access.iter().map(|(field, _)| (self.slots[field], Mode::Read)).collect(),
            loads: access.iter().filter(|_| !on_access).map(|(field, _)| self.load(field)).collect(),
            upgrades: schema.fields.iter().map(|_| AtomicBool::new(false)).collect(),
            may_only_read: on_access || !writes,
            only_reads: !writes && !function.calls,
            as_reader: Hint::default(),
            at_once: Hint::default(),
            in_place: Hint::default(),
        }
    }

    #[inline]
    pub fn schema(&self) -> &Schema {
        self.program.schema()
    }

    pub fn describe(&self) -> TypeDescription {
        TypeDescription::new(self.schema(), &self.defaults, self.advice.clone())
    }

    #[inline]
    pub fn operation(&self, name: &str) -> Result<usize> {
        let place = || format!(" in type {}", self.ty.name);
        self.operations_by_name
            .get(name)
            .copied()
            .ok_or_else(|| not_found("operation", name, &place(), self.operations_by_name.keys().map(String::as_str)))
    }

    pub fn field(&self, name: &str) -> Result<usize> {
        let names = || self.schema().fields.iter().map(|field| field.name.as_str());
        self.fields_by_name.get(name).copied().ok_or_else(|| {
            let missing = not_found("field", name, &format!(" in type {}", self.ty.name), names());
            let advice =
                self.operation(name).map_or("", |_| "; that is an operation, so call it (over HTTP, with POST)");
            ErrorCode::InvalidRequest.error(format_args!("{missing}{advice}"))
        })
    }

    /// A field that is a map.
    #[inline]
    pub fn map(&self, field: usize) -> MapField {
        let declared = &self.schema().fields[field];
        MapField { slot: self.slots[field], key: declared.key.unwrap_or(ValueType::String), value: declared.ty }
    }

    /// How to load a field: its value, or a map's length.
    pub fn load(&self, field: usize) -> Load {
        let declared = &self.schema().fields[field];
        declared.key.map_or(Load::Field(self.slots[field], declared.ty), |_| Load::Length(self.slots[field]))
    }

    /// A vector over fields, by name.
    pub fn named<'a>(&'a self, vector: &'a Vector) -> impl Iterator<Item = (&'a str, Mode)> + Clone {
        vector.iter().map(|(field, mode)| (self.schema().fields[field].name.as_str(), mode))
    }
}
