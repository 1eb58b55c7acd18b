//! The tables that a run prints.

use super::{Measured, Results, Row};
use crate::case::{Case, Metric};
use std::collections::BTreeSet;

/// The median of each figure of each system.
pub fn print_case(case: &Case, measured: &Measured) {
    let samples = measured.systems.values().flatten();
    let metrics: BTreeSet<Metric> = samples.flat_map(|sample| sample.figures.keys().copied()).collect();
    let headings = [case.name.as_str()].into_iter().chain(metrics.iter().map(|metric| metric.label()));
    let mut table = vec![headings.map(String::from).collect()];
    for system in case.system_names() {
        let cell = |&metric: &Metric| measured.spread(system, metric).map_or(String::new(), |s| metric.show(s.median));
        let shape = measured.systems[system][0].shape.clone();
        table.push([system.into()].into_iter().chain(metrics.iter().map(cell)).chain(shape).collect());
    }
    println!();
    print(&table);
    println!();
}

pub fn print_ratios(cases: &[Case], results: &Results) {
    let rows = results.rows(cases);
    if !rows.is_empty() {
        let cells = rows.iter().map(|row| row.cells(|_| String::new()));
        print(&[Row::HEADINGS.map(String::from).into()].into_iter().chain(cells).collect::<Vec<_>>());
    }
}

pub(super) fn print(table: &[Vec<String>]) {
    let width = |column| table.iter().filter_map(|row| Some(row.get::<usize>(column)?.chars().count())).max();
    for row in table {
        let pad = |(column, cell)| format!("{cell:0$}  ", width(column).unwrap_or(0));
        println!("{}", row.iter().enumerate().map(pad).collect::<String>().trim_end());
    }
}
