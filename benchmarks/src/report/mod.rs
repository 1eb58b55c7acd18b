//! The results as they are saved, and the rows of ratios that the terminal, the table and the chart all show.

mod against;
mod chart;
mod page;
mod terminal;

pub use against::print_changes;
pub use page::publish;
pub use terminal::{print_case, print_ratios};

use crate::bench::{Bench, output, root};
use crate::case::{Case, Claim, Metric, OURS, Sample, number};
use crate::systems;
use anyhow::{Context, Result};
use serde::{Deserialize, Serialize};
use std::collections::BTreeMap;
use std::fs;
use std::path::Path;
use std::process::Command;
use std::time::SystemTime;

/// By case. Results merge by whole cases, so that both sides of a ratio are always from one session.
#[derive(Default, Serialize, Deserialize)]
pub struct Results(pub BTreeMap<String, Measured>);

impl Results {
    fn load(file: &Path) -> Result<Results> {
        let read = || anyhow::Ok(serde_json::from_slice(&fs::read(file)?)?);
        read().with_context(|| format!("cannot read {}", file.display()))
    }

    pub fn save(&self, file: &Path) -> Result<()> {
        fs::create_dir_all(file.parent().unwrap_or(file))?;
        fs::write(file, serde_json::to_string_pretty(self)? + "\n")
            .with_context(|| format!("cannot write {}", file.display()))
    }

    fn rows<'a>(&'a self, cases: &'a [Case]) -> Vec<Row<'a>> {
        let claims = cases.iter().flat_map(|case| case.claims.iter().map(move |claim| (case, claim)));
        claims.filter_map(|(case, claim)| Row::new(case, claim, self.0.get(&case.name)?)).collect()
    }
}

#[derive(Serialize, Deserialize)]
pub struct Measured {
    date: String,
    commit: String,
    machine: String,
    /// Whether it was a release build, on the full data and with the workload's own settings.
    standard: bool,
    versions: BTreeMap<String, String>,
    /// A sample for each run.
    pub systems: BTreeMap<String, Vec<Sample>>,
    /// With `--against`, the same for their old selves.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub old: BTreeMap<String, Vec<Sample>>,
}

impl Measured {
    pub fn new(bench: &Bench) -> Measured {
        let commit = output(Command::new("git").current_dir(root()).args(["describe", "--always", "--dirty"]));
        Measured {
            date: humantime::format_rfc3339_seconds(SystemTime::now()).to_string()[..10].into(),
            commit: commit.unwrap_or_default().trim().into(),
            machine: machine(),
            standard: bench.is_standard(),
            versions: BTreeMap::new(),
            systems: BTreeMap::new(),
            old: BTreeMap::new(),
        }
    }

    pub fn note_versions(&mut self, bench: &Bench) {
        let version = |system: &String| Some((system.clone(), systems::version(bench, system)?));
        self.versions = self.systems.keys().filter_map(version).collect();
    }

    /// A figure for each run.
    fn figures(&self, system: &str, metric: Metric) -> Vec<f64> {
        figures(self.systems.get(system), metric)
    }

    fn spread(&self, system: &str, metric: Metric) -> Option<Spread> {
        Spread::of(self.figures(system, metric))
    }
}

fn figures(samples: Option<&Vec<Sample>>, metric: Metric) -> Vec<f64> {
    samples.into_iter().flatten().filter_map(|sample| sample.figures.get(&metric).copied()).collect()
}

fn machine() -> String {
    let find = |file, label| {
        let text = fs::read_to_string(file).unwrap_or_default();
        text.lines().find_map(|line| Some(line.strip_prefix(label)?.split_once(':')?.1.trim().to_owned()))
    };
    let processor = find("/proc/cpuinfo", "model name").unwrap_or_else(|| std::env::consts::ARCH.into());
    let is_virtual = find("/proc/cpuinfo", "flags").is_some_and(|flags| flags.contains("hypervisor"));
    let kib = find("/proc/meminfo", "MemTotal").and_then(|size| size.trim_end_matches(" kB").parse::<u64>().ok());
    let cores = std::thread::available_parallelism().map_or(1, usize::from);
    let kind = if is_virtual { "virtual cores" } else { "cores" };
    format!("{cores} {kind} ({processor}) and {} GiB", kib.unwrap_or(0).div_ceil(1 << 20))
}

