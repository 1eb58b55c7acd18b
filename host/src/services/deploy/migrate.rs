//! Converting every object of a type.
//!
//! A migration writes only to slots that no version uses yet, in as many transactions as it needs. The deploy's own
//! record then makes those slots the live ones, so a migration that fails or is killed changes nothing that anyone sees.

use super::sweep::edit_page;
use crate::catalog::{Pins, StoredType, Version};
use crate::model::{Result, Slot, layout};
use crate::objects::stored_ids;
use crate::storage::Record;
use crate::system::give_way;
use crate::txn::{Context, SpaceState, Txn};
use std::ops::Bound::Included;
use std::sync::Arc;

/// Ids read from storage at a time.
const BATCH: usize = 256;

/// The type must be closed to writers, and storage flushed. `copies` are pairs of an old and a new slot.
pub(super) async fn run(
    space: &Arc<SpaceState>,
    old: &Arc<StoredType>,
    copies: &[(Slot, Slot)],
    version: &Arc<Version>,
) -> Result<()> {
    let (owner, old, copies, version) = (space.clone(), old.clone(), copies.to_vec(), version.clone());
    let migrate = async move {
        if !copies.is_empty() {
            copy(&owner, &old, &copies).await?;
            let live = || old.live().map(|(slot, _)| slot);
            let cache = &owner.runtime.cache;
            cache.objects_of(&version.ty).for_each(|object| cache.edit(&object, |data| data.expect_new_slots(live())));
        }
        convert(&owner, &old, version).await
    };
    space.runtime.scheduler.run(&space.cores, migrate).await
}

/// Copies stored values to the new slots, past the cache.
async fn copy(space: &SpaceState, old: &StoredType, copies: &[(Slot, Slot)]) -> Result<()> {
    let copies: hashbrown::HashMap<Slot, Slot> = copies.iter().copied().collect();
    let copy = |record: &mut Record, key: &[u8], value: &[u8]| {
        let place = layout::object_key(key)?;
        if let Some(to) = place.slot.and_then(|slot| copies.get(&slot)) {
            let mut copy = layout::place(old.number, &place.id, *to, None);
            copy.extend_from_slice(&key[copy.len()..]);
            if record.is_empty() {
                record.put(layout::QUIET, None, None);
            }
            record.put(&copy, None, Some(value));
        }
        Ok(())
    };
    let prefix = layout::objects(old.number);
    let mut from = Some(Included(prefix.clone()));
    while let Some(start) = from {
        from = edit_page(space, &prefix, &start, copy).await?;
    }
    space.storage.flush().await.map(drop)
}

/// Runs the module's migration on each stored object, in a transaction of its own.
async fn convert(space: &SpaceState, old: &StoredType, version: Arc<Version>) -> Result<()> {
    let pins = Pins::of(version);
    let cx = Context { space, pins: &pins, caller: None };
    let mut after = None;
    loop {
        let ids = stored_ids(&space.storage, old.number, after.as_deref(), false, BATCH).await?;
        for id in &ids {
            give_way().await;
            space.storage.room().await?;
            let mut txn = Txn::begin();
            let converted = async {
                txn.convert(cx, &old.name, id, old).await?;
                if txn.has_changes() {
                    txn.record().put(layout::QUIET, None, None);
                }
                txn.commit(cx).await
            };
            let converted = converted.await;
            txn.publish_lines(space);
            converted
                .map_err(|stop| stop.within(format_args!("the migration failed on object {id:?}")).into_error())?;
        }
        after = ids.into_iter().next_back();
        if after.is_none() {
            return Ok(());
        }
    }
}
