//! The bytes that an update of one number in an object of 1 KiB adds to the log's files.
//!
//! The updates run one at a time, so that each pays for the header of a group by itself.

use super::library::Embedded;
use crate::bench::Bench;
use crate::case::{Case, Metric, OURS, Sample};
use anyhow::{Result, ensure};
use commutant::{Runtime, Wait};
use std::fs;
use std::path::Path;

pub fn log_size() -> Case {
    Case::new("log-size")
        .system(OURS, |bench| run(bench, "fields"))
        .system("whole-objects", |bench| run(bench, "whole"))
        .claim(OURS, Metric::Log, &["whole-objects"], 10.0)
}

fn run(bench: &Bench, form: &str) -> Result<Sample> {
    let (folder, updates) = (tempfile::tempdir()?, bench.size(1000, 50));
    let guest = Embedded::new(Runtime::builder().open(&folder)?, &bench.guest("page")?)?;
    guest.call("page", &format!("fill_{form}"), ())?;
    let before = log_bytes(folder.path())?;
    (0..updates).try_for_each(|_| guest.call("page", &format!("update_{form}"), ()))?;
    let written = log_bytes(folder.path())? - before;
    let records = guest.space.log(None, 2 * updates).wait()?.len();
    ensure!(records == 1 + updates, "the log has {records} records after the first write and {updates} updates");
    Ok(Sample::default().with(Metric::Log, written as f64 / updates as f64))
}

/// The sizes of the log files, without the zeros that they are filled up with.
fn log_bytes(path: &Path) -> Result<usize> {
    if path.is_dir() {
        fs::read_dir(path)?.map(|entry| log_bytes(&entry?.path())).sum()
    } else if path.extension().is_some_and(|ending| ending == "log") {
        Ok(fs::read(path)?.iter().rposition(|&byte| byte != 0).map_or(0, |last| last + 1))
    } else {
        Ok(0)
    }
}
