//! Clearing away, in the background, the keys that a deploy or a removal has left without a meaning.
//!
//! Nothing reads those keys, so what an error or a kill leaves of them is harmless.

use crate::model::limits::PIECE_BYTES;
use crate::model::{Result, layout};
use crate::storage::Record;
use crate::system::give_way;
use crate::txn::{SpaceState, commit_record};
use std::ops::Bound::{self, Excluded, Included};
use std::sync::Arc;

/// Deletes the values in those slots of a type that are dead now.
pub(super) fn dead_slots(space: &Arc<SpaceState>, number: u32) {
    let Some(entry) = space.catalog.stored(number) else { return };
    sweep(space, layout::objects(number), move |key| {
        layout::ObjectKey::parse(key).and_then(|place| entry.slot(place.slot?)).is_some_and(|field| !field.live)
    });
}

/// Takes the timers of a removed type out of the index of due work.
pub(super) fn due_work(space: &Arc<SpaceState>, number: u32) {
    sweep(space, layout::DUE.into(), move |key| {
        layout::parse_due(key).is_some_and(|(_, owner)| owner.number == number)
    });
}

fn sweep(space: &Arc<SpaceState>, prefix: Vec<u8>, is_dead: impl Fn(&[u8]) -> bool + Send + Sync + 'static) {
    let weak = Arc::downgrade(space);
    space.runtime.background.detach(async move {
        let delete = |record: &mut Record, key: &[u8], _: &[u8]| {
            if is_dead(key) {
                record.put(key, None, None);
            }
            Ok(())
        };
        let mut from = Some(Included(prefix.clone()));
        while let Some((start, space)) = from.zip(weak.upgrade()) {
            from = edit_page(&space, &prefix, &start, delete).await.ok().flatten();
        }
    });
}

/// Shows `edit` some keys under `prefix` with their values, and commits what it asks for. Returns where to go on.
pub(super) async fn edit_page(
    space: &SpaceState,
    prefix: &[u8],
    start: &Bound<Vec<u8>>,
    edit: impl Fn(&mut Record, &[u8], &[u8]) -> Result<()>,
) -> Result<Option<Bound<Vec<u8>>>> {
    give_way().await;
    let end = layout::after_prefix(prefix);
    let mut page = space.storage.page(layout::borrowed(start), layout::borrowed(&end), PIECE_BYTES).await?;
    let mut record = Record::default();
    page.iter().try_for_each(|(key, value)| edit(&mut record, key, value))?;
    commit_record(space, record).await.result?;
    Ok(page.pop().map(|(key, _)| Excluded(key)))
}
