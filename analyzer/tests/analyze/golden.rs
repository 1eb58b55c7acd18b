//! Each file in `modules/` holds cases, and the `.txt` file beside it holds what the analyzer says about them.
//! `BLESS=1` writes those files anew.
//!
//! A line `;; # TITLE` starts a case, and a line `;;! TEXT` stands for a manifest section that holds `TEXT`.

use crate::{check, section};
use commutant_analyzer::{Analysis, Function};
use std::fmt::Write;
use std::fs;
use std::path::{Path, PathBuf};

fn files() -> Vec<PathBuf> {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/analyze/modules");
    let mut files: Vec<_> = fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path()).collect();
    files.retain(|path| path.extension().is_some_and(|extension| extension == "wat"));
    files.sort();
    assert!(!files.is_empty());
    files
}

/// Titles and sources.
fn cases(file: &Path) -> Vec<(String, String)> {
    let expand = |line: &str| line.trim().strip_prefix(";;! ").map_or_else(|| line.to_owned(), section) + "\n";
    let text = fs::read_to_string(file).unwrap();
    let cases = text.split(";; # ").skip(1).map(|case| case.split_once('\n').unwrap());
    cases.map(|(title, source)| (title.trim().to_owned(), source.lines().map(expand).collect())).collect()
}

pub fn all_sources() -> Vec<String> {
    files().iter().flat_map(|file| cases(file)).map(|(_, source)| source).collect()
}

pub fn describe(analysis: &Analysis) -> String {
    let (schema, mut out) = (&analysis.schema, String::new());
    for (index, field) in schema.fields.iter().enumerate() {
        let key = field.key.map(|key| format!("map {key} to ")).unwrap_or_default();
        let was = field.was.as_ref().map(|old| format!(", was {old}")).unwrap_or_default();
        let global = analysis.field_globals.iter().find(|entry| entry.1 == index);
        let global = global.map(|entry| format!(", global {}", entry.0)).unwrap_or_default();
        writeln!(out, "field {}: {key}{} = {}{was}{global}", field.name, field.ty, field.default).unwrap();
    }
    let kinds =
        [("op", &*schema.operations), ("invariant", &schema.invariants), ("migration", schema.migration.as_slice())];
    for (kind, functions) in kinds {
        for function in functions {
            writeln!(out, "{kind} {}", signature(function)).unwrap();
            for (field, mode) in function.access.iter() {
                let path = analysis.why(function, field);
                assert!(!path.is_empty());
                writeln!(out, "  {mode} {}: {}", schema.fields[field].name, path.join(" > ")).unwrap();
            }
        }
    }
    if !schema.host_functions.is_empty() {
        writeln!(out, "host functions {:?}, imports {:?}", schema.host_functions, analysis.imports).unwrap();
    }
    for advice in analysis.advice() {
        writeln!(out, "advice {:?}: {}", advice.kind, advice.message.split(':').next().unwrap()).unwrap();
    }
    out
}

fn signature(function: &Function) -> String {
    let params: Vec<_> = function.params.iter().map(|param| format!("{}: {}", param.name, param.ty)).collect();
    let results: Vec<_> = function.results.iter().map(ToString::to_string).collect();
    let flags = [(function.raw, " raw"), (function.calls, " calls"), (function.schedules, " schedules")];
    let flags: String = flags.iter().filter(|flag| flag.0).map(|flag| flag.1).collect();
    format!("{}({}) -> ({}){flags}", function.name, params.join(", "), results.join(", "))
}

#[test]
fn modules_give_the_expected_output() {
    for file in files() {
        let report = |(title, source): (String, String)| match check(source) {
            Ok(analysis) => format!("# {title}\n{}", describe(&analysis)),
            Err(error) => format!("# {title}\nrefused: {error}\n"),
        };
        let found = cases(&file).into_iter().map(report).collect::<Vec<_>>().join("\n");
        let expected = file.with_extension("txt");
        if std::env::var_os("BLESS").is_some() {
            fs::write(&expected, &found).unwrap();
        }
        let expected = fs::read_to_string(&expected).unwrap().replace("\r\n", "\n");
        for (found, expected) in found.split("\n\n").zip(expected.split("\n\n")) {
            assert!(found == expected, "in {}, expected\n{expected}\n\nbut found\n{found}", file.display());
        }
        assert_eq!(found, expected);
    }
}
