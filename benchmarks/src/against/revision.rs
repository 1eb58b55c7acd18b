//! Builds the server and the runner of a git revision, in a folder of their own that is kept for the next time.

use super::{RUNNER, SERVER, SOURCE};
use crate::bench::{output, root};
use anyhow::{Context, Result, ensure};
use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

/// Cargo's name for the profile of this program, which the old one gets too, and the folder of its output.
const PROFILE: (&str, &str) = if cfg!(debug_assertions) { ("dev", "debug") } else { ("release", "release") };

/// Returns the folder that holds both programs.
pub fn programs(revision: &str, may_build: bool) -> Result<PathBuf> {
    let commit = output(git().args(["rev-parse", "--verify", "--end-of-options", &format!("{revision}^{{commit}}")]))
        .ok()
        .with_context(|| format!("{revision} is neither a folder nor a git revision"))?;
    let commit = commit.trim();
    let folder = root().join("target/benchmark/revisions").join(commit).join(PROFILE.1);
    if !folder.join(RUNNER).exists() {
        ensure!(may_build, "{revision} has not been built: leave out --no-build");
        eprintln!("building {revision} in {}", folder.display());
        build(commit, &folder).with_context(|| format!("cannot build {revision}"))?;
    }
    Ok(folder)
}

fn git() -> Command {
    let mut git = Command::new("git");
    git.current_dir(root());
    git
}

fn build(commit: &str, folder: &Path) -> Result<()> {
    // What an interrupted build left.
    if folder.exists() {
        fs::remove_dir_all(folder)?;
    }
    let (source, target, archive) = (folder.join(SOURCE), folder.join("target"), folder.join("source.tar"));
    let built = target.join(PROFILE.1);
    copy_dependencies(&built)?;

    // The source stays, since its runner builds guests from it. With `--touch` its files are newer than all that was
    // copied, so Cargo cannot take one of the current revision's crates for this one's.
    fs::create_dir(&source)?;
    output(git().args(["archive", commit, "--output"]).arg(&archive))?;
    output(Command::new("tar").args(["--extract", "--touch", "--file"]).arg(&archive).current_dir(&source))?;
    fs::remove_file(archive)?;
    ensure!(source.join("benchmarks").is_dir(), "it has no benchmarks");

    let mut cargo = Command::new("cargo");
    cargo.args(["build", "--locked", "--profile", PROFILE.0, "-p", SERVER, "-p", RUNNER]);
    cargo.current_dir(&source).env("CARGO_TARGET_DIR", &target).env("CARGO_BUILD_BUILD_DIR", &target);
    ensure!(cargo.status().context("cannot run cargo")?.success(), "cargo failed");
    // The runner is last, since it marks the folder as complete.
    for program in [SERVER, RUNNER] {
        fs::rename(built.join(program), folder.join(program))?;
    }
    Ok(fs::remove_dir_all(target)?)
}

/// Copies what Cargo compiled for this program, so that it compiles only the dependencies that differ.
///
/// The two builds cannot share a folder: a crate of the workspace has the same file names in both if its version is the
/// same, and the next build of the current revision would take the old code for fresh.
fn copy_dependencies(to: &Path) -> Result<()> {
    fs::create_dir_all(to)?;
    let program = std::env::current_exe()?;
    for part in ["deps", "build", ".fingerprint"].map(|part| program.with_file_name(part)) {
        if part.is_dir() {
            output(Command::new("cp").args(["--archive", "--reflink=auto"]).arg(part).arg(to))?;
        }
    }
    Ok(())
}
