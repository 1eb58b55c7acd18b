//! Scanning a module without deploying it.

use crate::model::{Limits, Result, TypeDescription};
use crate::sandbox::{self, Sandbox};

/// What [`analyze`] finds.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Report {
    /// The type, as a deploy would describe it.
    pub description: TypeDescription,
    /// Why each operation and invariant touches each of its fields.
    pub paths: Vec<AccessPath>,
}

/// How an operation reaches a field.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct AccessPath {
    /// The operation or invariant.
    pub operation: String,
    /// The field.
    pub field: String,
    /// A shortest chain of calls from the operation to code that gives the field its mode.
    pub functions: Vec<String>,
}

/// Scans and initialises a module, as binary or text, without deploying it. It blocks while it compiles.
pub fn analyze(source: &[u8]) -> Result<Report> {
    let analysis = sandbox::analyze(source)?;
    let program = Sandbox::new(None)?.load(&analysis, &Limits::default())?;
    let schema = program.schema();
    let mut paths = Vec::new();
    for function in schema.operations.iter().chain(&schema.invariants) {
        paths.extend(function.access.iter().map(|(field, _)| AccessPath {
            operation: function.name.clone(),
            field: schema.fields[field].name.clone(),
            functions: analysis.why(function, field),
        }));
    }
    Ok(Report { description: TypeDescription::undeployed(schema, analysis.advice()), paths })
}
