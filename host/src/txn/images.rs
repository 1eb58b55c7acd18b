//! The log record of a commit: an image of each value that it wrote, and the entries that follow from those in the index
//! of due work.

use crate::model::layout::{self, TIMERS};
use crate::model::{Key, Slot};
use crate::objects::Object;
use crate::storage::Record;
use commutant_analyzer::Value;
use std::cell::Cell;

/// A record that grew beyond this is not kept for the thread's next commit.
const REUSED_BYTES: usize = 1 << 16;

#[derive(Default)]
pub(super) struct Images {
    pub record: Record,
    /// The current object's prefix, and after it the current place.
    key: Vec<u8>,
    prefix: usize,
    /// When the first work that the commit schedules is due.
    pub due: Option<i64>,
}

thread_local!(static SPARE: Cell<Option<Box<Images>>> = const { Cell::new(None) });

impl Images {
    /// An empty record, in this thread's buffers.
    #[inline]
    pub fn take() -> Box<Images> {
        SPARE.take().unwrap_or_default()
    }

    #[inline]
    pub fn give_back(mut self: Box<Images>) {
        if self.record.len() <= REUSED_BYTES {
            self.record.clear();
            self.due = None;
            SPARE.set(Some(self));
        }
    }

    /// The images that follow are of this object.
    #[inline]
    pub fn start(&mut self, object: &Object, deleted: bool) {
        self.key.clear();
        layout::push_object(&mut self.key, object.ty.number, &object.id);
        self.prefix = self.key.len();
        if deleted {
            self.record.erase(&self.key);
        }
    }

    #[inline(always)]
    pub fn put(&mut self, slot: Slot, key: Option<&Key>, before: Option<&Value>, after: Option<&Value>) {
        if before.is_none() && after.is_none() {
            return;
        }
        self.key.truncate(self.prefix);
        if let (TIMERS, Some(name)) = (slot, key) {
            self.move_timer(name, before.map(layout::due_time), after.map(layout::due_time));
        }
        layout::push_place(&mut self.key, slot, key);
        let (mut old, mut new) = ([0; 8], [0; 8]);
        let (before, after) = (before.map(|value| value.bytes(&mut old)), after.map(|value| value.bytes(&mut new)));
        self.record.put(&self.key, before, after);
    }

    #[inline(never)]
    fn move_timer(&mut self, name: &Key, from: Option<i64>, to: Option<i64>) {
        if let Some(at) = from {
            self.record.put(&layout::due(at, &self.key, name), None, None);
        }
        if let Some(at) = to {
            self.record.put(&layout::due(at, &self.key, name), None, Some(&[]));
            self.due = Some(self.due.map_or(at, |due| due.min(at)));
        }
    }
}
