//! Deploying over a type that has data, or that is in use.

use crate::common::*;
use commutant::{ChangeKind, Control, DeployOptions, ErrorCode, Page, Space, Wait};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;

/// A type with these `i64` fields, a setter for each, and an operation that returns `version`.
fn fields(names: &[&str], version: i64) -> String {
    let field = |name: &&str| {
        format!(
            r#"(global ${name} (export "{name}") (mut i64) (i64.const 0)) (func (export "set_{name}") (param i64) (global.set ${name} (local.get 0)))"#
        )
    };
    format!(
        r#"(module {} (func (export "version") (result i64) (i64.const {version})))"#,
        names.iter().map(field).collect::<String>()
    )
}

fn shown(space: &Space, id: &str) -> String {
    serde_json::to_string(&space.get("cell", id).wait().unwrap()).unwrap()
}

fn force() -> DeployOptions {
    DeployOptions::default().force(true)
}

#[test]
fn an_open_transaction_keeps_its_version_and_its_locks() {
    let space = space_with(Control::Dynamic, &fields(&["a", "b"], 1));
    let mut txn = space.begin();
    txn.on("set_a", &[1]).wait().unwrap();
    space.deploy("cell", fields(&["c", "b", "a"], 2)).wait().unwrap();
    assert_eq!((txn.on("version", &[]).wait().unwrap(), space.on("version", &[]).wait().unwrap()), (vec![1], vec![2]));
    proceeds(&space, space.on("set_c", &[3]));
    drop(blocks(&space, space.on("set_a", &[2])));
    txn.commit().wait().unwrap();
    assert_eq!(shown(&space, "a"), r#"{"c":3,"b":0,"a":1}"#);
}

#[test]
fn a_deploy_that_drops_a_field_waits_for_older_transactions() {
    let space = default_space(&builder(Control::Dynamic).lock_timeout(Duration::from_millis(100)).in_memory().unwrap());
    space.deploy("cell", fields(&["a", "b"], 1)).wait().unwrap();
    let mut txn = space.begin();
    txn.on("set_a", &[1]).wait().unwrap();
    space.deploy("cell", fields(&["a", "b"], 2)).wait().unwrap();
    fails(space.deploy_with("cell", fields(&["b"], 3), &force()).wait(), ErrorCode::LockTimeout, "open transactions");
    fails(space.remove_type("cell").wait(), ErrorCode::LockTimeout, "open transactions");
    txn.commit().wait().unwrap();
    assert_eq!(shown(&space, "a"), r#"{"a":1,"b":0}"#);
}

#[test]
fn deploys_under_load_lose_no_call() {
    let (space, done) = (cells(Control::Dynamic), AtomicBool::new(false));
    let calls: usize = std::thread::scope(|scope| {
        let client = || {
            std::iter::repeat_with(|| space.on("relay", &[2]).wait().unwrap()).position(|_| done.load(Relaxed)).unwrap()
                + 1
        };
        let clients = [scope.spawn(client), scope.spawn(client)];
        for module in [&lazy_cell(), CELL, &lazy_cell()] {
            space.deploy("cell", module).wait().unwrap();
        }
        done.store(true, Relaxed);
        clients.map(|client| client.join().unwrap()).iter().sum()
    });
    assert_eq!(space.on("get_x", &[]).wait().unwrap(), [calls as i64]);
}

#[test]
fn what_is_dropped_and_added_again_starts_at_its_default() {
    let space = space_with(Control::Dynamic, &fields(&["a", "b"], 1));
    space.on("set_a", &[1]).wait().unwrap();
    fails(space.deploy("cell", fields(&["b"], 2)).wait(), ErrorCode::SchemaConflict, "field a is dropped");
    space.deploy_with("cell", fields(&["b"], 2), &force()).wait().unwrap();
    space.deploy("cell", fields(&["a", "b"], 3)).wait().unwrap();
    assert_eq!(shown(&space, "a"), r#"{"a":0,"b":0}"#);
    eventually(|| space.objects("cell", &Page::default()).wait().unwrap().ids.is_empty());

    space.on("set_b", &[2]).wait().unwrap();
    space.remove_type("cell").wait().unwrap();
    fails(space.get("cell", "a").wait(), ErrorCode::NotFound, "cell");
    space.deploy("cell", fields(&["b"], 4)).wait().unwrap();
    assert_eq!(shown(&space, "a"), r#"{"b":0}"#);
    assert_eq!(images(&space), ["a.a 0>1", "a.b 0>2"]);
}

#[test]
fn a_dry_run_reports_and_a_rename_keeps_the_values() {
    let space = space_with(Control::Dynamic, &fields(&["a", "b"], 1));
    space.on("set_a", &[1]).wait().unwrap();
    let renamed = with_manifest(&fields(&["z", "c"], 2), &[r#"{"field":"z","type":"i64","was":"a"}"#]);
    let changes = space.deploy_with("cell", &renamed, &DeployOptions::default().dry_run(true)).wait().unwrap().changes;
    let kinds: Vec<_> = changes.iter().map(|change| (change.kind, change.destructive)).collect();
    assert_eq!(kinds, [(ChangeKind::Renamed, false), (ChangeKind::Added, false), (ChangeKind::Dropped, true)]);
    assert_eq!(shown(&space, "a"), r#"{"a":1,"b":0}"#);
    space.deploy_with("cell", &renamed, &force()).wait().unwrap();
    assert_eq!(space.deploy_with("cell", &renamed, &DeployOptions::default()).wait().unwrap().changes, []);
    assert_eq!(shown(&space, "a"), r#"{"z":1,"c":0}"#);
}

/// Makes `a` a float of half its old value and multiplies `b` by 100. It traps where `b` is 13.
fn migrating() -> String {
    let module = r#"(module
      (import "commutant" "old" (func $old (param i32 i32 i32 i32) (result i32)))
      (memory (export "memory") 1) (data (i32.const 0) "a")
      (global $a (export "a") (mut f64) (f64.const 0)) (global $b (export "b") (mut i64) (i64.const 0))
      (func (export "halve")
        (if (i64.eq (global.get $b) (i64.const 13)) (then unreachable))
        (drop (call $old (i32.const 0) (i32.const 1) (i32.const 16) (i32.const 9)))
        (global.set $a (f64.div (f64.convert_i64_s (i64.load (i32.const 17))) (f64.const 2)))
        (global.set $b (i64.mul (global.get $b) (i64.const 100)))))"#;
    with_manifest(module, &[r#"{"migration":"halve"}"#])
}

#[test]
fn a_migration_runs_once_and_one_that_fails_leaves_the_old_version_whole() {
    let folder = tempfile::tempdir().unwrap();
    let runtime = builder(Control::Dynamic).open(folder.path()).unwrap();
    let space = default_space(&runtime);
    space.deploy("cell", fields(&["a", "b"], 1)).wait().unwrap();
    let ids: Vec<String> = (0..600).map(|n| format!("{n:03}")).collect();
    let calls =
        ids.iter().flat_map(|id| [("set_a", 5), ("set_b", 7)].map(|(op, n)| commutant::Call::new("cell", id, op, [n])));
    space.transact(&calls.collect::<Vec<_>>()).wait().unwrap();
    space.call("cell", "500", "set_b", [13]).wait().unwrap();

    fails(space.deploy("cell", migrating()).wait(), ErrorCode::Trapped, r#"the migration failed on object "500""#);
    assert_eq!(shown(&space, "000"), r#"{"a":5,"b":7}"#);
    assert_eq!(images(&space).len(), 2, "the log shows what the failed migration wrote");
    space.call("cell", "500", "set_b", [7]).wait().unwrap();
    space.deploy("cell", migrating()).wait().unwrap();
    space.deploy("cell", migrating()).wait().unwrap();
    runtime.close().wait().unwrap();

    let space = default_space(&builder(Control::Dynamic).open(folder.path()).unwrap());
    assert!(ids.iter().all(|id| shown(&space, id) == r#"{"a":2.5,"b":700}"#));
}
