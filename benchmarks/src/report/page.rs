//! Merges results into those of the repository, and writes the table and the chart of `docs/performance.md`.

use super::{Measured, Results, Row, chart};
use crate::bench::{WITHOUT, root};
use crate::case::Metric;
use crate::workloads;
use anyhow::{Context, Result, ensure};
use std::collections::BTreeSet;
use std::fs;
use std::path::PathBuf;

const START: &str = "<!-- From here to the next comment, tools/benchmark writes the page. -->\n";
const END: &str = "<!-- The end of what tools/benchmark writes. -->\n";

pub fn publish(files: &[PathBuf]) -> Result<()> {
    let (cases, kept) = (workloads::all(), root().join("benchmarks/results.json"));
    let mut results = if kept.exists() { Results::load(&kept)? } else { Results::default() };
    for file in files {
        results.0.extend(Results::load(file)?.0);
    }
    results.0.retain(|name, _| cases.iter().any(|case| case.name == *name));
    for case in &cases {
        let Some(measured) = results.0.get(&case.name) else { continue };
        ensure!(
            measured.standard,
            "{} was run with --quick, --shape, --serve or {WITHOUT}, or in a dev build",
            case.name
        );
        for system in case.system_names() {
            ensure!(measured.systems.contains_key(system), "{} was run without {system}", case.name);
        }
    }

    let (page, rows) = (root().join("docs/performance.md"), results.rows(&cases));
    let text = fs::read_to_string(&page)?;
    let parts = text.split_once(START).and_then(|(before, rest)| Some((before, rest.split_once(END)?.1)));
    let (before, after) = parts.context("docs/performance.md has lost the comments around its table")?;
    let chart = "![The gains in the table, on a logarithmic scale](performance.svg)";
    fs::write(&page, format!("{before}{START}\n{}\n\n{chart}\n\n{}\n{END}{after}", setting(&results), table(&rows)))?;
    fs::write(page.with_extension("svg"), chart::svg(&rows))?;
    results.save(&kept)?;
    println!("wrote docs/performance.md, docs/performance.svg and benchmarks/results.json: {} rows", rows.len());
    Ok(())
}

fn setting(results: &Results) -> String {
    let distinct = |of: fn(&Measured) -> Vec<String>, between| {
        let all: BTreeSet<String> = results.0.values().flat_map(of).collect();
        Vec::from_iter(all).join(between)
    };
    let runs = distinct(|case| case.systems.values().map(|runs| runs.len().to_string()).collect(), " or ");
    let machines = distinct(|case| vec![case.machine.clone()], ", or on ");
    let dates = distinct(|case| vec![case.date.clone()], " and ");
    let peers =
        distinct(|case| case.versions.iter().map(|(peer, version)| format!("{peer} {version}")).collect(), ", ");
    format!("Measured on {machines}, on {dates}, in {runs} runs of each system.\nThe peers are {peers}.")
}

fn table(rows: &[Row<'_>]) -> String {
    let line = |cells: &[String]| format!("| {} |\n", cells.join(" | "));
    let mut table = line(&Row::HEADINGS.map(String::from)) + &"|---".repeat(Row::HEADINGS.len()) + "|\n";
    for row in rows {
        let mut cells = row.cells(|system| details(row, system));
        cells[0] = format!("`{}`", row.case);
        if row.is_met() == Some(false) {
            cells[6] = format!("**{}**", cells[6]);
        }
        table += &line(&cells);
    }
    table
}

/// The latencies and the memory that go with a rate.
fn details(row: &Row<'_>, system: &str) -> String {
    let shown = |metric: Metric| {
        Some(format!("{} {}", metric.label(), metric.show(row.measured.spread(system, metric)?.median)))
    };
    let figures: Vec<_> = [Metric::P50, Metric::P99, Metric::Memory].into_iter().filter_map(shown).collect();
    if row.claim.metric == Metric::Rate { format!("<br><sub>{}</sub>", figures.join(", ")) } else { String::new() }
}
