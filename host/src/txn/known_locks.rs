//! What a deadlock's victim learns for its next attempt.
//!
//! Calls between objects lock as they go. If many of them wait for two hot objects, almost each one that gets the first
//! deadlocks over the second, and a plain retry would do so again. But the victim now knows most of what it needs. So it
//! takes those locks first, in the same order as a transaction that knew its calls beforehand.

use super::locks::Refused;
use super::{Context, Txn, TxnObject};
use crate::model::layout::GUARD;
use crate::model::{Attempt, Key, Slot};
use crate::monitor::Want;
use crate::objects::Object;
use commutant_analyzer::Vector;
use std::sync::Arc;

/// A transaction with more locks than this finds the rest as it goes.
const MOST_LOCKS: usize = 256;

/// A lock that an earlier attempt had or wanted.
pub(super) struct KnownLock {
    object: Arc<Object>,
    label: u32,
    want: Want,
}

impl KnownLock {
    fn place(&self) -> ((u32, &str), Option<(Slot, &Key)>) {
        (self.object.rank(), if let Want::Key(slot, key, _) = &self.want { Some((*slot, key)) } else { None })
    }
}

impl Txn {
    /// Adds this attempt's locks on fields and keys to `locks`, which stay in order, with one for each place.
    pub(super) fn learn_locks(&mut self, locks: &mut Vec<KnownLock>) {
        let mut note = |object: &Arc<Object>, label, mut want| {
            match &mut want {
                // The guard is only for the commit.
                Want::Fields(vector) => vector.remove(GUARD),
                Want::Key(..) => {}
                Want::Range(..) | Want::Commit => return,
            }
            locks.extend((locks.len() < MOST_LOCKS).then(|| KnownLock { object: object.clone(), label, want }));
        };
        if let Some(Refused { object, label, want, .. }) = self.extras.as_mut().and_then(|extras| extras.refused.take())
        {
            note(&self.objects[object].cached, label, want);
        }
        for TxnObject { cached, .. } in &self.objects {
            let monitor = cached.locks.lock();
            let Some(held) = monitor.holders().iter().find(|holder| holder.txn == self.id) else { continue };
            note(cached, held.label, Want::Fields(held.fields()));
            for ((slot, key), mode) in held.keys.iter().take(MOST_LOCKS) {
                note(cached, held.label, Want::Key(*slot, key.clone(), *mode));
            }
        }
        locks.sort_by(|a, b| a.place().cmp(&b.place()));
        locks.dedup_by(|later, kept| {
            let same = later.place() == kept.place();
            match (&later.want, &mut kept.want) {
                (Want::Fields(more), Want::Fields(vector)) if same => vector.join(more),
                (Want::Key(.., more), Want::Key(.., mode)) if same => *mode = mode.join(*more),
                _ => {}
            }
            same
        });
    }

    /// Takes the locks, and keeps them to the end whatever its calls turn out to use.
    pub(super) async fn take_in_order(&mut self, cx: Context<'_>, locks: &[KnownLock]) -> Attempt<()> {
        for KnownLock { object, label, want } in locks {
            let index = self.join(cx.space, &object.ty, None, &object.id);
            self.until(cx, |txn| txn.acquire(cx, index, *label, want)).await?;
            if let Want::Fields(vector) = want {
                self.objects[index].kept.join(vector);
                object.locks.lock().downgrade(self.id, vector, &Vector::default());
            }
        }
        Ok(())
    }
}
