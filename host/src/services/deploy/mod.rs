//! Adding, replacing and removing a type. Each takes effect with one log record.
//!
//! Most deploys wait for nobody. One that migrates or drops data, or brings invariants, first closes the type to writers
//! and waits for those that use it. Snapshot readers go on until the record itself, and are then ended if data changes.
//!
//! Both functions must run to their end, on the background runtime.

mod migrate;
mod succession;
mod sweep;

use crate::catalog::{Editor, Gate, Purpose, StoredField, StoredType, Version};
use crate::model::{DeployOptions, Deployed, ErrorCode, Result, check_name, layout};
use crate::storage::Record;
use crate::txn::{SpaceState, commit_record};
use std::sync::Arc;
use succession::Succession;

pub(crate) async fn deploy(
    space: &Arc<SpaceState>,
    name: &str,
    source: Vec<u8>,
    options: DeployOptions,
) -> Result<Deployed> {
    check_name("type", name)?;
    let catalog = &space.catalog;
    let mut code = catalog.compile(source, &options).await?;
    let editor = catalog.edit().await;
    let existing = catalog.cell(name).ok();
    let is_new = existing.is_none();
    let (cell, old) = match existing {
        Some(cell) => (cell, catalog.find(name)?),
        None => editor.new_type(name)?,
    };
    let mut plan = Succession::plan(&old, code.program.schema(), is_new)?;
    (plan.next.limits, plan.next.grants) = (options.limits, options.grants);
    let losses: Vec<&str> =
        plan.changes.iter().filter(|change| change.destructive).map(|change| &*change.message).collect();
    if !losses.is_empty() && !options.force && !options.dry_run {
        let losses = losses.join("; ");
        return Err(ErrorCode::SchemaConflict.error(format_args!("{losses}. Force the deploy if that is meant")));
    }
    let changes_data = !losses.is_empty() || plan.migrates;

    let mut record = Record::default();
    record.put(&layout::module(old.number), None, Some(&std::mem::take(&mut code.wasm)));
    let version = Arc::new(Version::new(catalog, cell.ty.clone(), &plan.next, code)?);
    let deployed = Deployed { description: version.describe(), changes: std::mem::take(&mut plan.changes) };
    if options.dry_run {
        return Ok(deployed);
    }

    // Writers of the old version must not write what is dropped, or escape the new invariants.
    let mut gate = match changes_data || !version.invariants.is_empty() {
        true => cell.close_to_writers(space.runtime.lock_timeout).await?,
        false => cell.gate().await,
    };
    let switched = async {
        if plan.migrates {
            reserve_slots(space, &editor, &old, &plan.next).await?;
            migrate::run(space, &old, &plan.copies, &version).await?;
        }
        if changes_data {
            end_readers(space, &mut gate);
        }
        save(space, &editor, plan.next.clone(), record).await
    };
    let switched = switched.await.map(|()| gate.install(version));
    drop(gate);
    if switched.is_ok() && is_new {
        editor.add(cell);
    }
    if plan.migrates || old.live().any(|(slot, _)| plan.next.slot(slot).is_some_and(|field| !field.live)) {
        sweep::dead_slots(space, old.number);
    }
    switched.map(|()| deployed)
}

/// Removes a type with all its objects.
pub(crate) async fn remove(space: &Arc<SpaceState>, name: &str) -> Result<()> {
    let editor = space.catalog.edit().await;
    let (cell, old) = (space.catalog.cell(name)?, space.catalog.find(name)?);
    let mut gate = cell.close_to_writers(space.runtime.lock_timeout).await?;
    let mut record = Record::default();
    record.put(&layout::module(old.number), None, None);
    record.erase(&layout::objects(old.number));
    let oldest = space.storage.log(None, 1).await.ok().and_then(|page| Some(page.first()?.0));
    let forgotten = editor.forgettable(oldest.unwrap_or(0));
    forgotten.iter().for_each(|&number| record.put(&layout::type_entry(number), None, None));
    let fields_since = space.storage.flush().await? + 1;
    end_readers(space, &mut gate);
    save(space, &editor, StoredType { removed: true, fields_since, ..(*old).clone() }, record).await?;
    gate.retire();
    editor.remove(name, &forgotten);
    space.runtime.cache.purge(&cell.ty);
    sweep::due_work(space, old.number);
    Ok(())
}

/// Whoever has the old version for reading began a snapshot before this, and so is among those that end.
fn end_readers(space: &SpaceState, gate: &mut Gate<'_>) {
    gate.close(Purpose::Reading);
    space.past.end_all();
}

/// Whatever happens to a migration, the slots that it writes must never be given to another field.
async fn reserve_slots(space: &SpaceState, editor: &Editor<'_>, old: &StoredType, next: &StoredType) -> Result<()> {
    let new = next.fields[old.fields.len()..].iter().map(|field| StoredField { live: false, ..field.clone() });
    let fields = old.fields.iter().cloned().chain(new).collect();
    save(space, editor, StoredType { fields, ..old.clone() }, Record::default()).await
}

/// Commits a catalog entry together with `record`.
async fn save(space: &SpaceState, editor: &Editor<'_>, mut entry: StoredType, mut record: Record) -> Result<()> {
    // Subscriptions tell from this and from the before-image whether the fields that they watch have changed.
    let old = space.catalog.stored(entry.number);
    if old.as_ref().is_none_or(|old| !old.live().eq(entry.live())) {
        entry.fields_since = space.storage.durable() + 1;
    }
    let before = old.map(|old| old.encode()).transpose()?;
    record.put(&layout::type_entry(entry.number), before.as_deref(), Some(&entry.encode()?));
    commit_record(space, record).await.settle(space).await?;
    // In memory, this is what lets it be read. It is committed, whatever fails from here on.
    let _ = space.storage.flush().await;
    editor.note(entry);
    Ok(())
}

#[cfg(test)]
mod tests {
    use crate::{Runtime, Wait};

    #[test]
    fn a_removed_type_is_kept_while_the_log_names_it_and_its_number_is_never_used_again() {
        let (folder, padding) = (tempfile::tempdir().unwrap(), "x".repeat(100_000));
        let module = format!(
            r#"(module (@custom "padding" "{padding}") (global $n (export "n") (mut i32) (i32.const 0))
              (func (export "set") (param i32) (global.set $n (local.get 0))))"#
        );
        for round in 0..3 {
            let runtime = Runtime::builder().log_retention(1 << 20).open(folder.path()).unwrap();
            let space = runtime.space("default").wait().unwrap();
            for number in 10 * round + 1..=10 * round + 10 {
                space.deploy("t", &module).wait().unwrap();
                assert_eq!(space.inside().catalog.find("t").unwrap().number, number);
                space.call("t", "a", "set", [number as i32]).wait().unwrap();
                space.remove_type("t").wait().unwrap();

                let kept = (1..=number).filter(|&number| space.inside().catalog.stored(number).is_some());
                let kept: Vec<u32> = kept.collect();
                assert!(kept.len() <= 12, "{} are kept", kept.len());
                for (_, record) in space.inside().storage.log(None, 1000).wait().unwrap() {
                    let mut objects =
                        record.changes().filter_map(|change| crate::model::layout::ObjectKey::parse(change.key()));
                    assert!(objects.all(|object| kept.contains(&object.number)));
                }
            }
            runtime.close().wait().unwrap();
        }
    }
}
