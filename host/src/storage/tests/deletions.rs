//! Scans over deleted keys: they give the right entries, and their work does not grow with the deletions.
//!
//! These tests drive a table and its base directly, so that they choose when a checkpoint begins and ends.

use std::ops::Bound::{Excluded, Included, Unbounded};

use super::*;
use crate::storage::embedded::base::Base;
use crate::storage::embedded::layer::Layer;
use crate::storage::embedded::table::effort::{Effort, effort_of};
use crate::storage::embedded::table::{LayerStack, Table};

struct Rig {
    table: Table,
    base: Base,
    /// The layers and the seq of a checkpoint that has begun.
    sealed: Option<(Vec<Arc<Layer>>, Seq)>,
    /// Mirrors the keys and the scans, so that each test runs in both directions.
    reverse: bool,
}

impl Rig {
    fn new(reverse: bool) -> Rig {
        Rig { table: Table::new(None, Layer::default(), 0), base: Base::in_memory().unwrap(), sealed: None, reverse }
    }

    fn apply(&mut self, record: &Record) {
        self.table.active.apply(&[record.bytes()]);
        self.table.seq += 1;
    }

    /// Begins a checkpoint, or ends the one that has begun.
    fn advance_checkpoint(&mut self) {
        match self.sealed.take() {
            None => self.sealed = Some((self.table.seal(), self.table.seq)),
            Some((layers, seq)) => {
                self.base.store(&layers, seq).unwrap();
                self.table.rebase(self.base.last_checkpoint().unwrap());
            }
        }
    }

    fn checkpoint(&mut self) {
        self.advance_checkpoint();
        self.advance_checkpoint();
    }

    fn key(&self, number: u32) -> [u8; 4] {
        if self.reverse { !number } else { number }.to_be_bytes()
    }

    /// Deletes some numbers and puts others, in one record.
    fn change(&mut self, deleted: impl IntoIterator<Item = u32>, put: impl IntoIterator<Item = u32>) {
        let mut record = Record::default();
        deleted.into_iter().for_each(|number| record.put(&self.key(number), None, None));
        put.into_iter().for_each(|number| record.put(&self.key(number), None, Some(&number.to_le_bytes())));
        self.apply(&record);
    }

    fn first_in(&self, stack: &LayerStack, limit: usize) -> Vec<u32> {
        let entries = stack.scan(Unbounded, Unbounded, self.reverse, limit).unwrap();
        entries.into_iter().map(|(_, value)| u32::from_le_bytes(value.try_into().unwrap())).collect()
    }

    /// The lowest numbers that are there.
    fn first(&mut self, limit: usize) -> Vec<u32> {
        let stack = self.table.freeze();
        self.first_in(&stack, limit)
    }
}

fn in_both_directions(test: impl Fn(&mut Rig)) {
    [false, true].into_iter().for_each(|reverse| test(&mut Rig::new(reverse)));
}

/// Asserts that each of `scans` small scans, with a small write before it, took little work on average.
#[track_caller]
fn assert_cheap(effort: Effort, scans: u32) {
    let scans = scans as usize;
    assert!(effort.steps <= 10 * scans && effort.merged_bytes <= 3000 * scans, "{effort:?} in {scans} scans");
}

#[test]
fn a_queue_is_popped_in_a_few_steps_however_many_pops_came_before() {
    in_both_directions(|rig| {
        rig.change([], 0..100);
        rig.checkpoint();
        let effort = effort_of(|| {
            for head in 0..4000 {
                assert_eq!(rig.first(1), [head]);
                rig.change([head], [head + 100]);
            }
        });
        assert_cheap(effort, 4000);
        assert!(rig.table.bytes() < 4000 * 50, "{} bytes", rig.table.bytes());
    });
}

#[test]
fn an_empty_queue_is_polled_in_one_step() {
    in_both_directions(|rig| {
        rig.change([], 0..2000);
        rig.checkpoint();
        rig.change(0..2000, []);
        assert!(rig.first(1).is_empty());
        assert_eq!(effort_of(|| assert!(rig.first(1).is_empty())).steps, 1);
    });
}

#[test]
fn keys_that_are_put_back_among_the_deleted_are_found_in_a_few_steps() {
    in_both_directions(|rig| {
        rig.change([], 0..=5000);
        rig.checkpoint();
        rig.change(0..5000, []);
        assert_eq!(rig.first(1), [5000]);
        let mut rng = Rng::with_seed(0);
        let effort = effort_of(|| {
            for _ in 0..1000 {
                let number = rng.u32(..5000);
                rig.change([], [number]);
                assert_eq!(rig.first(1), [number]);
                rig.change([number], []);
                assert_eq!(rig.first(1), [5000]);
            }
        });
        assert_cheap(effort, 2000);
    });
}

#[test]
fn a_run_outlives_the_merges_that_happen_while_its_scan_runs() {
    in_both_directions(|rig| {
        rig.change(0..2000, [2000]);
        rig.table.freeze();
        rig.change([], [2001]);
        let slow = rig.table.freeze();
        for number in 2002..2010 {
            rig.change([], [number]);
            rig.table.freeze();
        }
        assert_eq!(rig.first_in(&slow, 1), [2000]);
        assert_eq!(effort_of(|| assert_eq!(rig.first(1), [2000])).steps, 2);
        assert_eq!(effort_of(|| assert_eq!(rig.first_in(&slow, 1), [2000])).steps, 2);
    });
}

