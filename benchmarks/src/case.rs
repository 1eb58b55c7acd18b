//! A case is one workload on several systems, with the claims that are made about their figures.

use crate::bench::Bench;
use anyhow::Result;
use commutant::Control;
use serde::{Deserialize, Serialize};
use std::collections::BTreeMap;
use std::fmt;

/// What is measured. Times are in seconds and sizes in bytes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Metric {
    /// Transactions a second.
    Rate,
    /// The transactions a second of a reader that runs beside them.
    ReaderRate,
    /// The mean time of a call through the library.
    Call,
    P50,
    P99,
    Memory,
    /// The processor time for one transaction.
    ServerCpu,
    ClientCpu,
    Deploy,
    Restart,
    /// The bytes of log for one transaction.
    Log,
}

impl Metric {
    pub fn label(self) -> &'static str {
        match self {
            Metric::Rate => "rate",
            Metric::ReaderRate => "reader's rate",
            Metric::Call => "call",
            Metric::P50 => "p50",
            Metric::P99 => "p99",
            Metric::Memory => "memory",
            Metric::ServerCpu => "server CPU",
            Metric::ClientCpu => "client CPU",
            Metric::Deploy => "deploy",
            Metric::Restart => "restart",
            Metric::Log => "log",
        }
    }

    /// How many times better `ours` is than `theirs`.
    pub fn gain(self, ours: f64, theirs: f64) -> f64 {
        if matches!(self, Metric::Rate | Metric::ReaderRate) { ours / theirs } else { theirs / ours }
    }

    pub fn show(self, value: f64) -> String {
        match self {
            Metric::Rate | Metric::ReaderRate => format!("{}/s", number(value)),
            Metric::Memory => format!("{} MiB", number(value / f64::from(1 << 20))),
            Metric::Log => format!("{} B", number(value)),
            _ if value < 1e-6 => format!("{} ns", number(value * 1e9)),
            _ if value < 1e-3 => format!("{} µs", number(value * 1e6)),
            _ if value < 1.0 => format!("{} ms", number(value * 1e3)),
            _ => format!("{} s", number(value)),
        }
    }
}

/// Three significant digits, as in `0.934`, `12.5` and `412,000`.
pub fn number(value: f64) -> String {
    if value <= 0.0 || !value.is_finite() {
        return value.to_string();
    }
    let rounded: f64 = format!("{value:.2e}").parse().unwrap_or(value);
    let decimals = (2.0 - rounded.log10().floor()).max(0.0) as usize;
    let mut text = format!("{rounded:.decimals$}");
    if decimals == 0 {
        for at in (1..text.len()).rev().skip(2).step_by(3) {
            text.insert(at, ',');
        }
    }
    text
}

/// The figures of one run of one system.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Sample {
    pub figures: BTreeMap<Metric, f64>,
    /// The connections and depth that suited the system best, where there was a choice.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub shape: Option<String>,
}

impl Sample {
    pub fn with(mut self, metric: Metric, value: f64) -> Sample {
        self.figures.insert(metric, value);
        self
    }
}

impl fmt::Display for Sample {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let figures = self.figures.iter().map(|(metric, &value)| format!("{} {}", metric.label(), metric.show(value)));
        f.write_str(&figures.chain(self.shape.clone()).collect::<Vec<_>>().join(", "))
    }
}

/// Starts a system, measures it once, checks the result and stops it.
pub type Run = Box<dyn Fn(&Bench) -> Result<Sample>>;

pub struct System {
    pub name: String,
    pub run: Run,
    /// With `--against`, the same system in the old revision.
    pub old: Option<Run>,
}

/// Commutant with its default rule.
pub const OURS: &str = "commutant";

/// The same without the other client that a workload is about.
pub const QUIET: &str = "commutant-quiet";

/// The name of Commutant as a system, under a rule.
pub fn under(control: Control) -> String {
    if control == Control::default() { OURS.into() } else { format!("{OURS}-{control}") }
}

/// A row of the table of ratios.
pub struct Claim {
    pub system: String,
    pub metric: Metric,
    /// It is compared with the fastest of these, if there are any.
    pub peers: Vec<String>,
    /// The least gain over the peer, or with no peer the most that the figure may be.
    pub target: Option<f64>,
}

pub struct Case {
    /// `WORKLOAD` or `WORKLOAD/VARIANT`, where a variant may have variants.
    pub name: String,
    pub systems: Vec<System>,
    pub claims: Vec<Claim>,
    pub drives_old_server: bool,
}

impl Case {
    pub fn new(name: impl Into<String>) -> Case {
        Case { name: name.into(), systems: Vec::new(), claims: Vec::new(), drives_old_server: false }
    }

    pub fn system(mut self, name: &str, run: impl Fn(&Bench) -> Result<Sample> + 'static) -> Case {
        self.systems.push(System { name: name.into(), run: Box::new(run), old: None });
        self
    }

    /// Adds Commutant under each of these rules. `make` is called once for each.
    pub fn rules<R: Fn(&Bench) -> Result<Sample> + 'static>(
        self,
        rules: &[Control],
        make: impl Fn(Control) -> R,
    ) -> Case {
        rules.iter().fold(self, |case, &control| case.system(&under(control), make(control)))
    }

    pub fn claim(mut self, system: &str, metric: Metric, peers: &[&str], target: impl Into<Option<f64>>) -> Case {
        let peers = peers.iter().map(ToString::to_string).collect();
        self.claims.push(Claim { system: system.into(), metric, peers, target: target.into() });
        self
    }

    /// Compares two of the monitor's rules.
    pub fn gain(self, rule: Control, metric: Metric, over: Control, target: impl Into<Option<f64>>) -> Case {
        self.claim(&under(rule), metric, &[&under(over)], target)
    }

    /// Has `--against` run this code on the old server, and not ask the old runner. The case must not use the library.
    pub fn drive_old_server(self) -> Case {
        Case { drives_old_server: true, ..self }
    }

    pub fn is_called(&self, name: &str) -> bool {
        self.name.strip_prefix(name).is_some_and(|rest| rest.is_empty() || rest.starts_with('/'))
    }

    pub fn system_names(&self) -> Vec<&str> {
        self.systems.iter().map(|system| system.name.as_str()).collect()
    }
}
