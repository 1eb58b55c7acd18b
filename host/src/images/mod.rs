//! Stored keys and values as [`Image`]s, for the services that show them: the log, subscriptions and exports.

mod scan;
mod selection;

pub(crate) use scan::Scan;
pub(crate) use selection::Selection;

use crate::catalog::StoredField;
use crate::model::layout::{self, ObjectKey};
use crate::model::{Image, Result};

impl Image {
    /// The deletion of an object.
    pub(crate) fn deletion(ty: &str, id: String) -> Image {
        Image { ty: ty.into(), id, field: None, key: None, before: None, after: None, deleted: true }
    }

    /// A field with no values yet.
    pub(crate) fn blank(ty: &str, id: String, field: &StoredField) -> Image {
        Image { field: Some(field.name.clone()), deleted: false, ..Image::deletion(ty, id) }
    }

    /// The stored values of one key of `field`. A map's length has no image, nor has a value that is swept away.
    pub(crate) fn decode(
        ty: &str,
        field: &StoredField,
        place: ObjectKey<'_>,
        before: Option<&[u8]>,
        after: Option<&[u8]>,
    ) -> Result<Option<Image>> {
        let key = match (field.key, place.key) {
            _ if before.is_none() && after.is_none() => return Ok(None),
            (Some(ty), Some(key)) => Some(layout::value_of(ty, &layout::parse_key(ty, key)?)),
            (None, None) => None,
            _ => return Ok(None),
        };
        let parse = |bytes: Option<&[u8]>| bytes.map(|bytes| layout::parse_value(field.ty, bytes)).transpose();
        Ok(Some(Image { key, before: parse(before)?, after: parse(after)?, ..Image::blank(ty, place.id, field) }))
    }
}
