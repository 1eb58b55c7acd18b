//! Checkpoints, and the writers that wait for them or for the log. `pace` decides, and this file acts.

use std::sync::Arc;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::time::{Duration, Instant};

use super::{Medium, Pipeline};
use crate::model::{ErrorCode, Result};
use crate::storage::embedded::base::Base;

/// How often the pace is looked at while writers wait.
const TICK: Duration = Duration::from_millis(2);
/// After this many ticks without room, they are woken to look at their own clocks.
const QUIET_TICKS: u32 = 100;

impl Pipeline {
    #[inline]
    pub fn has_room(self: &Arc<Self>) -> bool {
        (self.handoff.backlog() == 0 || self.help()) && !self.behind.load(Relaxed)
    }

    /// In memory, clears the backlog, or leaves it to the thread that is at it unless that one cannot keep up.
    #[cold]
    fn help(self: &Arc<Self>) -> bool {
        if !self.is_in_memory() {
            return false;
        }
        let full = self.handoff.backlog() >= self.resources.sizes.queue;
        let flusher = if full { Some(self.flusher.lock()) } else { self.flusher.try_lock() };
        flusher.is_none_or(|flusher| self.flush(flusher).is_ok())
    }

    pub async fn room(self: &Arc<Self>) -> Result<()> {
        let mut since = None;
        loop {
            let changed = self.changed.notified();
            if self.has_room() {
                return Ok(());
            }
            self.handoff.check()?;
            if since.get_or_insert_with(Instant::now).elapsed() >= self.resources.sizes.wait {
                return Err(ErrorCode::Overloaded.error("storage cannot keep up with the writes to this space"));
            }
            if !self.ticking.swap(true, SeqCst) {
                self.tick(QUIET_TICKS);
            }
            changed.await;
        }
    }

    /// Wakes the waiting writers once time has made room for them.
    fn tick(self: &Arc<Self>, left: u32) {
        let pipeline = self.clone();
        self.resources.log_pool.after(TICK, move || {
            pipeline.keep_pace(false);
            if left > 0 && (pipeline.behind.load(SeqCst) || pipeline.handoff.backlog() > 0) {
                return pipeline.tick(left - 1);
            }
            pipeline.ticking.store(false, SeqCst);
            pipeline.changed.notify_waiters();
        });
    }

    /// Acts on a change to the table, the log or the base.
    pub(super) fn regulate(self: &Arc<Self>, idle: bool) {
        self.keep_pace(idle);
        self.changed.notify_waiters();
    }

    /// Starts a checkpoint if one is due, and decides whether writers must wait for it.
    fn keep_pace(self: &Arc<Self>, idle: bool) {
        let (mut pace, pool) = (self.pace.lock(), &self.resources.checkpoint_pool);
        pace.backlog.table = self.table.read().bytes();
        pace.idle |= idle && !self.is_in_memory();
        let starts = pace.starts(|| pool.now());
        self.behind.store(pace.holds(|| pool.now()), SeqCst);
        drop(pace);
        if starts {
            let pipeline = self.clone();
            pool.run(move || {
                if pipeline.checkpoint().is_ok() {
                    pipeline.regulate(false);
                }
            });
        }
    }

    /// Moves the table into the base, and then removes the log that is past the retention.
    fn checkpoint(&self) -> Result<()> {
        let mut base = self.base.lock();
        if let Err(closed) = self.handoff.check() {
            self.pace.lock().cancel();
            return Err(closed);
        }
        self.or_fail(|| {
            let log_bytes = self.pace.lock().backlog.log;
            let mut table = self.table.write();
            let (layers, seq) = (table.seal(), table.seq);
            drop(table);
            let base = match (&mut *base, &self.medium) {
                (Some(base), _) => base,
                (none, Medium::Memory(_)) => none.insert(Base::in_memory()?),
                (none, Medium::Disk(log)) => {
                    none.insert(Base::create(&*log.disk, &log.folder, self.resources.sizes.read_cache)?)
                }
            };
            base.store(&layers, seq)?;
            let version = base.last_checkpoint()?;
            self.table.write().rebase(version);
            if let Medium::Disk(log) = &self.medium {
                log.trim(seq, self.resources.sizes.kept_log)?;
            }
            self.pace.lock().finish(seq, log_bytes, self.resources.checkpoint_pool.now());
            Ok(())
        })
    }
}
