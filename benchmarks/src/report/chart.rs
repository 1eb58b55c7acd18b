//! The gains as bars that start at 1× on a logarithmic scale, each with its spread and its target.

use super::{Comparison, Row};
use crate::case::number;

const WIDTH: f64 = 960.0;
/// Where the scale starts and ends.
const LEFT: f64 = 430.0;
const RIGHT: f64 = 900.0;
const TOP: f64 = 56.0;
const ROW: f64 = 20.0;

const INK: &str = "#1f2328";
const GRID: &str = "#d8dee4";
const MET: &str = "#2f81c7";
const MISSED: &str = "#e0862b";
const PLAIN: &str = "#a8b1bb";

pub(super) fn svg(rows: &[Row<'_>]) -> String {
    let bars: Vec<_> = rows.iter().filter_map(|row| Some((row, row.comparison.as_ref()?))).collect();
    let values = || bars.iter().flat_map(|(row, it)| [it.gain.least, it.gain.most, row.claim.target.unwrap_or(1.0)]);
    let (low, high) = (values().fold(0.5, f64::min) / 1.1, values().fold(2.0, f64::max) * 1.1);
    let x = |gain: f64| LEFT + (RIGHT - LEFT) * (gain / low).ln() / (high / low).ln();
    let bottom = TOP + ROW * bars.len() as f64;

    let mut parts = vec![rect(0.0, 0.0, WIDTH, bottom + 12.0, "#ffffff")];
    for (at, colour, label) in [(LEFT, MET, "target met"), (540.0, MISSED, "missed"), (630.0, PLAIN, "no target")] {
        parts.extend([rect(at, 10.0, 12.0, 12.0, colour), text(at + 17.0, 16.0, "start", label)]);
    }
    parts.extend([target(742.0, 16.0), text(752.0, 16.0, "start", "target")]);
    parts.extend([rect(810.0, 15.5, 20.0, 1.0, INK), text(835.0, 16.0, "start", "spread")]);
    parts.push(text(LEFT - 10.0, TOP - 12.0, "end", "How many times better Commutant is"));
    let marks = (-3..6).flat_map(|power| [1.0, 3.0].map(|digit| digit * 10_f64.powi(power)));
    for mark in marks.filter(|mark| (low..high).contains(mark)) {
        parts.push(rect(x(mark) - 0.5, TOP - 2.0, 1.0, bottom - TOP + 2.0, if mark == 1.0 { INK } else { GRID }));
        parts.push(text(x(mark), TOP - 12.0, "middle", &format!("{}×", mark as f32)));
    }
    for (index, (row, Comparison { peer, gain, .. })) in bars.iter().enumerate() {
        let y = TOP + ROW * (index as f64 + 0.5);
        let colour = row.is_met().map_or(PLAIN, |met| if met { MET } else { MISSED });
        parts.push(text(LEFT - 10.0, y, "end", &format!("{}: {}, against {peer}", row.case, row.measure())));
        parts.push(rect(x(gain.median.min(1.0)), y - 6.0, (x(gain.median) - x(1.0)).abs(), 12.0, colour));
        parts.push(rect(x(gain.least), y - 0.5, x(gain.most) - x(gain.least), 1.0, INK));
        parts.extend(row.claim.target.map(|least| target(x(least), y)));
        parts.push(text(WIDTH - 10.0, y, "end", &format!("{}×", number(gain.median))));
    }
    let size = format!(r#"viewBox="0 0 {WIDTH} {}" width="{WIDTH}""#, bottom + 12.0);
    let style = format!(r#"font-family="sans-serif" font-size="11" fill="{INK}""#);
    format!("<svg xmlns=\"http://www.w3.org/2000/svg\" {size} {style}>\n{}\n</svg>\n", parts.join("\n"))
}

fn rect(x: f64, y: f64, width: f64, height: f64, colour: &str) -> String {
    format!(r#"<rect x="{x:.1}" y="{y:.1}" width="{width:.1}" height="{height:.1}" fill="{colour}"/>"#)
}

fn target(x: f64, y: f64) -> String {
    rect(x - 1.0, y - 8.0, 2.0, 16.0, INK)
}

/// `y` is its middle. The words are names from this program, with nothing to escape.
fn text(x: f64, y: f64, anchor: &str, words: &str) -> String {
    format!(r#"<text x="{x:.1}" y="{:.1}" text-anchor="{anchor}">{words}</text>"#, y + 4.0)
}
