//! What ends a snapshot and what does not: deploys, and the limit on old values.

use crate::common::*;
use commutant::{Control, DeployOptions, ErrorCode, Result, Runtime, Space, Transaction, Wait};
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};

#[track_caller]
fn assert_ended<T: std::fmt::Debug>(result: Result<T>, why: &str) {
    assert!(result.as_ref().is_err_and(commutant::Error::is_retryable), "{result:?}");
    fails(result, ErrorCode::Overloaded, why);
}

/// A type whose `read` returns `version` and the field `a`.
fn versioned(version: i64, more: &str) -> String {
    format!(
        r#"(module (global $a (export "a") (mut i64) (i64.const 0)) {more}
          (func (export "set") (param i64) (global.set $a (local.get 0)))
          (func (export "read") (result i64 i64) (i64.const {version}) (global.get $a)))"#
    )
}

const SPARE_FIELD: &str = r#"(global (export "spare") (mut i64) (i64.const 0))"#;

/// The same, with a migration that adds 1 to `a`, or else traps.
fn migrating(version: i64, traps: bool) -> String {
    let body = if traps { "unreachable" } else { "(global.set $a (i64.add (global.get $a) (i64.const 1)))" };
    let module = versioned(version, &format!(r#"{SPARE_FIELD} (func (export "to_{version}") {body})"#));
    with_manifest(&module, &[&format!(r#"{{"migration":"to_{version}"}}"#)])
}

/// Version 1 with `a = 1`.
fn first_version() -> Space {
    let space = space_with(Control::Dynamic, &versioned(1, SPARE_FIELD));
    space.on("set", &[1]).wait().unwrap();
    space
}

#[test]
fn a_reader_outlasts_a_deploy_that_changes_no_data() {
    let space = first_version();
    let (mut early, mut late) = (space.begin_read_only(), space.begin_read_only());
    assert_eq!(early.on("read", &[]).wait().unwrap(), [1, 1]);
    fails(space.deploy("cell", migrating(2, true)).wait(), ErrorCode::Trapped, "migration failed");
    // An invariant makes a deploy wait for writers.
    let invariant = format!(r#"{SPARE_FIELD} (func (export "holds") (result i32) (i32.const 1))"#);
    space.deploy("cell", with_manifest(&versioned(2, &invariant), &[r#"{"invariant":"holds"}"#])).wait().unwrap();
    space.on("set", &[2]).wait().unwrap();
    // As any transaction does, each has the version that was current when it first used the type.
    assert_eq!(early.on("read", &[]).wait().unwrap(), [1, 1]);
    assert_eq!(late.on("read", &[]).wait().unwrap(), [2, 1]);
    early.commit().wait().unwrap();
}

#[test]
fn a_deploy_that_migrates_or_drops_data_ends_readers_and_does_not_wait_for_them() {
    let migrate = |space: &Space| _ = space.deploy("cell", migrating(2, false)).wait().unwrap();
    let force = DeployOptions::default().force(true);
    let drop_field = |space: &Space| _ = space.deploy_with("cell", versioned(2, ""), &force).wait().unwrap();
    let replace = |space: &Space| {
        space.remove_type("cell").wait().unwrap();
        space.deploy("cell", versioned(2, "")).wait().unwrap();
    };
    for (change, a) in [(&migrate as &dyn Fn(&Space), 2), (&drop_field, 1), (&replace, 0)] {
        let space = first_version();
        let [mut has_read, mut has_not, committing] = [(); 3].map(|()| space.begin_read_only());
        assert_eq!(has_read.on("read", &[]).wait().unwrap(), [1, 1]);
        change(&space);
        assert_ended(has_read.on("read", &[]).wait(), "a deploy");
        assert_ended(has_not.get("cell", "a").wait(), "a deploy");
        assert_ended(committing.commit().wait(), "a deploy");
        let mut newer = space.begin_read_only();
        space.on("set", &[9]).wait().unwrap();
        assert_eq!(newer.on("read", &[]).wait().unwrap(), [2, a]);
    }
}

#[test]
fn a_reader_of_a_removed_type_is_ended_and_not_told_that_there_never_was_one() {
    let space = first_version();
    let mut reader = space.begin_read_only();
    space.remove_type("cell").wait().unwrap();
    assert_ended(reader.on("read", &[]).wait(), "a deploy");
}

#[test]
fn reads_that_race_migrations_see_each_version_with_its_own_data() {
    let (space, done) = (first_version(), AtomicBool::new(false));
    let many = vec![commutant::Call::new("cell", "a", "read", ()); 20];
    let single = || Some(space.on("read", &[]).wait().unwrap());
    let several = || Some(space.transact(&many).wait().unwrap().iter().flat_map(numbers).collect());
    let get = || Some(vec![space.get("cell", "a").wait().unwrap()["a"].as_integer().unwrap() as i64]);
    let open = || match space.begin_read_only().on("read", &[]).wait() {
        Err(error) if error.is_retryable() => None,
        seen => Some(seen.unwrap()),
    };
    let looks: [&(dyn Fn() -> Option<Vec<i64>> + Sync); 4] = [&single, &several, &get, &open];
    std::thread::scope(|scope| {
        for looks in looks.chunks(2) {
            scope.spawn(|| {
                let mut last = 1;
                for seen in looks.iter().cycle().take_while(|_| !done.load(SeqCst)).filter_map(|look| look()) {
                    assert!(seen[0] >= last && seen.iter().all(|&n| n == seen[0]), "{seen:?} after {last}");
                    last = seen[0];
                    std::thread::yield_now();
                }
            });
        }
        let deployed = (2..8).try_for_each(|version| space.deploy("cell", migrating(version, false)).wait().map(drop));
        done.store(true, SeqCst);
        deployed.unwrap();
    });
    assert_eq!(single().unwrap(), [7, 7]);
}

/// The memory for a space's old values. It has room for those of one [`churn`], and not for those of two.
const MEMORY: usize = 100_000;
const KEYS: i64 = 300;

fn small_runtime() -> Runtime {
    builder(Control::Dynamic).snapshot_memory(MEMORY).in_memory().unwrap()
}

fn space_in(runtime: &Runtime, name: &str) -> Space {
    let space = runtime.space(name).wait().unwrap();
    space.deploy("cell", CELL).wait().unwrap();
    space
}

/// Adds the `n`th run of keys to the map.
fn churn(space: &Space, n: i64) {
    proceeds(space, space.on("fill", &[n * KEYS, (n + 1) * KEYS]));
}

fn length(reader: &mut Transaction) -> Result<i64> {
    Ok(reader.on("len", &[]).wait()?[0])
}

#[test]
fn past_the_limit_the_oldest_reader_ends_and_its_memory_goes_to_newer_ones() {
    let space = space_in(&small_runtime(), "default");
    let mut older = space.begin_read_only();
    churn(&space, 0);
    for n in 1..20 {
        assert_eq!(length(&mut older).unwrap(), (n - 1) * KEYS);
        let mut newer = space.begin_read_only();
        churn(&space, n);
        assert_ended(length(&mut older), &format!("limit of {MEMORY} bytes"));
        assert_eq!(newer.on("range", &[n * KEYS - 5, i64::MAX, 0, 999]).wait().unwrap()[0], 5);
        older = newer;
    }
}

#[test]
fn a_reader_that_ends_gives_its_memory_back() {
    let space = space_in(&small_runtime(), "default");
    for n in 0..20 {
        let mut reader = space.begin_read_only();
        churn(&space, n);
        assert_eq!(length(&mut reader).unwrap(), n * KEYS);
        if n % 2 == 0 {
            reader.commit().wait().unwrap();
        }
    }
}

#[test]
fn a_hot_field_costs_only_one_old_value_for_each_open_reader() {
    let space = space_in(&small_runtime(), "default");
    let mut oldest = space.begin_read_only();
    for n in 0..4000 {
        let mut brief = space.begin_read_only();
        space.on("add_x", &[1]).wait().unwrap();
        assert_eq!(brief.on("get_x", &[]).wait().unwrap(), [n]);
    }
    assert_eq!(oldest.on("get_x", &[]).wait().unwrap(), [0]);
}

#[test]
fn an_object_too_large_to_keep_is_deleted_all_the_same() {
    let space = space_in(&small_runtime(), "default");
    space.on("fill", &[0, 20 * KEYS]).wait().unwrap();
    let mut older = space.begin_read_only();
    proceeds(&space, space.delete("cell", "a"));
    let mut newer = space.begin_read_only();
    churn(&space, 0);
    assert_ended(length(&mut older), "limit");
    assert_eq!(length(&mut newer).unwrap(), 0);
}

#[test]
fn all_spaces_together_keep_at_most_four_times_the_limit() {
    let runtime = small_runtime();
    let read_through_churn = |number: usize| {
        let space = space_in(&runtime, &format!("space-{number}"));
        let reader = space.begin_read_only();
        churn(&space, 0);
        reader
    };
    let mut readers: Vec<Transaction> = (0..9).map(read_through_churn).collect();
    let kept = readers.iter_mut().filter_map(|reader| length(reader).ok()).count();
    assert!((4..8).contains(&kept), "{kept} readers were kept");
    drop(readers);
    assert_eq!(length(&mut read_through_churn(9)).unwrap(), 0);
}
