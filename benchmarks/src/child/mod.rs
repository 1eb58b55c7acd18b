//! A benchmark runner as a child process, which makes one run of one system of one case.
//!
//! That is how the workloads on the library get another revision's library, or another environment. The child may be as
//! old as release 0.1.0, so this uses only the options and the JSON of that release.

use crate::bench::{Bench, WITHOUT, output, root};
use crate::case::{Run, Sample};
use crate::systems::end_with_parent;
use anyhow::{Context, Result};
use serde_json::Value;
use std::cell::RefCell;
use std::fs;
use std::os::unix::fs::{PermissionsExt, symlink};
use std::path::{Path, PathBuf};
use std::process::Command;
use std::rc::Rc;
use tempfile::TempDir;

const BUILD_ONCE: &str = "build-once";

pub struct Runner {
    program: PathBuf,
    /// It holds the server, the script that stands in for it, and the guests that it has built.
    folder: TempDir,
}

impl Runner {
    pub fn new(program: PathBuf, server: &Path) -> Result<Rc<Runner>> {
        // Not among the temporary files, where programs may be forbidden.
        let parent = root().join("target/benchmark");
        fs::create_dir_all(&parent)?;
        let folder = tempfile::tempdir_in(parent)?;
        let script = folder.path().join(BUILD_ONCE);
        fs::write(&script, include_str!("build-once.sh"))?;
        fs::set_permissions(script, fs::Permissions::from_mode(0o755))?;
        symlink(server, folder.path().join("commutant"))?;
        Ok(Rc::new(Runner { program, folder }))
    }

    /// This program, with the server that is being measured.
    pub fn current(bench: &Bench) -> Result<Rc<Runner>> {
        Runner::new(std::env::current_exe()?, &bench.binary)
    }

    /// Each case that it has, with each of its systems.
    pub fn list(&self) -> Result<Vec<(String, String)>> {
        let (listed, mut systems) = (output(Command::new(&self.program).arg("--list"))?, Vec::new());
        for mut words in listed.lines().map(str::split_whitespace) {
            let case = words.next().unwrap_or_default();
            systems.extend(words.map(|system| (case.into(), system.into())));
        }
        Ok(systems)
    }

    /// One of its systems, with a way turned off if one is named.
    pub fn system(self: &Rc<Self>, case: &str, system: &str, without: Option<&'static str>) -> Run {
        let (runner, case, system) = (self.clone(), case.to_owned(), system.to_owned());
        // Where a workload tries several shapes, only the first run does, as it would in one process.
        let best_shape = RefCell::new(None);
        Box::new(move |bench| {
            let json = runner.folder.path().join("run.json");
            let mut command = Command::new(&runner.program);
            command.args([&case, "--only", &system, "--runs=1", "--json"]).arg(&json);
            command.arg("--binary").arg(runner.folder.path().join(BUILD_ONCE));
            bench.options.pass_on(&mut command, best_shape.take());
            command.envs(without.map(|way| (WITHOUT, way)));
            output(end_with_parent(&mut command, libc::SIGKILL))?;

            let sample = take_sample(&json, &case, &system)
                .with_context(|| format!("{} left no figures", runner.program.display()))?;
            best_shape.replace(sample.shape.as_deref().map(str::parse).transpose()?);
            Ok(sample)
        })
    }
}

fn take_sample(json: &Path, case: &str, system: &str) -> Result<Sample> {
    let results: Value = serde_json::from_slice(&fs::read(json)?)?;
    fs::remove_file(json)?;
    Ok(serde_json::from_value(results[case]["systems"][system][0].clone())?)
}
