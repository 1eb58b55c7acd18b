//! The log, as images of fields.

use crate::model::layout::{self, ObjectKey};
use crate::model::{Caller, Image, LogRecord, Result, limits};
use crate::storage::{Mutation, Record, Seq};
use crate::system::give_way;
use crate::txn::SpaceState;

/// Up to `limit` records that have images which `caller` may see.
pub(crate) async fn read(
    space: &SpaceState,
    caller: Option<&Caller>,
    mut after: Option<Seq>,
    limit: usize,
) -> Result<Vec<LogRecord>> {
    let (mut records, mut bytes, end) = (Vec::new(), 0, space.storage.durable());
    while records.len() < limit && bytes < limits::RANGE_BYTES {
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
        give_way().await;
    }
    Ok(records)
}

/// The images of a record, without what the host keeps for itself and what `caller` may not read.
fn images(space: &SpaceState, caller: Option<&Caller>, record: &Record) -> Result<Vec<Image>> {
    let mut images = Vec::new();
    for change in record.changes() {
        let key = change.key();
        if key == layout::QUIET {
            break;
        }
        let Some(place) = ObjectKey::parse(key) else { continue };
        let Some(ty) = space.catalog.stored(place.number) else { continue };
        match (change, place.slot.and_then(|slot| ty.slot(slot))) {
            (Mutation::Erase { .. }, _) if caller.is_none_or(|caller| caller.may_see(&ty.name, &place.id)) => {
                images.push(Image::deletion(&ty.name, place.id));
            }
            (Mutation::Put { before, after, .. }, Some(field))
                if caller.is_none_or(|caller| caller.may_read(&ty.name, &place.id, &field.name)) =>
            {
                images.extend(Image::decode(&ty.name, field, place, before, after)?);
            }
            _ => {}
        }
    }
    Ok(images)
}
