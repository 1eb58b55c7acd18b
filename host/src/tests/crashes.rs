//! The whole runtime on the simulated disk, with a fault at each step of deploys, transactions, a migration,
//! checkpoints and recovery. Its threads are real, so a seed fixes the faults but not the order of background work.

use crate::storage::{Fault, Options, Seed, SimulatedDisk, Store, seeds};
use crate::{Call, Result, Runtime, Space, Wait};
use std::path::Path;

/// `pay(n)` adds `n` to `cents`, and rejects if that is negative. `more` adds to the module.
fn account(more: &str) -> String {
    // So that every second deploy causes a checkpoint.
    let more = format!(r#"{more} (@custom "padding" "{}")"#, "x".repeat(2000));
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

fn state(space: &Space) -> Result<String> {
    let show = |id| space.get("account", id).wait().map(|fields| serde_json::to_string(&fields).unwrap());
    if space.types().is_empty() { Ok(String::new()) } else { Ok(show("a")? + &show("b")?) }
}

fn start(disk: &SimulatedDisk, code: &Path) -> Result<(Runtime, Space)> {
    let builder = Runtime::builder().code_cache(code);
    let store = Store::simulated(disk, Options::default())?;
    let runtime = builder.start(store)?;
    let space = runtime.space("default").wait()?;
    Ok((runtime, space))
}

/// One life of the process. `reached` is the number of steps known to be done, and the next may be done too.
fn live(disk: &SimulatedDisk, code: &Path, reached: &mut usize) -> Result<()> {
    let (runtime, space) = start(disk, code)?;
    let mut work = || {
        let found = state(&space)?;
        *reached = (*reached..STATES.len())
            .take(2)
            .find(|&number| STATES[number] == found)
            .unwrap_or_else(|| panic!("{reached} steps left {found}"));
        while *reached < STATES.len() - 1 {
            step(&space, *reached)?;
            *reached += 1;
            assert_eq!(state(&space)?, STATES[*reached]);
        }
        Ok(())
    };
    work().and(runtime.close().wait())
}

/// Schedule number n strikes at step n / 3 of a first life, counting round, and then at random in up to two recoveries.
#[test]
fn a_deploy_or_a_migration_is_whole_or_absent_after_a_fault_at_any_step() {
    const FAULTS: [Fault; 3] = [Fault::Halt, Fault::Full, Fault::FailedSync];
    let (code, sound) = (tempfile::tempdir().unwrap(), SimulatedDisk::new(0));
    live(&sound, code.path(), &mut 0).unwrap();
    assert!(sound.files().iter().any(|(path, _)| path.ends_with("data.redb")), "there was no checkpoint");
    let (seeds, mut interrupted) = (seeds("COMMUTANT_DEPLOY_SCHEDULES", 3 * sound.steps()), [0; STATES.len()]);
    for seed in seeds.clone() {
        let (_seed, mut rng, disk) = (Seed(seed), fastrand::Rng::with_seed(seed), SimulatedDisk::new(seed));
        let (mut fault, mut reached) = ((FAULTS[seed as usize % 3], seed / 3 % sound.steps()), 0);
        for _ in 0..rng.usize(1..=3) {
            disk.plan(fault.0, fault.1);
            if let Err(error) = live(&disk, code.path(), &mut reached) {
                assert!(disk.struck().is_some(), "failed without a fault: {error}");
                interrupted[reached] += 1;
            }
            disk.cut_power();
            fault = (FAULTS[rng.usize(..3)], rng.u64(..30));
        }
        live(&disk, code.path(), &mut reached).unwrap();
    }
    println!("seeds {seeds:?}, of {} steps: faults in each step of the story = {interrupted:?}", sound.steps());
    let is_whole = seeds.end - seeds.start >= 3 * sound.steps();
    assert!(!is_whole || interrupted.iter().filter(|&&count| count > 0).count() >= 6, "{interrupted:?}");
}
