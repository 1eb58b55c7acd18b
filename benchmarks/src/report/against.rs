//! The table of `--against`: each system beside its old self.

use super::{Measured, Results, Spread, figures, terminal};
use crate::case::{Case, Metric, number};

/// The least gain that does not count as a regression.
const FLOOR: f64 = 0.9;

/// The p99 is too unsteady for a verdict, and is only shown.
const SHOWN: [Metric; 8] = [
    Metric::Rate,
    Metric::ReaderRate,
    Metric::Call,
    Metric::Deploy,
    Metric::Memory,
    Metric::Restart,
    Metric::Log,
    Metric::P99,
];

struct Change<'a> {
    case: &'a str,
    system: &'a str,
    metric: Metric,
    old: Spread,
    new: Spread,
    gain: Spread,
}

impl<'a> Change<'a> {
    fn new(case: &'a str, system: &'a str, metric: Metric, measured: &Measured) -> Option<Change<'a>> {
        // A call's time is its rate over again.
        if metric == Metric::Rate && measured.spread(system, Metric::Call).is_some() {
            return None;
        }
        let (old, new) = (figures(measured.old.get(system), metric), measured.figures(system, metric));
        let gain = Spread::of_gains(metric, &new, &old)?;
        Some(Change { case, system, metric, old: Spread::of(old)?, new: Spread::of(new)?, gain })
    }

    fn holds(&self) -> Option<bool> {
        (self.metric != Metric::P99).then_some(self.gain.median >= FLOOR)
    }

    fn cells(&self) -> Vec<String> {
        let Change { case, system, metric, old, new, gain } = *self;
        let verdict = self.holds().map_or("", |holds| if holds { "yes" } else { "NO" });
        let (old, new, times) = (metric.show(old.median), metric.show(new.median), number(gain.median) + "×");
        [case, system, metric.label(), &old, &new, &times, &gain.range(number), verdict].map(String::from).into()
    }
}

pub fn print_changes(cases: &[Case], results: &Results, old: &str) {
    let mut changes = Vec::new();
    for Case { name, .. } in cases {
        let Some(measured) = results.0.get(name) else { continue };
        for system in measured.old.keys() {
            changes.extend(SHOWN.into_iter().filter_map(|metric| Change::new(name, system, metric, measured)));
        }
    }
    if changes.is_empty() {
        return println!("\nNothing was compared with {old}.");
    }
    let headings = ["case", "system", "measure", "old", "new", "gain", "spread", &format!("≥ {FLOOR}")];
    let rows = changes.iter().map(Change::cells);
    println!();
    terminal::print(&[headings.map(String::from).into()].into_iter().chain(rows).collect::<Vec<_>>());

    let judged = changes.iter().filter_map(Change::holds).count();
    let mut below: Vec<_> = changes.iter().filter(|it| it.holds() == Some(false)).map(|it| it.case).collect();
    print!("\nBelow {FLOOR} × {old}: {} of {judged} figures", below.len());
    below.dedup();
    println!("{}{}", if below.is_empty() { "." } else { ", in " }, below.join(" "));
}
