//! The part of a type that one reader asked for and may read, and its stored keys as images.

use super::Watch;
use crate::api::{Caller, FieldDescription, Image, Named, Space};
use crate::catalog::{StoredField, StoredType};
use crate::error::{ErrorCode, Result};
use crate::layout::{self, ObjectKey};
use crate::monitor::Slot;
use crate::storage::{Change, Record};
use commutant_analyzer::Value;
use std::sync::Arc;

pub(crate) struct View {
    pub number: u32,
    pub watch: Watch,
    caller: Option<Arc<Caller>>,
    /// Sorted by slot.
    pub(super) fields: Vec<(Slot, StoredField)>,
}

impl View {
    /// Refuses a field that is unknown, or that is named and may not be read.
    pub fn new(space: &Space, watch: &Watch, entry: &StoredType) -> Result<View> {
        let mut view =
            View { number: entry.number, watch: watch.clone(), caller: space.caller.clone(), fields: Vec::new() };
        view.fields = view.chosen(entry).map(|(slot, field)| (slot, field.clone())).collect();
        let forbidden = |what: &str| {
            let name = space.caller().map_or("", |caller| &caller.name);
            ErrorCode::Forbidden.error(format_args!("{name} may not read {what} of {}", watch.ty))
        };
        for name in watch.fields.iter().flatten() {
            if !view.may_read(name) {
                return Err(forbidden(&format!("field {name:.140}")));
            } else if entry.field(name).is_none() {
                return Err(ErrorCode::NotFound.error(format_args!("type {} has no field {name:.140}", watch.ty)));
            }
        }
        if view.fields.is_empty() && watch.fields.is_none() && entry.live().next().is_some() {
            return Err(forbidden("any field"));
        }
        Ok(view)
    }

    fn may_read(&self, field: &str) -> bool {
        self.caller.as_ref().is_none_or(|caller| match &self.watch.id {
            Some(id) => caller.may_read(&self.watch.ty, id, field),
            None => caller.may_read_some(&self.watch.ty, field),
        })
    }

    fn chosen<'a>(&self, entry: &'a StoredType) -> impl Iterator<Item = (Slot, &'a StoredField)> {
        let asked = |name: &String| self.watch.fields.as_ref().is_none_or(|names| names.contains(name));
        entry.live().filter(move |(_, field)| asked(&field.name) && self.may_read(&field.name))
    }

    /// Whether two catalog entries look the same from here.
    pub(super) fn is_same(&self, before: &StoredType, after: &StoredType) -> bool {
        self.chosen(before).eq(self.chosen(after))
    }

    /// What all its keys start with.
    pub(super) fn prefix(&self) -> Vec<u8> {
        self.watch.id.as_ref().map_or_else(|| layout::objects(self.number), |id| layout::object(self.number, id))
    }

    pub(super) fn describe(&self) -> Result<Named<FieldDescription>> {
        let describe = |(_, field): &(Slot, StoredField)| {
            let default = field.key.is_none().then(|| field.default_value()).transpose()?;
            Ok((field.name.clone(), FieldDescription { ty: field.ty, key: field.key, default }))
        };
        self.fields.iter().map(describe).collect()
    }

    pub(super) fn shows(&self, id: &str, field: &StoredField) -> bool {
        self.caller.as_ref().is_none_or(|caller| caller.may_read(&self.watch.ty, id, &field.name))
    }

    /// The field that a key belongs to, if it is shown.
    pub(super) fn field(&self, place: &ObjectKey<'_>) -> Option<&StoredField> {
        let index = self.fields.binary_search_by_key(&place.slot?, |(slot, _)| *slot).ok()?;
        Some(&self.fields[index].1).filter(|field| self.shows(&place.id, field))
    }

    pub(super) fn blank(&self, id: String, field: Option<&StoredField>) -> Image {
        let field = field.map(|field| field.name.clone());
        Image { ty: self.watch.ty.clone(), id, field, key: None, before: None, after: None, deleted: false }
    }

    /// The image of a key of `field`. A map's length has none.
    pub(super) fn image(
        &self,
        field: &StoredField,
        place: ObjectKey<'_>,
        before: Option<&[u8]>,
        after: Option<&[u8]>,
    ) -> Result<Option<Image>> {
        let key: Option<Value> = match (field.key, place.key) {
            (Some(ty), Some(key)) => Some(layout::value_of(ty, &layout::parse_key(ty, key)?)),
            (None, None) => None,
            _ => return Ok(None),
        };
        let parse = |bytes: Option<&[u8]>| bytes.map(|bytes| layout::parse_value(field.ty, bytes)).transpose();
        Ok(Some(Image { key, before: parse(before)?, after: parse(after)?, ..self.blank(place.id, Some(field)) }))
    }

    /// The images of changes that are all under [`View::prefix`].
    pub(super) fn images(&self, record: &Record) -> Result<Vec<Image>> {
        let mut images = Vec::new();
        for change in record.changes() {
            let (Change::Put { key, .. } | Change::Erase { prefix: key }) = change;
            let Some(place) = ObjectKey::parse(key) else { continue };
            match (change, self.field(&place)) {
                (Change::Put { before, after, .. }, Some(field)) => {
                    images.extend(self.image(field, place, before, after)?);
                }
                (Change::Erase { .. }, _) if self.fields.iter().any(|(_, field)| self.shows(&place.id, field)) => {
                    images.push(Image { deleted: true, ..self.blank(place.id, None) });
                }
                _ => {}
            }
        }
        Ok(images)
    }
}
