//! When a checkpoint starts, and how far writers may run ahead of it.
//!
//! A space's *fill* is 1 when a checkpoint is due, and at 2 writers stop. If they ran freely up to there, they would
//! use the room early and then stand still for the rest of the checkpoint. So the room is handed out over the time that
//! the last checkpoint took, and what is left of it ever more slowly:
//!
//! | time, in last checkpoints | 0 | 1/2 | 1 | 2 | 4 |
//! |---|---|---|---|---|---|
//! | the share of the room that writers may have used | 1/8 | 7/16 | 3/4 | 7/8 | 15/16 |
//!
//! Writers that stay below this line never wait.
//!
//! The spaces on disk form a [`Crowd`]. When their tables together are large, each checkpoints early. A checkpoint's
//! room is then less too: a quarter of what the running ones have left of a common budget, or half of what it stores if
//! that is more. The room is fixed at the start, since taking some back would stop writers.
//!
//! This file reads no clock and takes no lock.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::time::{Duration, Instant};

use crate::model::limits::{CROWDED_TABLE_BYTES, SMALL_TABLE_BYTES, STORE_TABLE_BYTES};
use crate::storage::Seq;

/// What a checkpoint is expected to take, at least and before any has been timed.
const SHORTEST: Duration = Duration::from_millis(100);

/// Changes that no checkpoint has stored, by their bytes in the table and in the log.
#[derive(Clone, Copy, Default)]
pub(crate) struct Backlog {
    pub table: usize,
    pub log: u64,
}

/// The tables of all spaces of a store.
#[derive(Default)]
pub(crate) struct Crowd {
    /// Their bytes, without what an early checkpoint would not free: huge records, and what a small table may hold.
    pub bytes: AtomicUsize,
    /// The sizes that those with a running checkpoint may reach.
    promised: AtomicUsize,
}

struct RunningCheckpoint {
    since: Instant,
    /// The backlog at its start, and the one at which writers stop. Both are without what is spared.
    from: Backlog,
    full: Backlog,
    /// Whether its length says how long the next will take.
    is_usual: bool,
}

pub(crate) struct Pace {
    pub backlog: Backlog,
    /// A huge record that no checkpoint has covered yet. Its memory is spent already, so writers do not wait for it.
    pub spared: Option<(Seq, Backlog)>,
    /// Whether the space has gone idle. A table that is not small is then stored, after any checkpoint that runs.
    pub idle: bool,
    /// A fill of 1, unless the store is crowded.
    due_at: Backlog,
    crowd: Option<Arc<Crowd>>,
    /// This space's part of the crowd's bytes.
    counted: usize,
    running: Option<RunningCheckpoint>,
    last_took: Duration,
    /// Whether writers had to wait during the last checkpoint. The next then starts at once.
    held: bool,
}

impl Pace {
    pub fn new(due_at: Backlog, crowd: Option<Arc<Crowd>>) -> Pace {
        let (backlog, spared, idle, counted, running, last_took, held) = Default::default();
        Pace { backlog, spared, idle, due_at, crowd, counted, running, last_took, held }
    }

    /// Whether to start a checkpoint, which then counts as running. Ask after each change to the backlog.
    pub fn starts(&mut self, now: impl FnOnce() -> Instant) -> bool {
        let is_crowded = self.count(self.unspared().table.saturating_sub(SMALL_TABLE_BYTES)) > STORE_TABLE_BYTES;
        if self.running.is_some() {
            return false;
        }
        let (held, idle) = (std::mem::take(&mut self.held), std::mem::take(&mut self.idle));
        let (Backlog { table, log }, due_at) = (self.backlog, self.due_at);
        let due_table = if is_crowded { due_at.table.min(CROWDED_TABLE_BYTES) } else { due_at.table };
        let fill = (table as f64 / due_table as f64).max(log as f64 / due_at.log as f64);
        let is_large = fill >= 0.5;
        if fill >= 1.0 || held && is_large || idle && table > SMALL_TABLE_BYTES {
            let (from, is_usual) = (self.unspared(), is_large && self.spared.is_none());
            let full = Backlog { table: self.promise(from.table), log: 2 * due_at.log };
            self.running = Some(RunningCheckpoint { since: now(), from, full, is_usual });
        }
        self.running.is_some()
    }

    /// Whether writers must wait.
    pub fn holds(&mut self, now: impl FnOnce() -> Instant) -> bool {
        let Some(RunningCheckpoint { since, from, full, .. }) = self.running else { return false };
        let time = (now() - since).div_duration_f64(self.last_took.max(SHORTEST));
        let share = if time < 1.0 { 0.125 + 0.625 * time } else { 1.0 - 0.25 / time };
        let is_past = |used: f64, from: f64, full: f64| used >= full.min(from + share * (full - from));
        let used = self.unspared();
        let holds = is_past(used.table as f64, from.table as f64, full.table as f64)
            || is_past(used.log as f64, from.log as f64, full.log as f64);
        self.held |= holds;
        holds
    }

    /// The checkpoint has stored the records up to `seq`, which took `log` bytes.
    pub fn finish(&mut self, seq: Seq, log: u64, now: Instant) {
        self.backlog.log -= log;
        self.spared.take_if(|(huge, _)| *huge <= seq);
        if let Some(running) = self.running.as_ref().filter(|running| running.is_usual) {
            self.last_took = now - running.since;
        }
        self.cancel();
    }

    /// The checkpoint no longer runs.
    pub fn cancel(&mut self) {
        if let (Some(running), Some(crowd)) = (self.running.take(), &self.crowd) {
            crowd.promised.fetch_sub(running.full.table, Relaxed);
        }
    }

