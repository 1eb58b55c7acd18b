//! The runner, on little data. These need the server, which `cargo test --workspace` builds, and Rust's Wasm target.
#![cfg(target_os = "linux")]

use serde_json::{Value, json};
use std::fs;
use std::os::unix::fs::{PermissionsExt, symlink};
use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::{Mutex, PoisonError};
use tempfile::TempDir;

const RUNNER: &str = env!("CARGO_BIN_EXE_commutant-benchmarks");

/// Runs build their guests in the same folders, and a script cannot start while another thread's child has it open.
static TURN: Mutex<()> = Mutex::new(());

fn server() -> PathBuf {
    Path::new(RUNNER).with_file_name("commutant")
}

struct Outcome {
    passed: bool,
    printed: String,
    progress: String,
    results: Value,
}

/// Writes the shell scripts into a new folder, and runs the runner there.
fn run(scripts: &[(&str, &str)], args: &str) -> (Outcome, TempDir) {
    let _turn = TURN.lock().unwrap_or_else(PoisonError::into_inner);
    let folder = tempfile::tempdir_in(env!("CARGO_TARGET_TMPDIR")).unwrap();
    symlink(server(), folder.path().join("commutant")).unwrap();
    for (name, script) in scripts {
        let file = folder.path().join(name);
        fs::write(&file, format!("#!/bin/sh\ncd '{}'\n{script}\n", folder.path().display())).unwrap();
        fs::set_permissions(file, fs::Permissions::from_mode(0o755)).unwrap();
    }
    let mut runner = Command::new(RUNNER);
    runner.current_dir(&folder).env_remove("COMMUTANT_WITHOUT");
    let done = runner.args(["--quick", "--json=./results.json"]).args(args.split(' ')).output().unwrap();
    let [printed, progress] = [done.stdout, done.stderr].map(|bytes| String::from_utf8(bytes).unwrap());
    println!("{progress}{printed}");
    let results = fs::read(folder.path().join("results.json")).map(|json| serde_json::from_slice(&json).unwrap());
    (Outcome { passed: done.status.success(), printed, progress, results: results.unwrap_or_default() }, folder)
}

fn lines(folder: &TempDir, file: &str) -> Vec<String> {
    fs::read_to_string(folder.path().join(file)).unwrap().lines().map(String::from).collect()
}

#[test]
fn a_system_and_its_old_self_take_turns_and_are_judged() {
    // An old self whose calls were slower than any, and whose memory was less than any.
    let sample = json!({"figures": {"rate": 0.001, "memory": 1.0, "p99": 1e-9}, "shape": "2x3"});
    let results = json!({"hot-object": {"systems": {"commutant": [sample]}}});
    let old = format!(
        r#"[ "$1" != --list ] || exec echo hot-object commutant workerd
        echo "$*" >>asked
        while [ "$1" != --json ]; do shift; done
        echo '{results}' >"$2""#
    );
    let (outcome, folder) = run(&[("commutant-benchmarks", &old)], "hot-object --against . --runs 2");
    assert!(outcome.passed);

    let turns = outcome.progress.lines().filter_map(|line| line.strip_prefix("hot-object on ")?.split(',').next());
    assert_eq!(turns.collect::<Vec<_>>(), ["commutant", "the old commutant", "the old commutant", "commutant"]);
    let keeps_shape = lines(&folder, "asked").into_iter().map(|args| args.contains("--shape=2x3"));
    assert_eq!(keeps_shape.collect::<Vec<_>>(), [false, true]);

    let verdict = |measure: &str| {
        let mut rows = outcome.printed.lines().map(|line| line.split_whitespace().collect::<Vec<_>>());
        let row = rows.find(|row| row.starts_with(&["hot-object", "commutant", measure])).unwrap();
        row.last().copied().filter(|word| word.chars().all(char::is_alphabetic))
    };
    assert_eq!(["rate", "memory", "p99"].map(verdict), [Some("yes"), Some("NO"), None]);
    assert!(outcome.printed.contains("1 of 2 figures, in hot-object"));
}

#[test]
fn the_old_server_runs_a_case_that_the_old_runner_lacks() {
    let (outcome, _folder) = run(&[("commutant-benchmarks", "")], "readers --only commutant --against . --runs 1");
    assert!(outcome.passed);
    for side in ["systems", "old"] {
        assert!(outcome.results["readers"][side]["commutant"][0]["figures"]["reader_rate"].as_f64().unwrap() > 0.0);
    }
}

#[test]
fn a_failure_of_the_old_runner_fails_the_case() {
    let old = r#"[ "$1" != --list ] || exec echo log-size commutant; echo a counter is wrong >&2; exit 1"#;
    let (outcome, _folder) = run(&[("commutant-benchmarks", old)], "log-size --against . --runs 1");
    assert!(!outcome.passed && outcome.progress.contains("a counter is wrong"));
}

#[test]
fn what_is_no_old_build_is_refused() {
    for (old, complaint) in [(".", "does not hold the program"), ("nothing", "neither a folder nor a git revision")] {
        let (outcome, _folder) = run(&[], &format!("--against {old}"));
        assert!(!outcome.passed && outcome.progress.contains(complaint));
    }
}

#[test]
fn a_way_is_off_in_only_one_system_and_guests_are_built_once_for_each() {
    let spy = format!(r#"echo "$1 $COMMUTANT_WITHOUT" >>started; cd "$OLDPWD"; exec '{}' "$@""#, server().display());
    let (outcome, folder) = run(&[("spy", &spy)], "ways/batch --binary spy --runs 2");
    assert!(outcome.passed && outcome.printed.contains("without-batch"));
    assert_eq!(lines(&folder, "started"), ["build ", "serve ", "build batch", "serve batch", "serve batch", "serve "]);
}