#[derive(Clone, Copy)]
struct Spread {
    least: f64,
    median: f64,
    most: f64,
}

impl Spread {
    fn of(mut figures: Vec<f64>) -> Option<Spread> {
        figures.sort_by(f64::total_cmp);
        let (&least, &most, count) = (figures.first()?, figures.last()?, figures.len());
        Some(Spread { least, median: figures[count / 2].midpoint(figures[(count - 1) / 2]), most })
    }

    /// How many times better `ours` is, run by run.
    fn of_gains(metric: Metric, ours: &[f64], theirs: &[f64]) -> Option<Spread> {
        Spread::of(ours.iter().zip(theirs).map(|(&ours, &theirs)| metric.gain(ours, theirs)).collect())
    }

    fn range(self, show: impl Fn(f64) -> String) -> String {
        format!("{} to {}", show(self.least), show(self.most))
    }
}

/// A claim and its figures.
struct Row<'a> {
    case: &'a str,
    claim: &'a Claim,
    measured: &'a Measured,
    ours: Spread,
    comparison: Option<Comparison<'a>>,
}

struct Comparison<'a> {
    peer: &'a str,
    theirs: Spread,
    /// How many times better, run by run.
    gain: Spread,
}

impl<'a> Row<'a> {
    /// `None` if the claim's system was not run, or none of its peers.
    fn new(case: &'a Case, claim: &'a Claim, measured: &'a Measured) -> Option<Row<'a>> {
        let Claim { system, metric, peers, .. } = claim;
        let rate = |peer: &str| measured.spread(peer, Metric::Rate).map_or(0.0, |rate| rate.median);
        let comparison = match peers.iter().max_by(|a, b| rate(a).total_cmp(&rate(b))) {
            Some(peer) => {
                let (ours, theirs) = (measured.figures(system, *metric), measured.figures(peer, *metric));
                let gain = Spread::of_gains(*metric, &ours, &theirs)?;
                Some(Comparison { peer, theirs: measured.spread(peer, *metric)?, gain })
            }
            None => None,
        };
        Some(Row { case: &case.name, claim, measured, ours: measured.spread(system, *metric)?, comparison })
    }

    /// A gain is judged by its median, and a limit by the worst run.
    fn is_met(&self) -> Option<bool> {
        let target = self.claim.target?;
        Some(self.comparison.as_ref().map_or(self.ours.most <= target, |comparison| comparison.gain.median >= target))
    }

    /// Such as `rate` or `rate, recoverable`.
    fn measure(&self) -> String {
        let variant = self.claim.system.strip_prefix(OURS).and_then(|rest| rest.strip_prefix('-'));
        [self.claim.metric.label()].into_iter().chain(variant).collect::<Vec<_>>().join(", ")
    }

    const HEADINGS: [&'static str; 7] =
        ["workload", "measure", "Commutant", "compared with", "gain", "spread", "target"];

    /// `details` gives what follows a system's figure.
    fn cells(&self, details: impl Fn(&str) -> String) -> Vec<String> {
        let metric = self.claim.metric;
        let figure = |system: &str, spread: Spread| metric.show(spread.median) + &details(system);
        let (theirs, gain, spread, target) = match &self.comparison {
            Some(Comparison { peer, theirs, gain }) => (
                format!("{peer} {}", figure(peer, *theirs)),
                format!("{}×", number(gain.median)),
                gain.range(number),
                self.claim.target.map(|least| format!("{}×", number(least))),
            ),
            None => (
                String::new(),
                String::new(),
                self.ours.range(|figure| metric.show(figure)),
                self.claim.target.map(|most| format!("≤ {}", metric.show(most))),
            ),
        };
        let verdict = if self.is_met() == Some(true) { "met" } else { "missed" };
        let target = target.map_or(String::new(), |target| format!("{target}, {verdict}"));
        vec![self.case.into(), self.measure(), figure(&self.claim.system, self.ours), theirs, gain, spread, target]
    }
}
