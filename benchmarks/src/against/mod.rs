//! `--against`: gives each of Commutant's systems its old self to take turns with.
//!
//! The old runner measures the old self, since it has the old library and fits the old guests. The new self then runs
//! in a child process too, because a process that has already deployed something deploys faster.

mod revision;

use crate::bench::Bench;
use crate::case::Case;
use crate::child::Runner;
use crate::{systems, workloads};
use anyhow::{Result, ensure};
use std::path::Path;
use std::rc::Rc;

const SERVER: &str = "commutant";
const RUNNER: &str = "commutant-benchmarks";
/// Beside the two programs, the repository that they were built from. A user's folder need not have it.
const SOURCE: &str = "source";

/// `old` is a folder that holds both programs, or else a git revision.
pub fn add_old_selves(cases: &mut [Case], bench: &Bench, old: &str, may_build: bool) -> Result<()> {
    let folder =
        if Path::new(old).is_dir() { Path::new(old).canonicalize()? } else { revision::programs(old, may_build)? };
    for program in [SERVER, RUNNER] {
        ensure!(folder.join(program).is_file(), "{} does not hold the program {program}", folder.display());
    }
    let (server, source) = (folder.join(SERVER), Some(folder.join(SOURCE)).filter(|source| source.is_dir()));
    let (new_runner, old_runner) = (Runner::current(bench)?, Runner::new(folder.join(RUNNER), &server)?);
    let (old_bench, old_systems) = (Rc::new(bench.on_server(server, source)), old_runner.list()?);

    // A system may keep a server between its runs, so the old self cannot share the new one's code.
    let mut twins = workloads::all();
    for case in cases {
        for system in case.systems.iter_mut().filter(|system| !systems::is_peer(&system.name)) {
            if case.drives_old_server {
                let twin = twins.iter_mut().find(|twin| twin.name == case.name).expect("each case has a twin");
                let at = twin.systems.iter().position(|twin| twin.name == system.name).expect("so has each system");
                let (run, old_bench) = (twin.systems.remove(at).run, old_bench.clone());
                system.old = Some(Box::new(move |_| run(&old_bench)));
            } else if old_systems.contains(&(case.name.clone(), system.name.clone())) {
                system.run = new_runner.system(&case.name, &system.name, None);
                system.old = Some(old_runner.system(&case.name, &system.name, None));
            } else {
                eprintln!("{old} has no {} on {}, so that runs alone", case.name, system.name);
            }
        }
    }
    Ok(())
}
