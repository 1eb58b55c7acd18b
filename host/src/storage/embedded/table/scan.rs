//! A scan: one cursor for each layer and one for the base, merged by key. For each key, the newest cursor wins.
//!
//! A key is dead if that cursor has a deletion for it, or if a newer layer erased a prefix of it. A scan that steps
//! over many dead keys in a row notes them as a dead run, and later scans jump over the run.

use std::ops::Bound::{self, Excluded, Included};

use super::cursor::{BaseCursor, Cursor, LayerCursor};
use super::key_range::KeyRange;
use super::stack::LayerStack;
use crate::model::Result;
use crate::storage::Entry;

/// This many steps over dead keys in a row are worth a run. A scan takes fewer steps than this for each entry that it
/// returns, once the runs on its way are known.
const LONG_STREAK: usize = 8;

/// The dead keys that a scan has stepped over since the last live one.
struct Streak {
    first: Vec<u8>,
    steps: usize,
}

impl LayerStack {
    /// The first `limit` entries between the bounds, or the last, backwards.
    pub fn scan(&self, low: Bound<&[u8]>, high: Bound<&[u8]>, reverse: bool, limit: usize) -> Result<Vec<Entry>> {
        self.scan_while(low, high, reverse, |found| found.len() < limit)
    }

    /// As [`LayerStack::scan`]. `more` is asked once at the start and once after each entry.
    pub fn scan_while(
        &self,
        low: Bound<&[u8]>,
        high: Bound<&[u8]>,
        reverse: bool,
        mut more: impl FnMut(&[Entry]) -> bool,
    ) -> Result<Vec<Entry>> {
        let range = KeyRange::new(low, high);
        let mut scan = Scan::new(self, &range, reverse)?;
        let (mut found, mut streak) = (Vec::new(), None::<Streak>);
        // A streak reaches as far as the next live key, or else to the end of the scan's range.
        let end_streak = |streak: Option<Streak>, live: Option<&[u8]>| {
            if let Some(Streak { first, steps: LONG_STREAK.. }) = streak {
                self.note_dead_run(match reverse {
                    true => KeyRange::new(live.map_or(low, Excluded), Included(&first)),
                    false => KeyRange::new(Included(&first), live.map_or(high, Excluded)),
                });
            }
        };
        let mut wanted = more(&found);
        while wanted {
            match scan.step()? {
                Some((key, Some(value))) => {
                    end_streak(streak.take(), Some(&key));
                    found.push((key, value));
                    wanted = more(&found);
                }
                Some((key, None)) => {
                    scan.jump_over_runs(&key)?;
                    streak.get_or_insert(Streak { first: key, steps: 0 }).steps += 1;
                }
                None => break,
            }
        }
        end_streak(streak, None);
        Ok(found)
    }
}

/// A key, with its value unless it is dead.
type Visited = (Vec<u8>, Option<Vec<u8>>);

struct Scan<'a> {
    stack: &'a LayerStack,
    /// By age: the newest layer is first, and the base is last.
    cursors: Vec<Cursor<'a>>,
    reverse: bool,
}

impl<'a> Scan<'a> {
    fn new(stack: &'a LayerStack, range: &'a KeyRange, reverse: bool) -> Result<Scan<'a>> {
        let mut cursors = Vec::with_capacity(stack.layers.len() + 1);
        cursors.extend(stack.layers.iter().rev().map(|frozen| Cursor::Layer(LayerCursor::new(frozen, range, reverse))));
        if let Some(base) = &stack.base {
            cursors.push(Cursor::Base(BaseCursor::new(base, range, reverse)?));
        }
        Ok(Scan { stack, cursors, reverse })
    }

    /// Moves all cursors past the next key, and returns it.
    fn step(&mut self) -> Result<Option<Visited>> {
        let heads = self.cursors.iter().enumerate().filter_map(|(age, cursor)| Some((age, cursor.head()?)));
        let next = heads.min_by(|(_, (a, _)), (_, (b, _))| if self.reverse { b.cmp(a) } else { a.cmp(b) });
        let Some((age, (key, value))) = next else { return Ok(None) };
        #[cfg(test)]
        super::effort::count(|effort| effort.steps += 1);
        let key = key.to_vec();
        let mut newer = self.stack.layers.iter().rev().take(age).enumerate();
        if let Some((eraser, prefix)) = newer.find_map(|(age, frozen)| Some((age, frozen.layer.hides(&key)?))) {
            // An erase may hide millions of keys.
            self.jump_below(eraser, &KeyRange::of_prefix(prefix))?;
            return Ok(Some((key, None)));
        }
        let value = value.map(<[u8]>::to_vec);
        for cursor in &mut self.cursors[age..] {
            if cursor.head().is_some_and(|(head, _)| head == key) {
                cursor.advance()?;
            }
        }
        Ok(Some((key, value)))
    }

    /// Skips the rest of each dead run that the key just passed lies in.
    fn jump_over_runs(&mut self, passed: &[u8]) -> Result<()> {
        for age in 0..self.cursors.len() {
            if let Cursor::Layer(cursor) = &mut self.cursors[age]
                && let Some(run) = cursor.frozen.dead_runs.around(passed)
            {
                #[cfg(test)]
                super::effort::count(|effort| effort.jumps += 1);
                cursor.jump_over_deletions(&run);
                self.jump_below(age, &run)?;
            }
        }
        Ok(())
    }

    /// Moves the cursors that are older than `age` past `range`, which the scan has reached.
    fn jump_below(&mut self, age: usize, range: &KeyRange) -> Result<()> {
        self.cursors[age + 1..].iter_mut().try_for_each(|cursor| cursor.jump_over(range))
    }
}
