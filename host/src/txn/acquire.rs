//! Asking the monitor for a lock, and waiting for it.

use super::{Context, Txn};
use crate::error::{Error, ErrorCode, Result};
use crate::limits;
use crate::monitor::{Blame, Control, Request, Victim, Want};
use crate::objects::Object;
use std::time::Instant;

/// A holder that is running on another core is usually done within this many looks, which costs less than to sleep.
const LOOKS_BEFORE_QUEUEING: usize = 24;

impl Txn {
    #[inline]
    pub(super) fn request(&self, cx: Context<'_>, label: u32) -> Request {
        Request { txn: self.id, label, lenient: cx.space.shared.control == Control::Recoverable && !self.retried }
    }

    #[inline]
    pub(super) fn try_acquire(&self, cx: Context<'_>, touch: usize, label: u32, want: &Want) -> bool {
        self.touches[touch].object.locks.lock().try_acquire(self.request(cx, label), want)
    }

    #[inline]
    pub(super) async fn acquire(&mut self, cx: Context<'_>, touch: usize, label: u32, want: &Want) -> Result<()> {
        if self.try_acquire(cx, touch, label, want) {
            return Ok(());
        }
        Box::pin(self.wait_for(cx, touch, label, want)).await
    }

    pub(super) async fn wait_for(&mut self, cx: Context<'_>, touch: usize, label: u32, want: &Want) -> Result<()> {
        let (space, object, request) = (cx.space, &self.touches[touch].object, self.request(cx, label));
        for _ in 0..LOOKS_BEFORE_QUEUEING {
            (0..8).for_each(|_| std::hint::spin_loop());
            let mut locks = object.locks.lock();
            if locks.try_acquire(request, want) {
                return Ok(());
            }
            if locks.queue_len() > 0 {
                break;
            }
        }

        let held = self.touches.iter().map(|touch| &*touch.object);
        let most = limits::WAITING_TRANSACTIONS;
        let mut queued = space.waits.enqueue(object, request, want.clone(), held, most).ok_or_else(|| {
            ErrorCode::Overloaded.error(format_args!("{most} transactions of this space are waiting for locks already"))
        })?;
        let Some(blame) = queued.blame else { return Ok(()) };
        let (since, patience) = (Instant::now(), space.shared.lock_timeout);
        let answer = space.shared.timeout(patience, &mut queued.answer).await;
        drop(queued);
        let waited = since.elapsed();
        space.contention.record(object.shelf.number, label, blame, waited);
        self.started = self.started.map(|started| started + waited);
        match answer {
            Some(Ok(Ok(()))) => Ok(()),
            Some(Ok(Err(Victim)) | Err(_)) => Err(refusal(cx, ErrorCode::Deadlock, "deadlock", object, blame)),
            None => Err(refusal(cx, ErrorCode::LockTimeout, &format!("gave up after {patience:?}"), object, blame)),
        }
    }
}

fn refusal(cx: Context<'_>, code: ErrorCode, what: &str, object: &Object, blame: Blame) -> Error {
    let (ty, id) = (&object.shelf.name, &object.id);
    let field = cx.space.catalog.slot_name(object.shelf.number, blame.slot);
    let holder = object.shelf.label_name(blame.label);
    code.error(format_args!(
        "{what} while waiting for {field} of {ty} {id:?}, behind {holder}; the transaction was aborted"
    ))
}
