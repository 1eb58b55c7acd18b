//! The task that follows the index of due work, and starts each piece when its time has come.
//!
//! It passes each key once. A commit that adds a key behind it says so through the space's alarm.

use super::DueQueue;
use crate::model::{Result, layout};
use crate::system::now;
use crate::txn::SpaceState;
use std::ops::Bound::{Excluded, Included};
use std::sync::atomic::Ordering::SeqCst;
use std::sync::{Arc, Weak};
use std::time::Duration;

/// It looks again at least this often while there is work to come, in case the clock has been changed.
const LONGEST_SLEEP: Duration = Duration::from_secs(10);
/// The pause before work is started again that could be neither done nor put off.
const PAUSE: Duration = Duration::from_secs(1);
/// The most keys that are read at a time.
const PAGE: usize = 1024;

impl DueQueue {
    pub(super) async fn follow_index(self: Arc<Self>, weak: Weak<SpaceState>) {
        let (mut from, mut was_stuck) = (i64::MIN, false);
        while self.space(&weak).is_some() {
            from = from.min(self.alarm.look());
            let passed = self.start_due(&weak, from).await;
            let stuck = passed.as_ref().err().filter(|error| !error.is_retryable()).zip(self.space(&weak));
            if !std::mem::replace(&mut was_stuck, stuck.is_some())
                && let Some((error, space)) = &stuck
            {
                tracing::error!(space = space.name, error = error.message(), "cannot read the timers");
            }
            drop(stuck);
            let sleep = match passed {
                Ok(next) => {
                    from = next.unwrap_or(i64::MAX);
                    let left = |at: i64| Duration::from_micros(at.saturating_sub(now()).max(0) as u64);
                    next.map_or(Duration::MAX, |at| left(at).min(LONGEST_SLEEP))
                }
                Err(_) => PAUSE,
            };
            self.alarm.sleep(from, sleep).await;
        }
    }

    fn space(&self, weak: &Weak<SpaceState>) -> Option<Arc<SpaceState>> {
        weak.upgrade().filter(|space| !self.alarm.is_stopped() && !space.storage.is_gone())
    }

    /// Starts all work that is due between `from` and now, and returns when the next is.
    async fn start_due(self: &Arc<Self>, weak: &Weak<SpaceState>, from: i64) -> Result<Option<i64>> {
        let (mut low, high, until) = (Included(layout::due_at(from)), layout::after_prefix(layout::DUE), now());
        let mut wanted = 4;
        if let Some(space) = self.space(weak) {
            space.storage.flush().await?;
        }
        // Each page takes its own handle, so that a backlog does not keep a dropped space alive.
        while let Some(space) = self.space(weak) {
            let page = space.storage.scan(layout::borrowed(&low), layout::borrowed(&high), false, wanted).await?;
            let is_last = page.len() < wanted;
            for (key, _) in page {
                let (at, name) = super::DueName::parse(&key)?;
                if at > until {
                    return Ok(Some(at));
                }
                low = Excluded(key.clone());
                self.launch(&space, key, at, name).await;
            }
            if is_last {
                break;
            }
            wanted = (4 * wanted).min(PAGE);
        }
        Ok(None)
    }

    /// Has the reader go over the whole index again after a pause, for work that is still there and not in flight.
    pub(super) async fn start_over_soon(&self) {
        if !self.will_start_over.swap(true, SeqCst) {
            tokio::time::sleep(PAUSE).await;
            self.will_start_over.store(false, SeqCst);
            self.alarm.ring_by(i64::MIN);
        }
    }
}
