//! Undoing a call that ran in place and turned out to need a fiber.
//!
//! The call then starts again. It keeps the locks that it had, so it reads the same values, and it draws the same random
//! numbers. No host function has run, since those need a fiber too. So nothing outside the guest happens twice.

use super::changes::Buffered;
use super::{Txn, Usage};
use crate::model::{Key, Slot};

/// What a transaction's buffer had for one place before a call changed it.
pub(super) struct Undo {
    object: usize,
    slot: Slot,
    key: Option<Key>,
    before: Option<Buffered>,
}

pub(super) struct Savepoint {
    used: Usage,
    /// The blocks of random bytes that had been drawn, and the lines and bytes that had been logged.
    extras: (u64, usize, usize),
}

impl Txn {
    /// It lasts until [`Txn::keep`] or [`Txn::roll_back`]. There is only one at a time.
    #[inline]
    pub(super) fn savepoint(&mut self) -> Savepoint {
        debug_assert!(self.undo.is_none());
        self.undo = Some(Vec::new());
        let extras = self.extras.as_ref().map(|extras| (extras.random_blocks, extras.lines.len(), extras.logged));
        Savepoint { used: self.used, extras: extras.unwrap_or_default() }
    }

    /// Puts something in the buffer.
    #[inline(always)]
    pub(super) fn buffer(&mut self, object: usize, slot: Slot, key: Option<&Key>, change: Buffered) {
        let before = self.objects[object].changes.insert(slot, key, change);
        self.note_undo(object, slot, key, before);
    }

    /// Notes what the buffer had for a place, if the running call may have to be undone.
    #[inline(always)]
    pub(super) fn note_undo(&mut self, object: usize, slot: Slot, key: Option<&Key>, before: Option<Buffered>) {
        if let Some(undo) = &mut self.undo {
            undo.push(Undo { object, slot, key: key.cloned(), before });
        }
    }

    #[inline]
    pub(super) fn keep(&mut self, _: Savepoint) {
        self.undo = None;
    }

    pub(super) fn roll_back(&mut self, Savepoint { used, extras: (blocks, lines, logged) }: Savepoint) {
        for Undo { object, slot, key, before } in self.undo.take().into_iter().flatten().rev() {
            self.objects[object].changes.restore(slot, key.as_ref(), before);
        }
        self.used = used;
        if let Some(extras) = &mut self.extras {
            (extras.random_blocks, extras.logged) = (blocks, logged);
            extras.lines.truncate(lines);
        }
    }
}
