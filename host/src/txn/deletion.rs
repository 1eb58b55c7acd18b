//! What a commit must know of the objects that it deletes.
//!
//! A deletion is one change in the log, however large the object, and has no before-images. So two things are read from
//! storage first: the object's timers, whose entries must leave the index of due work, and, while there are snapshots,
//! everything that it has.

use super::{Context, Txn};
use crate::model::layout::{self, ObjectKey, TIMERS};
use crate::model::{Attempt, Key, Result, limits};
use crate::objects::{Load, Object};
use crate::storage::{Entry, Storage};
use std::ops::Bound::{Excluded, Included};

/// What the deleted objects had, for snapshots.
pub(super) enum Erased {
    /// The commit deletes nothing.
    Nothing,
    Unread,
    Entries(Vec<Entry>),
    /// More than may be kept.
    TooMuch,
}

/// Shows `take` the stored keys of an object that start with `prefix`, for as long as it returns true.
async fn read(
    storage: &Storage,
    object: &Object,
    prefix: Vec<u8>,
    mut take: impl FnMut(Entry) -> bool,
) -> Result<bool> {
    if storage.applied() < object.data.lock().seq {
        storage.flush().await?;
    }
    let (end, mut from) = (layout::after_prefix(&prefix), Included(prefix));
    loop {
        let page = storage.page(layout::borrowed(&from), layout::borrowed(&end), limits::PIECE_BYTES).await?;
        let Some((last, _)) = page.last() else { return Ok(true) };
        from = Excluded(last.clone());
        if !page.into_iter().all(&mut take) {
            return Ok(false);
        }
    }
}

impl Txn {
    fn deleted(&self) -> Vec<usize> {
        (0..self.objects.len()).filter(|&object| self.objects[object].changes.deleted).collect()
    }

    /// Takes the timers of deleted objects out of the index.
    pub(super) async fn unschedule_deleted(&mut self, cx: Context<'_>) -> Attempt<()> {
        for index in self.deleted() {
            self.until(cx, |txn| txn.preload(cx, index, &[Load::Length(TIMERS)])).await?;
            let object = self.objects[index].cached.clone();
            if object.data.lock().lookup(TIMERS, None).flatten().is_none() {
                continue;
            }
            let (owner, record) = (layout::object(object.ty.number, &object.id), self.record());
            let unschedule = |(key, value): Entry| {
                let name = ObjectKey::parse(&key).and_then(|place| str::from_utf8(place.key?).ok());
                if let Some((name, at)) = name.zip(value.first_chunk()) {
                    record.put(&layout::due(i64::from_le_bytes(*at), &owner, &Key::Text(name.into())), None, None);
                }
                true
            };
            read(&cx.space.storage, &object, layout::place(object.ty.number, &object.id, TIMERS, None), unschedule)
                .await?;
            self.clock.pace(cx).await;
        }
        Ok(())
    }

    pub(super) async fn read_deleted(&mut self, cx: Context<'_>) -> Attempt<Erased> {
        let (mut entries, mut room) = (Vec::new(), Some(cx.space.runtime.past_budget.for_a_space));
        for index in self.deleted() {
            let object = &self.objects[index].cached;
            let take = |entry: Entry| {
                room = room.and_then(|room| room.checked_sub(entry.0.len() + entry.1.len() + size_of::<Entry>()));
                entries.push(entry);
                room.is_some()
            };
            if !read(&cx.space.storage, object, layout::object(object.ty.number, &object.id), take).await? {
                return Ok(Erased::TooMuch);
            }
            self.clock.pace(cx).await;
        }
        Ok(Erased::Entries(entries))
    }
}
