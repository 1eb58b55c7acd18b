//! What each of the host's ways of admitting or running a call is worth, on the workloads where it should matter.
//!
//! A runtime reads from its environment which ways are off, so both systems of a case run in a child process.

use crate::bench::Bench;
use crate::case::{Case, Metric, OURS, Sample};
use crate::child::Runner;
use anyhow::Result;
use std::cell::RefCell;

pub const WAYS: &str = "ways";

/// A way, a case, and the figures that it should improve.
const TRIALS: &[(&str, &str, &[Metric])] = &[
    ("validation", "transfer/skew-0", &[Metric::Rate]),
    ("validation", "transfer/skew-1.5", &[Metric::Rate]),
    ("in-place", "embedded", &[Metric::Call]),
    ("in-place", "tpcc", &[Metric::Rate]),
    ("lobby", "nested-transfer/skew-1.5", &[Metric::Rate]),
    ("lobby", "tpcc", &[Metric::Rate]),
    ("snapshot", "readers", &[Metric::Rate, Metric::P99, Metric::ReaderRate]),
    ("batch", "transfer/skew-0", &[Metric::Rate]),
    ("lane", "slow-call", &[Metric::P99]),
];

pub fn ways() -> impl Iterator<Item = Case> {
    TRIALS.iter().map(|&(way, workload, metrics)| {
        let without = format!("without-{way}");
        let case = Case::new(format!("{WAYS}/{way}/{workload}"))
            .system(OURS, in_child(workload, None))
            .system(&without, in_child(workload, Some(way)));
        metrics.iter().fold(case, |case, &metric| case.claim(OURS, metric, &[&without], None))
    })
}

fn in_child(workload: &'static str, without: Option<&'static str>) -> impl Fn(&Bench) -> Result<Sample> {
    let kept = RefCell::new(None);
    move |bench| {
        let run = match kept.take() {
            Some(run) => run,
            None => Runner::current(bench)?.system(workload, OURS, without),
        };
        kept.borrow_mut().insert(run)(bench)
    }
}
