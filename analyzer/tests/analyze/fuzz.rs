//! Damaged modules and manifests are accepted or refused, and never panic. What is accepted is valid.

use crate::golden::{all_sources, describe};
use crate::{check, section, seeded};
use commutant_analyzer::{FEATURES, is_name};
use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::{Index, select};
use std::sync::LazyLock;

static SOURCES: LazyLock<Vec<String>> = LazyLock::new(all_sources);
static BINARIES: LazyLock<Vec<Vec<u8>>> =
    LazyLock::new(|| SOURCES.iter().filter_map(|source| Some(check(source).ok()?.wasm)).collect());

type Edit = (Index, u8, u8);

fn edits() -> impl Strategy<Value = Vec<Edit>> {
    vec((any::<Index>(), 0..8u8, any::<u8>()), 1..3)
}

/// Most edits keep the length, so that the sizes of sections stay right.
fn mutate(bytes: &[u8], edits: &[Edit]) -> Vec<u8> {
    let mut bytes = bytes.to_vec();
    for &(at, kind, byte) in edits {
        let at = at.index(bytes.len());
        match kind {
            0 => bytes.insert(at, byte),
            1 => bytes.truncate(at + 1),
            2 | 3 => bytes[at] = byte,
            4 | 5 => bytes[at] = byte % 8,
            _ => bytes[at] ^= 1 << (byte % 8),
        }
    }
    bytes
}

fn survives(source: &[u8]) {
    match check(source) {
        Ok(analysis) => {
            wasmparser::Validator::new_with_features(FEATURES).validate_all(&analysis.wasm).unwrap();
            assert!(analysis.schema.fields.iter().all(|it| is_name(&it.name) && it.default.value_type() == it.ty));
            assert!(analysis.schema.operations.iter().all(|operation| is_name(&operation.name)));
            describe(&analysis);
        }
        Err(error) => assert!(!error.to_string().contains(char::is_control), "{error:?}"),
    }
}

/// A record of a known kind, with keys and values that are often right.
fn record() -> impl Strategy<Value = String> {
    let head =
        select(&[r#""field":"a""#, r#""field":"n""#, r#""op":"f""#, r#""invariant":"g""#, r#""migration":"g""#][..]);
    let key =
        select(&["type", "type", "default", "key", "value", "was", "export", "params", "result", "raw", "abi"][..]);
    let words = r#""i32" "u32" "bool" "string" "json" "bytes" "map" "f" "g" "a" "" "\ud800" null true 1 -1 1e999 [] {}
        ["i32","i32"] [[]] [{"name":"x","type":"string"}] [{"name":"","type":"u32"}] {"i32":null}"#;
    (head, vec((key, select(words.split_whitespace().collect::<Vec<_>>())), 0..3)).prop_map(|(head, pairs)| {
        format!("{{{head}{}}}\n", pairs.iter().map(|(key, value)| format!(r#","{key}":{value}"#)).collect::<String>())
    })
}

proptest! {
    #![proptest_config(seeded(3000))]

    #[test]
    fn damaged_binaries(which: Index, edits in edits()) {
        survives(&mutate(which.get::<Vec<u8>>(&BINARIES), &edits));
    }

    #[test]
    fn damaged_text(which: Index, edits in edits()) {
        survives(&mutate(which.get(&SOURCES).as_bytes(), &edits));
    }

    #[test]
    fn odd_and_damaged_manifests(records in vec(record(), 1..3), edits in edits()) {
        let rest = r#"(global (export "n") (mut i32) (i32.const 0)) (func (export "f") (param i32)) (func (export "g"))"#;
        let manifest = records.concat().into_bytes();
        for manifest in [mutate(&manifest, &edits), manifest] {
            survives(format!("(module {rest} {})", section(manifest)).as_bytes());
        }
    }
}
