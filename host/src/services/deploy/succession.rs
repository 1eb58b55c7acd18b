//! How a new module's fields map onto those that a type has, and what that changes for its objects.

use crate::catalog::{StoredField, StoredType};
use crate::model::layout::{self, FIRST_FIELD};
use crate::model::{Change, ChangeKind, ErrorCode, Result, Slot};
use commutant_analyzer::{Field, Mode, Schema};

/// The catalog entry for a new module, and what it takes to get there.
pub(super) struct Succession {
    pub next: StoredType,
    pub changes: Vec<Change>,
    /// Whether the module's migration has to run.
    pub migrates: bool,
    /// Old and new slots. A migration works on copies, so that the old version stays whole until it has succeeded.
    pub copies: Vec<(Slot, Slot)>,
}

impl Succession {
    /// Matches a new module's fields to the present ones by name. `fresh` says that the type has no objects yet.
    pub fn plan(present: &StoredType, schema: &Schema, fresh: bool) -> Result<Succession> {
        let migration = schema.migration.as_ref().filter(|migration| !present.migrations.contains(&migration.name));
        let mut plan = Succession { next: present.clone(), changes: Vec::new(), migrates: false, copies: Vec::new() };
        plan.next.migrations.extend(migration.map(|migration| migration.name.clone()));
        let migration = migration.filter(|_| !fresh);
        plan.migrates = migration.is_some();
        plan.next.fields.iter_mut().for_each(|field| field.live = false);

        let mut unclaimed: hashbrown::HashMap<&str, (Slot, &StoredField)> =
            present.live().map(|(slot, field)| (field.name.as_str(), (slot, field))).collect();
        // A rename applies only while the new name is unused, so deploying the same module again changes nothing.
        let renames: Vec<Option<&str>> = schema
            .fields
            .iter()
            .map(|field| field.was.as_deref().filter(|_| !unclaimed.contains_key(field.name.as_str())))
            .collect();
        let mut sources: Vec<_> = renames.iter().map(|was| unclaimed.remove((*was)?)).collect();
        for (source, field) in sources.iter_mut().zip(&schema.fields).filter(|(source, _)| source.is_none()) {
            *source = unclaimed.remove(field.name.as_str());
        }
        for (index, (field, source)) in schema.fields.iter().zip(sources).enumerate() {
            let converted = migration.is_some_and(|code| code.access.get(index).is_some_and(|mode| mode != Mode::Read));
            plan.place(field, source, converted)?;
        }
        for (_, old) in present.live().filter(|(_, old)| unclaimed.contains_key(old.name.as_str())) {
            plan.note(&old.name, ChangeKind::Dropped, true, "is dropped, with its values".into());
        }
        if let Some(migration) = migration {
            let message = format!("migration {} converts every stored object", migration.name);
            plan.changes.push(Change { field: None, kind: ChangeKind::Migrated, message, destructive: false });
        }
        let most = layout::LAST_FIELD + 1 - FIRST_FIELD;
        if plan.next.fields.len() > most {
            return Err(ErrorCode::TooLarge.error(format_args!("a type may have at most {most} fields over its life")));
        }
        if fresh {
            plan.changes.clear();
        }
        Ok(plan)
    }

    /// Finds a slot for one field. `converted` says that the migration may change it.
    fn place(&mut self, field: &Field, source: Option<(Slot, &StoredField)>, converted: bool) -> Result<()> {
        let (new, name) = (StoredField::new(field), &field.name);
        let new_slot = FIRST_FIELD + self.next.fields.len();
        match source {
            None if field.key.is_some() => self.note(name, ChangeKind::Added, false, "is added, empty".into()),
            None => {
                self.note(name, ChangeKind::Added, false, format!("is added, with the default {:.60}", field.default))
            }
            Some((slot, old)) => {
                if old.name != *name {
                    self.note(name, ChangeKind::Renamed, false, format!("takes over the values of {}", old.name));
                }
                if (old.ty, old.key) != (new.ty, new.key) {
                    let fate = if converted { "the migration sets it" } else { "its values are lost" };
                    let text = format!("changes from {} to {}; {fate}", old.type_name(), new.type_name());
                    self.note(name, ChangeKind::Retyped, !converted, text);
                } else {
                    if old.default != new.default {
                        let text =
                            format!("changes its default from {:.60} to {:.60}", old.default_value()?, field.default);
                        self.note(name, ChangeKind::DefaultChanged, true, text);
                    }
                    if !converted {
                        self.next.fields[slot - FIRST_FIELD] = new;
                        return Ok(());
                    }
                    self.copies.push((slot, new_slot));
                }
            }
        }
        self.next.fields.push(new);
        Ok(())
    }

    fn note(&mut self, field: &str, kind: ChangeKind, destructive: bool, what: String) {
        self.changes.push(Change {
            field: Some(field.into()),
            kind,
            message: format!("field {field} {what}"),
            destructive,
        });
    }
}
