//! Finds a module's operations, invariants and migration, and checks their signatures. The scan adds their vectors.

use crate::abi::{check_signature, value_type, wasm_type};
use crate::error::{check_name, printable, refuse};
use crate::manifest::{HookRecord, Manifest, OperationRecord};
use crate::module::Module;
use crate::{Bounds, Error, Function, Param, Schema, ValueType, is_name};
use std::collections::{HashMap, HashSet};
use wasmparser::{ExternalKind, ValType};

/// The exported functions of a module.
pub(crate) struct Exports<'a> {
    module: &'a Module<'a>,
    bounds: &'a Bounds,
    /// Their indices, by name.
    pub functions: HashMap<String, u32>,
}

impl<'a> Exports<'a> {
    pub fn new(module: &'a Module<'a>, bounds: &'a Bounds) -> Exports<'a> {
        let functions = module.facts.exports.iter().filter(|export| export.kind == ExternalKind::Func);
        Exports { module, bounds, functions: functions.map(|export| (export.name.to_owned(), export.index)).collect() }
    }

    /// A schema that has only functions.
    pub fn schema(&self, manifest: &Manifest) -> Result<Schema, Error> {
        let within = |what: &str, name: &str, error: Error| error.within(&format!("{what} `{}`", printable(name, 160)));
        if let Some(&index) = self.functions.get("_initialize") {
            check_signature(self.module.signature(index), &[], &[]).map_err(|e| within("export", "_initialize", e))?;
        }
        let implied = if manifest.operations.list.is_empty() { self.implied_operations(manifest)? } else { Vec::new() };
        let count = manifest.operations.list.len() + implied.len() + manifest.invariants.list.len();
        Error::check_bound("operations and invariants", count, self.bounds.operations)?;
        let operations = (manifest.operations.list.iter().chain(&implied))
            .map(|record| self.operation(record).map_err(|error| within("operation", &record.op, error)));
        let invariants = (manifest.invariants.list.iter())
            .map(|record| self.hook(record, true).map_err(|error| within("invariant", &record.name, error)));
        let migration = (manifest.migration.as_ref())
            .map(|record| self.hook(record, false).map_err(|error| within("migration", &record.name, error)));
        Ok(Schema {
            operations: operations.collect::<Result<_, _>>()?,
            invariants: invariants.collect::<Result<_, _>>()?,
            migration: migration.transpose()?,
            ..Schema::default()
        })
    }

    /// The operations of a module whose manifest lists none.
    fn implied_operations(&self, manifest: &Manifest) -> Result<Vec<OperationRecord>, Error> {
        let hooks = manifest.invariants.list.iter().chain(&manifest.migration);
        let hooks: HashSet<&str> = hooks.map(|hook| hook.export.as_deref().unwrap_or(&hook.name)).collect();
        (self.module.facts.exports.iter())
            .filter(|export| export.kind == ExternalKind::Func)
            .filter(|export| !export.name.starts_with('_') && !hooks.contains(export.name))
            .map(|export| {
                check_name("an operation", export.name)?;
                Ok(OperationRecord { op: export.name.to_owned(), export: None, params: None, result: None, raw: false })
            })
            .collect()
    }

    /// The function behind a record, and its index.
    fn resolve(&self, name: &str, export: Option<&str>) -> Result<(Function, u32), Error> {
        let export = export.unwrap_or(name);
        let Some(&index) = self.functions.get(export) else { refuse!("the module exports no function `{export}`") };
        Ok((Function { name: name.to_owned(), export: export.to_owned(), ..Function::default() }, index))
    }

    fn hook(&self, record: &HookRecord, may_answer: bool) -> Result<Function, Error> {
        let (function, index) = self.resolve(&record.name, record.export.as_deref())?;
        let found = self.module.signature(index);
        let answers = may_answer && !found.results().is_empty();
        check_signature(found, &[], if answers { &[ValType::I32] } else { &[] })?;
        Ok(Function { results: if answers { vec![ValueType::Bool] } else { Vec::new() }, ..function })
    }

    fn operation(&self, record: &OperationRecord) -> Result<Function, Error> {
        let (function, index) = self.resolve(&record.op, record.export.as_deref())?;
        let found = self.module.signature(index);
        let params = match &record.params {
            Some(params) => params.iter().map(|param| Param { name: param.name.clone(), ty: param.ty }).collect(),
            None => self.named_params(index, numbers(found.params())?),
        };
        let results = record.result.clone().map_or_else(|| numbers(found.results()), Ok)?;
        Error::check_bound("parameters", params.len(), self.bounds.params)?;
        Error::check_bound("results", results.len(), self.bounds.params)?;
        check_param_names(&params)?;

        let wasm_params: Vec<_> = params.iter().map(|param| wasm_type(param.ty).unwrap_or(ValType::I32)).collect();
        let wasm_results: Vec<_> = results.iter().filter_map(|&ty| wasm_type(ty)).collect();
        if results.len() > 1 && (record.raw || wasm_results.len() < results.len()) {
            refuse!("several results must all be numbers, and cannot be `raw`");
        }
        match record.raw {
            true => check_signature(found, &[], &[])?,
            false => check_signature(found, &wasm_params, &wasm_results)?,
        }
        Ok(Function { params, results, raw: record.raw, ..function })
    }

    /// Names parameters from the name section, where its names are of use.
    fn named_params(&self, function: u32, types: Vec<ValueType>) -> Vec<Param> {
        let name_all = |hints: Vec<Option<&str>>| -> Vec<Param> {
            let params = hints.into_iter().zip(&types).enumerate().map(|(position, (hint, &ty))| {
                // Some compilers name a local by its number.
                let hint = hint.filter(|name| is_name(name) && !name.starts_with(char::is_numeric));
                Param { name: hint.map_or_else(|| format!("arg{position}"), str::to_owned), ty }
            });
            params.collect()
        };
        let params = name_all(self.module.facts.names.locals(function, types.len()));
        if check_param_names(&params).is_ok() { params } else { name_all(vec![None; types.len()]) }
    }
}

fn numbers(types: &[ValType]) -> Result<Vec<ValueType>, Error> {
    let refusal = |ty| Error::new(format!("a client cannot pass or receive {ty}: start the export's name with `_`"));
    types.iter().map(|&ty| value_type(ty).ok_or_else(|| refusal(ty))).collect()
}

/// A parameter's name may also start with `_` or `$`, as those of many languages do.
fn check_param_names(params: &[Param]) -> Result<(), Error> {
    let mut seen = HashSet::new();
    for Param { name, .. } in params {
        check_name("a parameter", &name.strip_prefix(['_', '$']).map_or(name.clone(), |rest| format!("x{rest}")))?;
        if !seen.insert(name) {
            refuse!("two parameters are named `{name}`");
        }
    }
    Ok(())
}