    /// Makes `bytes` this space's part of the crowd, and returns the whole.
    fn count(&mut self, bytes: usize) -> usize {
        let growth = bytes.wrapping_sub(std::mem::replace(&mut self.counted, bytes));
        self.crowd.as_ref().map_or(0, |crowd| crowd.bytes.fetch_add(growth, Relaxed).wrapping_add(growth))
    }

    /// The size that a table of `from` bytes may reach during its checkpoint.
    fn promise(&self, from: usize) -> usize {
        let most = 2 * self.due_at.table;
        let Some(Crowd { promised, .. }) = self.crowd.as_deref() else { return most };
        let left = (2 * STORE_TABLE_BYTES).saturating_sub(promised.load(Relaxed) + from);
        let full = most.min(from + CROWDED_TABLE_BYTES.max(left / 4).max(from / 2));
        promised.fetch_add(full, Relaxed);
        full
    }

    fn unspared(&self) -> Backlog {
        let (Backlog { table, log }, (_, spared)) = (self.backlog, self.spared.unwrap_or_default());
        Backlog { table: table.saturating_sub(spared.table), log: log.saturating_sub(spared.log) }
    }
}

impl Drop for Pace {
    fn drop(&mut self) {
        self.cancel();
        self.count(0);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::limits::TABLE_BYTES;

    const DUE_AT: Backlog = Backlog { table: TABLE_BYTES, log: 1 << 30 };
    const UNIT: usize = TABLE_BYTES / 1000;

    /// A space with one writer.
    struct Player {
        pace: Pace,
        /// The step at which it ends, and its bytes.
        checkpoint: Option<(usize, usize)>,
        finished: usize,
        waited: usize,
    }

    /// Plays a minute in steps of a millisecond. In each, the writer of each space adds `rate` bytes unless it is held.
    /// A space's checkpoint number n takes `cost(n)` steps for each `UNIT`. Returns the bytes written and the longest
    /// wait, both from the end of the first checkpoint on.
    fn play(spaces: usize, rate: usize, cost: impl Fn(usize) -> usize) -> (usize, usize) {
        let (start, crowd, mut written, mut longest) = (Instant::now(), Arc::new(Crowd::default()), 0, 0);
        let player =
            |_| Player { pace: Pace::new(DUE_AT, Some(crowd.clone())), checkpoint: None, finished: 0, waited: 0 };
        let mut players: Vec<Player> = (0..spaces).map(player).collect();
        for step in 0..60_000 {
            let now = start + Duration::from_millis(step as u64);
            for Player { pace, checkpoint, finished, waited } in &mut players {
                if let Some((_, bytes)) = checkpoint.take_if(|(end, _)| *end <= step) {
                    pace.backlog.table -= bytes;
                    pace.finish(0, 0, now);
                    *finished += 1;
                }
                if pace.starts(|| now) {
                    *checkpoint = Some((step + cost(*finished) * pace.backlog.table / UNIT, pace.backlog.table));
                }
                let added = if pace.holds(|| now) { 0 } else { rate };
                pace.backlog.table += added;
                assert!(pace.backlog.table < 2 * TABLE_BYTES + rate);
                assert!(crowd.bytes.load(Relaxed) < 3 * STORE_TABLE_BYTES);
                if *finished > 0 {
                    *waited = if added == 0 { *waited + 1 } else { 0 };
                    (written, longest) = (written + added, longest.max(*waited));
                }
            }
        }
        drop(players);
        assert_eq!((crowd.bytes.load(Relaxed), crowd.promised.load(Relaxed)), (0, 0));
        (written, longest)
    }

    #[test]
    fn a_writer_that_checkpoints_keep_up_with_never_waits() {
        assert_eq!(play(1, UNIT * 7 / 10, |_| 1).1, 0);
    }

    #[test]
    fn a_faster_writer_waits_often_and_briefly_and_keeps_the_checkpoints_busy() {
        // Checkpoints store a quarter of a unit in a step. A writer that ran until the space was full would stop for
        // 3,500.
        let (written, longest) = play(1, 2 * UNIT, |_| 4);
        assert!(longest <= 50 && written >= UNIT / 4 * 54_000, "{written} {longest}");
    }

    #[test]
    fn a_checkpoint_that_takes_twice_as_long_as_the_last_does_not_stop_writers() {
        let (_, longest) = play(1, 2 * UNIT, |number| if number % 2 == 0 { 2 } else { 4 });
        assert!(longest <= 200, "{longest}");
    }

    #[test]
    fn writers_of_a_crowded_store_also_wait_briefly() {
        for spaces in [2, 3, 8, 16] {
            let (written, longest) = play(spaces, 2 * UNIT, |_| 4);
            assert!(longest <= 500 && written >= spaces * UNIT / 4 * 52_000, "{spaces}: {written} {longest}");
        }
    }

    #[test]
    fn neither_a_small_table_nor_a_huge_record_crowds_the_store() {
        let crowd = Arc::new(Crowd::default());
        let mut pace = Pace::new(DUE_AT, Some(crowd.clone()));
        pace.backlog.table = SMALL_TABLE_BYTES + STORE_TABLE_BYTES + 7;
        pace.spared = Some((1, Backlog { table: STORE_TABLE_BYTES, log: 0 }));
        assert!(pace.starts(Instant::now));
        assert_eq!(crowd.bytes.load(Relaxed), 7);
    }

    #[test]
    fn a_space_that_goes_idle_during_a_checkpoint_gets_another() {
        let mut pace = Pace::new(DUE_AT, None);
        pace.backlog.table = TABLE_BYTES;
        assert!(pace.starts(Instant::now));
        pace.idle = true;
        assert!(!pace.starts(Instant::now));
        pace.finish(0, 0, Instant::now());
        pace.backlog.table = SMALL_TABLE_BYTES + 1;
        assert!(pace.starts(Instant::now));
    }
}
