//! Each bound admits what is at it and names what is past it, and small modules that are costly to compile are refused.

use crate::{BOUNDS, check, section};
use commutant_analyzer::{Bounds, Mode, analyze};

fn each(count: usize, part: impl Fn(usize) -> String) -> String {
    (0..count).map(part).collect()
}

#[track_caller]
fn assert_too_large(source: impl AsRef<[u8]>, bounds: &Bounds, named: &str) {
    let error = analyze(source.as_ref(), bounds).map(drop).unwrap_err();
    assert!(error.is_too_large() && error.to_string().contains(named), "{error}");
}

#[test]
fn each_bound_is_exact() {
    type Case = (&'static str, fn(&mut Bounds) -> &mut usize, fn(usize) -> String);
    let cases: [Case; 15] = [
        (
            "bytes in the module",
            |b| &mut b.module_bytes,
            |n| section("x".repeat(n - 20)).replace("commutant", "padding__"),
        ),
        ("nested blocks", |b| &mut b.nesting, |n| format!("(func {}{})", "block ".repeat(n), "end ".repeat(n))),
        ("functions", |b| &mut b.functions, |n| "(func)".repeat(n)),
        ("functions", |b| &mut b.functions, |n| r#"(import "env" "seed" (func (result f64)))"#.repeat(n)),
        ("bytes of code", |b| &mut b.function_bytes, |n| format!("(func {})", "nop ".repeat(n - 2))),
        ("locals", |b| &mut b.locals, |n| format!("(func (param i32) (local {}))", "i32 ".repeat(n - 1))),
        ("fields", |b| &mut b.fields, |n| each(n, |i| format!(r#"(import "field" "f{i}" (global (mut i32)))"#))),
        ("operations", |b| &mut b.operations, |n| each(n, |i| format!(r#"(func (export "f{i}"))"#))),
        (
            "static vectors",
            |b| &mut b.accesses,
            |n| {
                let exports = each(n, |i| format!(r#"(export "f{i}" (func 0))"#));
                format!(r#"(import "field" "set:n" (func (param i32))) {exports}"#)
            },
        ),
        ("parameters", |b| &mut b.params, |n| format!(r#"(func (export "f") (param {}))"#, "i32 ".repeat(n))),
        ("bytes in the manifest", |b| &mut b.manifest_bytes, |n| section("\n").repeat(n)),
        ("tables", |b| &mut b.tables, |n| "(table 0 funcref)".repeat(n)),
        ("table entries", |b| &mut b.elements, |n| format!("(table 1 funcref) (table {} funcref)", n - 1)),
        ("element segments", |b| &mut b.elements, |n| format!("(func) {}", "(elem func 0)".repeat(n))),
        ("memories", |b| &mut b.memories, |n| "(memory 0)".repeat(n)),
    ];
    for (named, bound, module) in cases {
        let mut bounds = BOUNDS;
        *bound(&mut bounds) = 30;
        let binary = |n| wat::parse_str(format!("(module {})", module(n))).unwrap();
        analyze(&binary(30), &bounds).unwrap_or_else(|error| panic!("{named}: {error}"));
        assert_too_large(binary(31), &bounds, named);
    }
}

#[test]
fn what_is_past_the_validators_own_limits_is_too_large_as_well() {
    let wide = format!("(func (param {}))", "i32 ".repeat(256));
    for (module, named) in [
        (format!("(func (local {}))", "i32 ".repeat(50_001)), "locals: 50001, and the limit is 50000"),
        ("(memory 0)".repeat(101), "memories: 101, and the limit is 8"),
        ("(table 0 funcref)".repeat(101), "tables: 101, and the limit is 16"),
        (format!("(func (param {}))", "i32 ".repeat(1001)), "params"),
        (wide + &each(4000, |i| format!(r#"(export "f{i}" (func 0))"#)), "type size"),
        ("(data)".repeat(100_001), "data segments"),
    ] {
        assert_too_large(module, &BOUNDS, named);
    }
    let twice = r#"(func (export "too many locals") (export "too many locals"))"#;
    assert!(!check(twice).map(drop).unwrap_err().is_too_large());
}

#[test]
fn text_is_bounded_before_it_is_parsed() {
    let bounds = Bounds { text_tokens: 6, ..BOUNDS };
    analyze(
        br#"(; ( (; ( ;) ;) (module ;; ( ( (
        $"a \" (;" ) "#,
        &Bounds { text_tokens: 4, ..BOUNDS },
    )
    .unwrap();
    assert_too_large("(module (func nop))", &bounds, "tokens");
    assert_too_large(format!("(func {}", "(block ".repeat(BOUNDS.nesting + 1)), &BOUNDS, "nested blocks");

    let bounds = Bounds { compile_cost: 10_000, ..BOUNDS };
    let labels = format!("(func block $a {} br_table {}", "block (@x end) ".repeat(1000), "$a ".repeat(1000));
    assert_too_large(labels, &bounds, "in the text");
    let types = format!("(type $t (func (param {}))) {}", "i32 ".repeat(1000), "(func (type $t))".repeat(1000));
    assert_too_large(types, &bounds, "in the text");
}

#[test]
fn small_modules_that_are_costly_to_compile_are_refused() {
    let bounds = Bounds { function_cost: 50_000, compile_cost: 200_000, ..BOUNDS };
    let many = "i32 ".repeat(1000);
    let branches = "(if (i32.const 0) (then))".repeat(1000);
    let costly = [
        format!("(func (local {many}) {branches} {})", each(1000, |i| format!("(drop (local.get {i}))"))),
        format!("(func {})", "(loop)".repeat(600)),
        format!("(func {} {})", "loop ".repeat(250), "end ".repeat(250)),
        format!("(func {} {} {})", "try_table (catch_all 0) ".repeat(70), "call 0 ".repeat(70), "end ".repeat(70)),
        format!("(func) {}", "(global funcref (ref.func 0))".repeat(2000)),
        format!(r#"(memory 1) {} (data (i32.const 65536) "a")"#, r#"(data (i32.const 0) "a")"#.repeat(2000)),
        format!("(func {} {branches} return)", "i32.const 0 ".repeat(1000)),
        format!("(func (param {many}) (result {many}) unreachable {})", "call 0 ".repeat(100)),
        format!("(func (result {many}) unreachable br_table {})", "0 ".repeat(100)),
        format!("(func (local {many}))").repeat(200),
    ];
    for module in costly {
        assert_too_large(module, &bounds, "compile cost");
    }
    let cheap = [
        format!(
            "(func (local {many}) {branches} {})",
            each(1000, |i| format!("(local.set {i} (i32.const 0)) (drop (local.get {i}))"))
        ),
        "(func (loop))".repeat(600),
        format!("(memory 1) {}", r#"(data (i32.const 0) "a")"#.repeat(2000)),
        format!("(func) (table funcref (elem {}))", "0 ".repeat(2000)),
    ];
    for module in cheap {
        analyze(module.as_bytes(), &bounds).unwrap();
    }
}

#[test]
fn deep_input_needs_no_deep_stack() {
    let depth = BOUNDS.nesting;
    let chain = each(depth, |i| format!("(func call {})", i + 1));
    let module =
        format!(
            r#"(global (export "n") (mut i32) (i32.const 0)) (export "f" (func 0)) {chain}
           (func {} (global.set 0 {} (i32.const 0) {}) {} call 0)"#,
            "(block ".repeat(depth),
            "(i32.eqz ".repeat(depth),
            ")".repeat(depth),
            ")".repeat(depth),
        ) + &section(format!(r#"{{"field":"j","type":"json","default":{}{}}}"#, "[".repeat(depth), "]".repeat(depth)));
    let run = move || {
        let analysis = check(module).unwrap();
        let operation = &analysis.schema.operations[0];
        assert_eq!(operation.access.get(1), Some(Mode::Write));
        assert_eq!(analysis.why(operation, 1).len(), depth + 1);
    };
    std::thread::Builder::new().stack_size(1 << 20).spawn(run).unwrap().join().unwrap();
}

#[test]
fn a_message_quotes_little_of_a_long_input() {
    let long = "x".repeat(90_000);
    for module in
        [format!("(func {long})"), format!(r#"(func (export "{long}"))"#), section(format!(r#"{{"{long}":1}}"#))]
    {
        let error = check(module).unwrap_err();
        assert!(!error.is_too_large() && error.to_string().len() < 1500, "{error}");
    }
}
