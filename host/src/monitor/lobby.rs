//! Where short transactions wait for a busy object without joining its queue.
//!
//! A queue hands a lock to a task that is asleep. While that task wakes, newcomers line up behind it, so under load a
//! queue that has once formed never empties, and every transaction pays for a hand-off. Those in the lobby are handed
//! nothing. They hold no locks, and when the queue is empty they all simply try again, at the speed of running code.

use std::sync::atomic::{AtomicU8, AtomicU32, Ordering::SeqCst};
use tokio::sync::Notify;

const TRY_AGAIN: u8 = 1;
const JOIN_THE_QUEUE: u8 = 2;

#[derive(Debug, Default)]
pub(crate) struct Lobby {
    verdict: AtomicU8,
    /// The transactions that have ended on the object since the lobby formed.
    pub(super) releases: AtomicU32,
    bell: Notify,
}

impl Lobby {
    /// Whether the object came free. If not, it is held for long, and the fair queue is the place to wait.
    pub async fn wait(&self) -> bool {
        let rung = self.bell.notified();
        if !self.is_over() {
            rung.await;
        }
        self.verdict.load(SeqCst) == TRY_AGAIN
    }

    pub fn is_over(&self) -> bool {
        self.verdict.load(SeqCst) != 0
    }

    pub fn releases(&self) -> u32 {
        self.releases.load(SeqCst)
    }

    /// Sends everyone away. The first verdict stands.
    pub fn end(&self, came_free: bool) {
        let _ = self.verdict.compare_exchange(0, if came_free { TRY_AGAIN } else { JOIN_THE_QUEUE }, SeqCst, SeqCst);
        self.bell.notify_waiters();
    }
}
