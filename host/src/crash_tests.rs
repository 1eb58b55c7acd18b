//! The whole runtime on the simulated disk, with a fault at each step of deploys, transactions and a migration.

use crate::storage::{Fault, SimulatedDisk, Store};
use crate::{Call, Result, Runtime, Space, Wait};

/// `pay(n)` adds `n` to `cents`, and rejects if that is negative. `more` adds to the module.
fn account(more: &str) -> String {
    format!(
        r#"(module (import "commutant" "reject" (func $reject (param i32 i32))) (memory (export "memory") 1) {more}
          (global $cents (export "cents") (mut i64) (i64.const 0))
          (func (export "pay") (param i64)
            (global.set $cents (i64.add (global.get $cents) (local.get 0)))
            (if (i64.lt_s (global.get $cents) (i64.const 0)) (then (call $reject (i32.const 0) (i32.const 0))))))"#
    )
}

const TAG: &str =
    r#"(global $tag (export "tag") (mut i32) (i32.const 0)) (func (export "mark") (global.set $tag (i32.const 9)))"#;
const MIGRATION: &str = r#"(@custom "commutant" "{\"migration\":\"scale\"}")
    (func (export "scale") (global.set $cents (i64.mul (global.get $cents) (i64.const 100))))"#;

/// What objects `a` and `b` show before each step, and after the last.
const STATES: [&str; 9] = [
    "",
    r#"{"cents":0}{"cents":0}"#,
    r#"{"cents":5}{"cents":7}"#,
    r#"{"cents":5}{"cents":7}"#,
    r#"{"tag":0,"cents":5}{"tag":0,"cents":7}"#,
    r#"{"tag":9,"cents":5}{"tag":0,"cents":8}"#,
    r#"{"tag":9,"cents":500}{"tag":0,"cents":800}"#,
    r#"{"tag":9,"cents":499}{"tag":0,"cents":801}"#,
    "",
];

fn step(space: &Space, number: usize) -> Result<()> {
    let pay = |id, amount: i64| Call::new("account", id, "pay", [amount]);
    match number {
        0 => space.deploy("account", account("")).wait().map(drop),
        1 => space.transact(&[pay("a", 5), pay("b", 7)]).wait().map(drop),
        2 => {
            assert!(space.transact(&[pay("a", 1), pay("b", -8)]).wait().is_err());
            Ok(())
        }
        3 => space.deploy("account", account(TAG)).wait().map(drop),
        4 => space.transact(&[Call::new("account", "a", "mark", ()), pay("b", 1)]).wait().map(drop),
        5 => space.deploy("account", account(&format!("{TAG}{MIGRATION}"))).wait().map(drop),
        6 => space.transact_once("key", &[pay("a", -1), pay("b", 1)]).wait().map(drop),
        _ => space.remove_type("account").wait(),
    }
}

fn state(space: &Space) -> String {
    let show = |id| serde_json::to_string(&space.get("account", id).wait().unwrap()).unwrap();
    if space.types().is_empty() { String::new() } else { show("a") + &show("b") }
}

fn start(disk: &SimulatedDisk, code: &std::path::Path) -> Result<(Runtime, Space)> {
    let builder = Runtime::builder().code_cache(code);
    let store = Store::simulated(disk, builder.storage_options())?;
    let runtime = builder.start(store)?;
    let space = runtime.space("default").wait()?;
    Ok((runtime, space))
}

#[test]
fn a_deploy_or_a_migration_is_whole_or_absent_after_a_fault_at_any_step() {
    let code = tempfile::tempdir().unwrap();
    let mut interrupted = std::collections::BTreeSet::new();
    for fault in [Fault::Halt, Fault::Full, Fault::FailedSync] {
        for at in 0.. {
            let disk = SimulatedDisk::new(at);
            disk.plan(fault, at);
            let acknowledged = start(&disk, code.path()).map_or(0, |(runtime, space)| {
                let acknowledged = (0..STATES.len() - 1).take_while(|&number| step(&space, number).is_ok()).count();
                let _ = runtime.close().wait();
                acknowledged
            });
            if disk.struck().is_none() {
                assert_eq!(acknowledged, STATES.len() - 1);
                break;
            }
            interrupted.insert(acknowledged);
            disk.cut_power();

            let (runtime, space) = start(&disk, code.path()).unwrap();
            let found = state(&space);
            let reached = (acknowledged..STATES.len()).take(2).find(|&number| STATES[number] == found);
            let reached =
                reached.unwrap_or_else(|| panic!("{fault:?} at {at}, after {acknowledged} steps, left {found}"));
            for number in reached..STATES.len() - 1 {
                step(&space, number).unwrap();
                assert_eq!(state(&space), STATES[number + 1], "{fault:?} at {at}");
            }
            runtime.close().wait().unwrap();
        }
    }
    assert!(interrupted.is_superset(&[0, 1, 3, 4, 5, 6, 7].into()), "only {interrupted:?} were interrupted");
}
