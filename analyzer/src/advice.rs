//! Hints on how a type's fields could let more calls run at once.

use crate::link::Links;
use crate::module::{Module, Place};
use crate::scan::Scan;
use crate::{Accessor, Import, Locking, Mode, Schema};
use serde::{Deserialize, Serialize};

/// One hint about one field.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Advice {
    /// What was noticed.
    pub kind: AdviceKind,
    /// The field's name.
    pub field: String,
    /// What was noticed and what to do about it, for a person.
    pub message: String,
}

/// What an [`Advice`] is about.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum AdviceKind {
    /// Most operations conflict over the field.
    Conflicts,
    /// The field is an integer that is only ever incremented, so it could use `add`.
    UseAdd,
    /// No operation or invariant uses the field.
    Unused,
}

/// For each field, whether the scanned code assigns it, and only ever its own value plus an amount.
pub(crate) fn only_incremented(module: &Module<'_>, links: &Links, scan: &Scan) -> Vec<bool> {
    let field_of = |place, wanted: Accessor| match place {
        Place::Global(global) => links.globals.get(&global).copied(),
        Place::Import(function) => match links.imports[function as usize] {
            Import::Field(accessor, field) if accessor == wanted => Some(field),
            _ => None,
        },
    };
    let is_reached = |function: u32| scan.effects(function).is_some();
    let mut verdicts: Vec<Option<bool>> = vec![None; links.fields.len()];
    let bodies = (module.facts.imported_functions..).zip(&module.facts.bodies);
    for store in bodies.filter(|&(function, _)| is_reached(function)).flat_map(|(_, body)| &body.stores) {
        if let Some(field) = field_of(store.to, Accessor::Set) {
            let increments = store.terms.iter().flatten().any(|&term| field_of(term, Accessor::Get) == Some(field));
            *verdicts[field].get_or_insert(true) &= increments;
        }
    }
    // A setter that is exported, is in a table or takes a name can be given anything.
    let exported = module.facts.exports.iter().filter(|export| export.kind == wasmparser::ExternalKind::Func);
    for function in exported.map(|export| export.index).chain(module.facts.referenced.iter().copied()) {
        if let Some(&Import::Field(Accessor::Set, field)) = links.imports.get(function as usize) {
            verdicts[field] = Some(false);
        }
    }
    if links.imports.contains(&Import::ByName(Accessor::Set)) {
        verdicts[..links.declared].fill(None);
    }
    verdicts.into_iter().map(|verdict| verdict == Some(true)).collect()
}

/// The operations that use one field, by mode.
#[derive(Clone, Copy, Default)]
struct Users {
    reads: usize,
    adds: usize,
    writes: usize,
    invariants: usize,
}

pub(crate) fn advise(schema: &Schema, only_incremented: &[bool]) -> Vec<Advice> {
    let mut users = vec![Users::default(); schema.fields.len()];
    for (field, mode) in schema.operations.iter().flat_map(|operation| operation.access.iter()) {
        match mode {
            Mode::Read => users[field].reads += 1,
            Mode::Add => users[field].adds += 1,
            Mode::Write => users[field].writes += 1,
        }
    }
    for (field, _) in schema.invariants.iter().flat_map(|invariant| invariant.access.iter()) {
        users[field].invariants += 1;
    }

    let mut advice = Vec::new();
    for ((field, users), &only_incremented) in schema.fields.iter().zip(users).zip(only_incremented) {
        let name = &field.name;
        let mut say = |kind, message| advice.push(Advice { kind, field: name.clone(), message });
        let (using, all) = (users.reads + users.adds + users.writes, schema.operations.len());
        let clash = users.writes > 0 && using > 1 || users.reads > 0 && users.adds > 0;
        // A map is locked by key, and a type that locks on access does not wait for its static vectors.
        if clash && using * 2 > all && field.key.is_none() && schema.locking == Locking::Scan {
            let message = format!(
                "{using} of {all} operations conflict over `{name}`: split it into several fields or a map, or keep it \
                 out of the operations that can do without it"
            );
            say(AdviceKind::Conflicts, message);
        }
        if only_incremented && users.writes > 0 && field.ty.range().is_some() {
            let message = format!(
                "`{name}` is only ever incremented: with `add:{name}`, calls that do not read it would not wait for \
                 each other"
            );
            say(AdviceKind::UseAdd, message);
        }
        if using + users.invariants == 0 {
            say(AdviceKind::Unused, format!("`{name}` is never used by an operation or an invariant"));
        }
    }
    advice
}
