//! The log, as images of fields.

use super::Caller;
use crate::error::Result;
use crate::layout::{self, ObjectKey};
use crate::space::SpaceState;
use crate::storage::{Change, Record, Seq};
use commutant_analyzer::Value;
use serde::Serialize;

/// What one committed transaction wrote.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct LogRecord {
    /// Its place in the commit order. It rises, with gaps.
    pub seq: u64,
    /// One for each field and map entry written, and for each object deleted.
    pub images: Vec<Image>,
}

/// A field or a map entry before and after a transaction, or the deletion of an object.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Image {
    /// The object's type.
    #[serde(rename = "type")]
    pub ty: String,
    /// The object's id.
    pub id: String,
    /// The field, by the name that it has now.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub field: Option<String>,
    /// The key, in a map.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub key: Option<Value>,
    /// The value before. `None` if the key was absent.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub before: Option<Value>,
    /// The value after. `None` if the key is absent.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub after: Option<Value>,
    /// Whether the object was deleted.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub deleted: bool,
}

/// Up to `limit` records that have images which `caller` may see.
pub(super) async fn read(
    space: &SpaceState,
    caller: Option<&Caller>,
    mut after: Option<Seq>,
    limit: usize,
) -> Result<Vec<LogRecord>> {
    let (mut records, mut bytes, end) = (Vec::new(), 0, space.storage.durable());
    while records.len() < limit && bytes < crate::limits::RANGE_BYTES {
        let batch = space.storage.log(after, (limit - records.len()).clamp(64, 4096)).await?;
        after = batch.last().map(|(seq, _)| *seq);
        for (seq, record) in &batch {
            let images = images(space, caller, record)?;
            if !images.is_empty() && records.len() < limit {
                bytes += record.len();
                records.push(LogRecord { seq: *seq, images });
            }
        }
        if after.is_none_or(|seq| seq >= end) {
            break;
        }
    }
    Ok(records)
}

/// The images of a record, without what the host keeps for itself and what `caller` may not read.
pub(crate) fn images(space: &SpaceState, caller: Option<&Caller>, record: &Record) -> Result<Vec<Image>> {
    let mut images = Vec::new();
    for change in record.changes() {
        let (Change::Put { key, .. } | Change::Erase { prefix: key }) = &change;
        if *key == layout::QUIET {
            break;
        }
        let Some(ObjectKey { number, id, slot, key }) = ObjectKey::parse(key) else { continue };
        let Some(ty) = space.catalog.stored(number) else { continue };
        let mut image =
            Image { ty: ty.name.clone(), id, field: None, key: None, before: None, after: None, deleted: false };
        let visible = match (&change, slot.and_then(|slot| ty.slot(slot))) {
            (Change::Erase { .. }, _) => {
                image.deleted = true;
                caller.is_none_or(|caller| caller.may_see(&ty.name, &image.id))
            }
            // A map's length is no field.
            (Change::Put { before, after, .. }, Some(field)) if field.key.is_some() == key.is_some() => {
                let parse = |bytes: &Option<&[u8]>| bytes.map(|bytes| layout::parse_value(field.ty, bytes)).transpose();
                (image.before, image.after) = (parse(before)?, parse(after)?);
                if let Some((ty, key)) = field.key.zip(key) {
                    image.key = Some(layout::value_of(ty, &layout::parse_key(ty, key)?));
                }
                image.field = Some(field.name.clone());
                let written = before.is_some() || after.is_some();
                written && caller.is_none_or(|caller| caller.may_read(&ty.name, &image.id, &field.name))
            }
            _ => false,
        };
        images.extend(visible.then_some(image));
    }
    Ok(images)
}