#[test]
fn a_run_from_before_a_checkpoint_hides_nothing_that_the_checkpoint_stored() {
    in_both_directions(|rig| {
        rig.change(0..100, [100]);
        let old = rig.table.freeze();
        rig.change([], [50]);
        rig.checkpoint();
        rig.change([0], []);
        rig.table.freeze();
        assert_eq!(rig.first_in(&old, 1), [100]);
        assert_eq!(rig.first(2), [50, 100]);
    });
}

#[test]
fn many_erased_prefixes_are_stepped_over_once() {
    in_both_directions(|rig| {
        // Each object is the numbers that have their first three bytes in common.
        rig.change([], (0..=5000).flat_map(|object| [object << 8, object << 8 | 1]));
        rig.checkpoint();
        let effort = effort_of(|| {
            for object in 0..5000 {
                let mut record = Record::default();
                record.erase(&rig.key(object << 8)[..3]);
                rig.apply(&record);
                if object >= 3000 {
                    assert_eq!(rig.first(1), [(object + 1) << 8]);
                }
            }
        });
        assert_cheap(effort, 2000);
    });
}

#[test]
fn the_runs_of_one_long_scan_are_not_copied_at_every_freeze() {
    in_both_directions(|rig| {
        rig.change((0..10_000).filter(|number| number % 10 != 9), (9..10_000).step_by(10));
        rig.table.freeze();
        rig.change([], [9]);
        assert_eq!(rig.first(usize::MAX).len(), 1000);
        let effort = effort_of(|| {
            for _ in 0..1000 {
                rig.change([], [9]);
                assert_eq!(rig.first(1), [9]);
            }
        });
        assert_cheap(effort, 1000);
        assert_eq!(effort_of(|| assert_eq!(rig.first(usize::MAX).len(), 1000)).steps, 2000);
    });
}

/// All short keys of four letters, in order. Many are prefixes and direct successors of each other.
fn all_keys() -> Vec<Vec<u8>> {
    let mut keys = vec![Vec::new()];
    for parent in 0..85 {
        keys.extend([0, 1, b'a', 0xff].map(|letter| [&keys[parent][..], &[letter]].concat()));
    }
    keys.sort();
    keys
}

/// Puts, deletes or erases a stretch of neighbouring keys.
fn stretch_record(rng: &mut Rng, keys: &[Vec<u8>]) -> Record {
    let (mut record, kind) = (Record::default(), rng.u8(..10));
    let len = if rng.bool() { rng.usize(1..4) } else { rng.usize(..120) };
    for key in keys[rng.usize(..keys.len())..].iter().take(len) {
        match kind {
            0..3 => record.put(key, None, Some(&rng.u32(..).to_le_bytes())),
            3 if key.len() > 2 || rng.u8(..10) == 0 => record.erase(key),
            _ => record.put(key, None, None),
        }
    }
    record
}

fn check_scan(rng: &mut Rng, keys: &[Vec<u8>], stack: &LayerStack, model: &Model) {
    let mut bound = || {
        let key = &keys[rng.usize(..keys.len())][..];
        [Included(key), Excluded(key), Unbounded][rng.usize(..3)]
    };
    let (low, high) = (bound(), bound());
    let (reverse, limit) = (rng.bool(), if rng.bool() { rng.usize(..4) } else { usize::MAX });
    let found = stack.scan(low, high, reverse, limit).unwrap();
    assert_eq!(found, model.scan(low, high, reverse, limit), "{low:?} to {high:?}, reverse: {reverse}");
}

#[test]
fn scans_with_runs_match_a_model_through_merges_checkpoints_and_old_snapshots() {
    let keys = all_keys();
    for seed in seeds("COMMUTANT_FUZZ", 20) {
        let (_seed, mut rng) = (Seed(seed), Rng::with_seed(seed));
        let (mut rig, mut model) = (Rig::new(false), Model::default());
        let mut snapshots = vec![(rig.table.freeze(), model.clone()); 4];
        let checkpoint_odds = rng.u32(5..100);
        let effort = effort_of(|| {
            for _ in 0..300 {
                for _ in 0..rng.usize(..3) {
                    let record = stretch_record(&mut rng, &keys);
                    rig.apply(&record);
                    model.apply(&record);
                }
                if rng.u32(..checkpoint_odds) == 0 {
                    rig.advance_checkpoint();
                }
                for _ in 0..rng.usize(..3) {
                    check_scan(&mut rng, &keys, &rig.table.freeze(), &model);
                }
                let (snapshot, then) = &mut snapshots[rng.usize(..4)];
                check_scan(&mut rng, &keys, snapshot, then);
                if rng.u8(..4) == 0 {
                    (*snapshot, *then) = (rig.table.freeze(), model.clone());
                }
            }
        });
        assert!(effort.jumps > 0 && effort.merged_bytes > 0, "{effort:?}");
    }
}
