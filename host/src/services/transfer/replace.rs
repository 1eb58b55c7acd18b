//! Replacing many objects in one transaction: lock them all in the global order, then write and check each.
//!
//! Only an object that is stored is deleted first, so the log shows no deletion of a new one.

use crate::catalog::Version;
use crate::model::layout::{self, WHOLE};
use crate::model::{Attempt, Error, ErrorCode, Key, Result, Stop};
use crate::objects::labels;
use crate::storage::Snapshot;
use crate::txn::{Context, Place, Txn};
use commutant_analyzer::{Mode, Value, Vector};
use std::borrow::Cow;
use std::ops::Bound::{Included, Unbounded};

/// A line of an import that fits its type.
pub(super) struct Draft<'a> {
    pub line: usize,
    /// Which of the transaction's pinned versions it has.
    pub pin: usize,
    pub id: Cow<'a, str>,
    pub continued: bool,
    /// Each a field's index, a key if it is a map, and a value.
    pub values: Vec<(usize, Option<Key>, Value)>,
}

pub(super) fn at_line(line: usize, error: Error) -> Error {
    error.code().error(format_args!("line {line}: {error}"))
}

/// Must be all that the transaction does. `go_on` is asked between objects.
pub(super) async fn replace(
    txn: &mut Txn,
    cx: Context<'_>,
    mut drafts: Vec<Draft<'_>>,
    go_on: &(dyn Fn() -> Result<()> + Sync),
) -> Attempt<()> {
    let rank = |draft: &Draft<'_>| cx.pins.get(draft.pin).ty.number;
    drafts.sort_unstable_by(|a, b| (rank(a), &a.id, a.line).cmp(&(rank(b), &b.id, b.line)));
    let same = |a: &Draft<'_>, b: &Draft<'_>| a.pin == b.pin && a.id == b.id;
    if let Some((line, problem)) = drafts.chunk_by(same).filter_map(misplaced).min() {
        return Err(at_line(line, ErrorCode::InvalidRequest.error(problem)).into());
    }
    let in_line = |line: usize| move |stop: Stop| stop.within(format_args!("line {line}"));

    // A reader that it passed could still write to an object that was found not to be stored.
    txn.never_pass_readers();
    let mut objects = Vec::with_capacity(drafts.chunk_by(same).count());
    txn.expect_objects(objects.capacity());
    for first in drafts.chunk_by(same).map(|lines| &lines[0]) {
        go_on()?;
        let version = cx.pins.get(first.pin);
        let object = txn.join(cx.space, &version.ty, Some(first.pin), &first.id);
        let claim: Vector = version.slots.iter().chain([&WHOLE]).map(|&slot| (slot, Mode::Write)).collect();
        txn.admit(cx, object, labels::COMMIT, claim, true).await.map_err(in_line(first.line))?.finish_keeping_all();
        objects.push(object);
    }

    let mut stored = Stored { snapshot: cx.space.storage.snapshot().await?, next: Some(Vec::new()) };
    for (object, lines) in objects.into_iter().zip(drafts.chunk_by_mut(same)) {
        go_on()?;
        let (line, version) = (lines[0].line, cx.pins.get(lines[0].pin));
        let is_stored = stored.has(layout::object(version.ty.number, &lines[0].id)).await?;
        let mut access = txn.exclusively(cx, object, labels::COMMIT);
        match is_stored {
            true => access.delete(),
            false => access.note_vacant((0..version.slots.len()).map(|field| version.load(field))),
        }
        for draft in lines {
            write_all(txn, cx, object, version, draft).await.map_err(in_line(draft.line))?;
        }
        // The commit checks them too, but cannot name the line.
        for invariant in 0..version.invariants.len() {
            txn.check(cx, version, object, invariant).await.map_err(in_line(line))?;
        }
    }
    Ok(go_on()?)
}

async fn write_all(
    txn: &mut Txn,
    cx: Context<'_>,
    object: usize,
    version: &Version,
    draft: &mut Draft<'_>,
) -> Attempt<()> {
    for (field, key, value) in std::mem::take(&mut draft.values) {
        let place = match &key {
            Some(key) => Place::Entry(version.map(field), key),
            None => Place::Field(version.slots[field], &version.defaults[field]),
        };
        txn.forgive_bytes();
        let mut access = txn.exclusively(cx, object, labels::COMMIT);
        if access.has_written(place) {
            let declared = &version.schema().fields[field];
            let key = declared.key.zip(key).map(|(ty, key)| format!("key {:.60} of ", layout::value_of(ty, &key)));
            let (key, name) = (key.unwrap_or_default(), &declared.name);
            return Err(ErrorCode::InvalidRequest.error(format_args!("{key}field {name} is given twice")).into());
        }
        access.until(|access| access.write(place, Some(&value))).await?;
    }
    Ok(())
}

/// The first of one object's lines that starts it again, or that continues nothing.
fn misplaced(lines: &[Draft<'_>]) -> Option<(usize, String)> {
    let first = lines.first()?;
    if first.continued {
        return Some((first.line, format!("it continues object {:?}, which no earlier line starts", first.id)));
    }
    let again = lines[1..].iter().find(|draft| !draft.continued)?;
    Some((again.line, format!("object {:?} is on line {} already", first.id, first.line)))
}

/// Tells which objects are stored, when asked in the order of their keys. One read answers for a whole gap.
struct Stored {
    snapshot: Snapshot,
    /// The first stored key from the last object on.
    next: Option<Vec<u8>>,
}

impl Stored {
    async fn has(&mut self, prefix: Vec<u8>) -> Result<bool> {
        if self.next.as_ref().is_some_and(|next| *next < prefix) {
            self.next = self.snapshot.scan(Included(&prefix), Unbounded, false, 1).await?.pop().map(|(key, _)| key);
        }
        Ok(self.next.as_ref().is_some_and(|next| next.starts_with(&prefix)))
    }
}
