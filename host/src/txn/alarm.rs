//! How commits tell the one reader of a space's index of due work that it has new entries.

use std::sync::atomic::{AtomicBool, AtomicI64, Ordering::SeqCst};
use std::time::Duration;
use tokio::sync::Notify;

pub(crate) struct Alarm {
    /// The earliest time of the entries that were added since the reader last looked.
    earliest: AtomicI64,
    wakes_at: AtomicI64,
    is_stopped: AtomicBool,
    bell: Notify,
}

impl Default for Alarm {
    fn default() -> Alarm {
        Alarm { earliest: i64::MAX.into(), wakes_at: 0.into(), is_stopped: false.into(), bell: Notify::new() }
    }
}

impl Alarm {
    /// Notes an entry that is in the log, and wakes the reader if it would sleep past it.
    #[inline]
    pub fn ring_by(&self, at: i64) {
        if at < self.earliest.load(SeqCst) {
            self.earliest.fetch_min(at, SeqCst);
        }
        if at < self.wakes_at.load(SeqCst) {
            self.bell.notify_one();
        }
    }

    /// Begins a look at the index, and returns the earliest time among the new entries. From here on any further one
    /// rings, so none is missed between the look and the sleep.
    pub fn look(&self) -> i64 {
        self.wakes_at.store(i64::MAX, SeqCst);
        self.earliest.swap(i64::MAX, SeqCst)
    }

    /// Sleeps for `time`, or until there is an entry that is due before `next`.
    pub async fn sleep(&self, next: i64, time: Duration) {
        self.wakes_at.store(next, SeqCst);
        _ = tokio::time::timeout(time, self.bell.notified()).await;
    }

    /// Wakes the reader, whatever it is waiting for.
    pub fn wake(&self) {
        self.bell.notify_one();
    }

    pub fn stop(&self) {
        self.is_stopped.store(true, SeqCst);
        self.wake();
    }

    pub fn is_stopped(&self) -> bool {
        self.is_stopped.load(SeqCst)
    }
}
