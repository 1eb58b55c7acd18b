//! The part of a type that one reader asked for and may read, and its stored keys as images.

use crate::catalog::{Catalog, StoredField, StoredType};
use crate::model::layout::{self, ObjectKey};
use crate::model::{Caller, ErrorCode, FieldDescription, Image, Named, Result, Slot, Watch};
use crate::storage::{Mutation, Record};
use std::sync::Arc;

/// A type may have megabytes of defaults and thousands of readers, so a selection copies no field.
pub(crate) struct Selection {
    pub watch: Watch,
    caller: Option<Arc<Caller>>,
    entry: Arc<StoredType>,
    /// Of the fields that it has, sorted.
    slots: Vec<Slot>,
}

impl Selection {
    /// Refuses a field that is unknown, or that is named and may not be read.
    pub fn new(
        catalog: &Catalog,
        caller: Option<&Arc<Caller>>,
        watch: &Watch,
        entry: &StoredType,
    ) -> Result<Selection> {
        let mut watch = watch.clone();
        if let Some(names) = &mut watch.fields {
            names.sort_unstable();
            names.dedup();
            names.shrink_to_fit();
        }
        let current = catalog.stored(entry.number).filter(|current| **current == *entry);
        let shared = current.unwrap_or_else(|| entry.clone().into());
        let mut selection = Selection { watch, caller: caller.cloned(), entry: shared, slots: Vec::new() };
        selection.slots = selection.chosen(entry).map(|(slot, _)| slot).collect();
        let watch = &selection.watch;
        let forbidden = |what: &str| {
            let name = caller.map_or("", |caller| &caller.name);
            ErrorCode::Forbidden.error(format_args!("{name} may not read {what} of {}", watch.ty))
        };
        for name in watch.fields.iter().flatten() {
            if !selection.may_read(name) {
                return Err(forbidden(&format!("field {name:.140}")));
            } else if entry.field(name).is_none() {
                return Err(ErrorCode::NotFound.error(format_args!("type {} has no field {name:.140}", watch.ty)));
            }
        }
        if selection.slots.is_empty() && watch.fields.is_none() && entry.live().next().is_some() {
            return Err(forbidden("any field"));
        }
        Ok(selection)
    }

    fn may_read(&self, field: &str) -> bool {
        self.caller.as_ref().is_none_or(|caller| match &self.watch.id {
            Some(id) => caller.may_read(&self.watch.ty, id, field),
            None => caller.may_read_some(&self.watch.ty, field),
        })
    }

    fn chosen<'a>(&self, entry: &'a StoredType) -> impl Iterator<Item = (Slot, &'a StoredField)> {
        let asked = |name: &String| self.watch.fields.as_ref().is_none_or(|names| names.binary_search(name).is_ok());
        entry.live().filter(move |(_, field)| asked(&field.name) && self.may_read(&field.name))
    }

    /// Its fields in the order of their slots, without the first `skipped`.
    pub fn fields(&self, skipped: usize) -> impl Iterator<Item = (Slot, &StoredField)> {
        self.slots[skipped..].iter().filter_map(|&slot| Some((slot, self.entry.slot(slot)?)))
    }

    /// Whether two catalog entries look the same from here.
    pub fn is_same(&self, before: &StoredType, after: &StoredType) -> bool {
        self.chosen(before).eq(self.chosen(after))
    }

    /// What all its keys start with.
    pub fn prefix(&self) -> Vec<u8> {
        let number = self.entry.number;
        self.watch.id.as_ref().map_or_else(|| layout::objects(number), |id| layout::object(number, id))
    }

    pub fn describe(&self) -> Result<Named<FieldDescription>> {
        let describe = |(_, field): (Slot, &StoredField)| {
            let default = field.key.is_none().then(|| field.default_value()).transpose()?;
            Ok((field.name.clone(), FieldDescription { ty: field.ty, key: field.key, default }))
        };
        self.fields(0).map(describe).collect()
    }

    pub fn shows(&self, id: &str, field: &StoredField) -> bool {
        self.caller.as_ref().is_none_or(|caller| caller.may_read(&self.watch.ty, id, &field.name))
    }

    /// The field that a key belongs to, if it is shown.
    pub fn field(&self, place: &ObjectKey<'_>) -> Option<&StoredField> {
        let slot = place.slot.filter(|slot| self.slots.binary_search(slot).is_ok())?;
        self.entry.slot(slot).filter(|field| self.shows(&place.id, field))
    }

    /// The images of changes that are all under [`Selection::prefix`].
    pub fn images(&self, record: &Record) -> Result<Vec<Image>> {
        let mut images = Vec::new();
        for change in record.changes() {
            let Some(place) = ObjectKey::parse(change.key()) else { continue };
            match (change, self.field(&place)) {
                (Mutation::Put { before, after, .. }, Some(field)) => {
                    images.extend(Image::decode(&self.watch.ty, field, place, before, after)?);
                }
                (Mutation::Erase { .. }, _) if self.fields(0).any(|(_, field)| self.shows(&place.id, field)) => {
                    images.push(Image::deletion(&self.watch.ty, place.id));
                }
                _ => {}
            }
        }
        Ok(images)
    }
}
