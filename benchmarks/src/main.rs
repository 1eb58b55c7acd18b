//! Runs Commutant and its peers side by side. `tools/benchmark` installs them, builds this and starts it.
//!
//! | module | job |
//! |---|---|
//! | `workloads` | what is run, how its result is checked, and which ratios are claimed |
//! | `systems` | starts and stops the servers |
//! | `load`, `wire` | one load generator for all of them, and their protocols |
//! | `timing` | the clock and the histogram, for callers that are threads |
//! | `child` | runs a system in another process, of this program or of an older one |
//! | `against` | builds an old revision, and pairs each system with its old self |
//! | `report` | the saved results, the terminal's tables, and the table and chart in the docs |

mod against;
mod bench;
mod case;
mod child;
mod load;
mod report;
mod systems;
mod timing;
mod wire;
mod workloads;

use anyhow::{Context, Result, ensure};
use bench::{Bench, Options};
use case::Case;
use clap::Parser;
use report::{Measured, Results};
use std::path::PathBuf;
use std::process::ExitCode;
use std::time::Instant;

/// Runs Commutant and its peers side by side, checks each result, and prints the ratios.
#[derive(Parser)]
#[command(name = "tools/benchmark", bin_name = "tools/benchmark")]
struct Args {
    /// Workloads such as `transfer`, or cases such as `transfer/skew-0` [default: all]
    workloads: Vec<String>,
    /// List the cases and their systems
    #[arg(long)]
    list: bool,
    /// Run only these systems
    #[arg(long, value_name = "SYSTEM", value_delimiter = ',')]
    only: Vec<String>,
    /// Compare with a git revision, or a folder that holds its two programs. Peers and `ways` then run only if named
    #[arg(long, value_name = "REV|DIR", conflicts_with = "publish")]
    against: Option<String>,
    /// How many times to run each system
    #[arg(long, default_value_t = 3, value_parser = clap::value_parser!(u32).range(1..=100))]
    runs: u32,
    /// Where to write the results [default: target/benchmark/last.json]
    #[arg(long, value_name = "FILE")]
    json: Option<PathBuf>,
    /// Run nothing, but merge these results, or the last, into benchmarks/results.json and docs/performance.md
    #[arg(long, value_name = "FILE", num_args = 0.., conflicts_with = "workloads")]
    publish: Option<Vec<PathBuf>>,
    /// Use the programs that were built last
    #[arg(long)]
    no_build: bool,
    #[command(flatten)]
    options: Options,
}

fn main() -> ExitCode {
    run(Args::parse()).map_or_else(
        |error| {
            eprintln!("\nerror: {error:#}");
            ExitCode::FAILURE
        },
        |()| ExitCode::SUCCESS,
    )
}

fn run(args: Args) -> Result<()> {
    let json = args.json.clone().unwrap_or_else(|| bench::root().join("target/benchmark/last.json"));
    if let Some(files) = &args.publish {
        return report::publish(if files.is_empty() { std::slice::from_ref(&json) } else { files });
    }
    let mut cases = choose(&args)?;
    if args.list {
        let width = cases.iter().map(|case| case.name.len()).max().unwrap_or(0);
        for case in &cases {
            println!("{:width$}  {}", case.name, case.system_names().join(" "));
        }
        return Ok(());
    }

    let bench = Bench::new(args.options)?;
    if let Some(old) = &args.against {
        against::add_old_selves(&mut cases, &bench, old, !args.no_build)?;
    }
    let (started, mut results, mut failed) = (Instant::now(), Results::default(), Vec::new());
    for case in &mut cases {
        let case_started = Instant::now();
        match measure(&bench, case, args.runs) {
            Ok(measured) => {
                eprintln!("{} took {} s", case.name, case_started.elapsed().as_secs());
                report::print_case(case, &measured);
                results.0.insert(case.name.clone(), measured);
            }
            Err(error) => {
                eprintln!("\n{error:#}\n");
                failed.push(format!("{error:#}"));
            }
        }
        results.save(&json)?;
        // This stops any server that a system has kept between its runs.
        case.systems.clear();
    }
    report::print_ratios(&cases, &results);
    if let Some(old) = &args.against {
        report::print_changes(&cases, &results, old);
    }
    ensure!(failed.is_empty(), "these cases have no results:\n{}", failed.join("\n"));
    println!("\nAll checks passed, in {} s. The results are in {}.", started.elapsed().as_secs(), json.display());
    Ok(())
}

fn choose(Args { workloads, only, against, .. }: &Args) -> Result<Vec<Case>> {
    let mut cases = workloads::all();
    for name in workloads {
        ensure!(cases.iter().any(|case| case.is_called(name)), "there is no workload {name}: see --list");
    }
    cases.retain(|case| workloads.is_empty() || workloads.iter().any(|name| case.is_called(name)));
    if against.is_some() && workloads.is_empty() {
        cases.retain(|case| !case.is_called(workloads::WAYS));
    }
    for name in only {
        let known = cases.iter().any(|case| case.system_names().contains(&name.as_str()));
        ensure!(known, "no chosen workload runs on a system {name}: see --list");
    }
    let is_chosen = |name: &str| {
        if only.is_empty() { against.is_none() || !systems::is_peer(name) } else { only.iter().any(|it| it == name) }
    };
    for case in &mut cases {
        case.systems.retain(|system| is_chosen(&system.name));
    }
    cases.retain(|case| !case.systems.is_empty());
    Ok(cases)
}

/// The systems take turns, and a different one goes first in each run, so that a drift in the machine hits all alike.
/// A system and its old self run one after the other, and change places in each run.
fn measure(bench: &Bench, case: &Case, runs: u32) -> Result<Measured> {
    let mut measured = Measured::new(bench);
    for run in 0..runs as usize {
        for system in case.systems.iter().cycle().skip(run).take(case.systems.len()) {
            let mut turns = vec![("", &system.run, &mut measured.systems)];
            turns.extend(system.old.as_ref().map(|old| ("the old ", old, &mut measured.old)));
            if run % 2 == 1 {
                turns.reverse();
            }
            for (age, take_turn, samples) in turns {
                let what = format!("{} on {age}{}, run {} of {runs}", case.name, system.name, run + 1);
                let sample = take_turn(bench).with_context(|| format!("{what} FAILED"))?;
                eprintln!("{what}: {sample}");
                samples.entry(system.name.clone()).or_default().push(sample);
            }
        }
    }
    measured.note_versions(bench);
    Ok(measured)
}
