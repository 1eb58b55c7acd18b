//! Nothing but fields survives a call.

use super::*;
use ErrorCode::*;

/// Runs `change` and then `look` on one instance, some times over, and checks that `look` gives what it gave at first.
#[track_caller]
fn leaves_nothing(declarations: &str, change: &str, look: &str) {
    let program = load(&format!(
        r#"{declarations}
        (func $look (export "look") (result i32) {look})
        (func (export "change") (result i32) {change} (call $look))
        (func (export "change_then_trap") {change} unreachable)"#
    ));
    let first = call(&program, "look", &[]);
    for _ in 0..3 {
        assert_ne!(call(&program, "change", &[]), first, "{change} changes nothing");
        assert_eq!(call(&program, "look", &[]), first, "{change}");
        assert_fails(call(&program, "change_then_trap", &[]), Trapped, "unreachable");
        assert_eq!(call(&program, "look", &[]), first, "{change}");
    }
}

/// A hash of the first two pages of a memory.
fn hash_of(memory: u32) -> String {
    format!(
        "(local $at i32) (local $sum i32)
        (loop
          (local.set $sum (i32.add (i32.mul (local.get $sum) (i32.const 31)) (i32.load {memory} (local.get $at))))
          (br_if 0 (i32.ne (local.tee $at (i32.add (local.get $at) (i32.const 4))) (i32.const 131072))))
        (local.get $sum)"
    )
}

#[test]
fn every_kind_of_store_is_undone() {
    let declarations = r#"(import "commutant" "random" (func $random (param i32 i32)))
        (memory 2) (data (i32.const 1020) "initialised") (data $passive "passive")"#;
    for change in [
        "(i32.store8 (i32.const 1021) (i32.const 7))",
        "(i64.store (i32.const 1023) (i64.const -1))",
        "(f64.store offset=70000 (i32.const 3) (f64.const 1.1))",
        "(v128.store offset=127 (i32.const 1023) (v128.const i64x2 -1 -1))",
        "(v128.store64_lane 1 (i32.const 65535) (v128.const i64x2 0 -1))",
        "(i32.store (i32.const 131068) (i32.const -1))",
        "(memory.fill (i32.const 1023) (i32.const 1) (i32.const 144))",
        "(memory.fill (i32.const 1023) (i32.const 1) (i32.const 145))",
        "(memory.fill (i32.const 5) (i32.const 1) (i32.const 131067))",
        "(memory.copy (i32.const 64000) (i32.const 0) (i32.add (i32.const 1) (i32.const 3000)))",
        "(memory.init $passive (i32.const 2046) (i32.const 0) (i32.const 7))",
        "(call $random (i32.const 1023) (i32.const 144))",
        "(call $random (i32.const 1000) (i32.const 70000))",
    ] {
        leaves_nothing(declarations, change, &hash_of(0));
    }
    leaves_nothing("(memory 1) (memory 2)", "(i32.store 1 (i32.const 70000) (i32.const 1))", &hash_of(1));
}

#[test]
fn globals_tables_segments_and_the_heap_are_undone() {
    let function = "(func $f) (elem declare func $f)";
    let boxed = "(type $box (struct (field (mut i32)))) (global $box (ref $box) (struct.new $box (i32.const 1)))";
    for (declarations, change, look) in [
        ("(global $g (mut i32) (i32.const 1))", "(global.set $g (i32.const 2))", "(global.get $g)"),
        (
            "(global $g (mut v128) (v128.const i32x4 0 0 0 1))",
            "(global.set $g (v128.const i32x4 0 0 0 2))",
            "(i32x4.extract_lane 3 (global.get $g))",
        ),
        ("(global $g (mut funcref) (ref.null func))", "(global.set $g (ref.func $f))", "(ref.is_null (global.get $g))"),
        ("(table 1 funcref)", "(table.set (i32.const 0) (ref.func $f))", "(ref.is_null (table.get (i32.const 0)))"),
        ("(table 1 funcref)", "(drop (table.grow (ref.func $f) (i32.const 1)))", "(table.size)"),
        ("(memory 1)", "(drop (memory.grow (i32.const 1)))", "(memory.size)"),
        (
            r#"(memory 1) (data $d "x")"#,
            "(data.drop $d)",
            "(memory.init $d (i32.const 0) (i32.const 0) (i32.const 1)) (i32.const 0)",
        ),
        (boxed, "(struct.set $box 0 (global.get $box) (i32.const 2))", "(struct.get $box 0 (global.get $box))"),
    ] {
        leaves_nothing(&format!("{declarations} {function}"), change, look);
    }
}

#[test]
fn an_instance_is_kept_unless_a_call_really_spoils_it() {
    let program = load(
        r#"(table 1 funcref) (memory 1)
        (func (export "f") (param i32)
          (i32.store (i32.const 0) (i32.const 1))
          (if (local.get 0) (then (table.set (i32.const 0) (ref.null func)))))"#,
    );
    (0..5).for_each(|_| _ = call(&program, "f", &[0]).unwrap());
    assert_eq!(program.take_idle().unwrap().calls, 5);
    call(&program, "f", &[1]).unwrap();
    assert!(program.take_idle().is_none());
}

#[test]
fn ten_thousand_traps_leave_the_instance_as_good_as_new() {
    let program = load(
        r#"(memory 1) (global $sp (mut i32) (i32.const 32768))
        (func $push (export "push_then_trap")
          (global.set $sp (i32.sub (global.get $sp) (i32.const 4096)))
          (i32.store (global.get $sp) (i32.const 1))
          unreachable)
        (func (export "top") (result i32 i32) (global.get $sp) (i32.load (i32.const 28672)))"#,
    );
    for _ in 0..10_000 {
        assert_fails(call(&program, "push_then_trap", &[]), Trapped, "`unreachable` instruction executed in `push`");
    }
    assert_eq!(call(&program, "top", &[]).unwrap(), [32768, 0]);
    assert_eq!(program.take_idle().unwrap().calls, 10_001);
}

#[test]
fn a_module_that_always_grows_keeps_its_instances_and_its_bounds() {
    let program = load(
        r#"(import "commutant" "id" (func $id (param i32 i32) (result i32))) (memory 1 3)
        (func (export "grow") (param i32) (result i32 i32 i32)
          (memory.grow (local.get 0)) (memory.size) (i32.load (i32.const 70000))
          (i32.store (i32.const 70000) (i32.const 9))
          (drop (call $id (i32.const 70000) (i32.const 6))))
        (func (export "load") (param i32) (drop (i32.load offset=2 (local.get 0))))
        (func (export "store") (param i32) (i32.store offset=2 (local.get 0) (i32.const 1)))
        (func (export "fill") (param i32) (memory.fill (local.get 0) (i32.const 1) (i32.const 6)))
        (func (export "copy") (param i32) (memory.copy (i32.const 0) (local.get 0) (i32.const 6)))
        (func (export "id") (param i32) (drop (call $id (local.get 0) (i32.const 6))))"#,
    );
    eventually(|| {
        assert_eq!(call(&program, "grow", &[1]).unwrap(), [1, 2, 0]);
        program.take_idle().is_some()
    });
    assert_eq!(call(&program, "grow", &[2]).unwrap(), [1, 3, 0]);
    assert_eq!(call(&program, "grow", &[1]).unwrap(), [1, 2, 0]);
    assert_fails(call(&program, "grow", &[3]), Trapped, "out of bounds");
    for access in ["load", "store", "fill", "copy", "id"] {
        call(&program, access, &[65530]).unwrap();
        assert_fails(call(&program, access, &[65531]), Trapped, "memory");
    }
    assert_eq!(program.take_idle().unwrap().calls, 13);
}

#[test]
fn new_instances_start_where_initialisation_ended() {
    // The second cannot be held in a snapshot.
    for (extra, is_null) in [("", 1), ("(table.set (i32.const 0) (ref.func $start))", 0)] {
        let module = format!(
            r#"(import "commutant" "random" (func $random (param i32 i32)))
            (memory 1) (data (i32.const 8) "\01") (table 1 funcref) (elem declare func $start)
            (global $hidden (mut i32) (i32.const 0)) (global $n (export "n") (mut i32) (i32.const 20))
            (func $start (global.set $n (i32.add (global.get $n) (i32.const 1))) (i32.store (i32.const 8) (i32.const 0)))
            (start $start)
            (func (export "_initialize")
              (global.set $n (i32.mul (global.get $n) (i32.const 2)))
              (global.set $hidden (global.get $n))
              (drop (memory.grow (i32.const 1)))
              (call $random (i32.const 70000) (i32.const 4))
              {extra})
            (func (export "look") (param $spoil i32) (result i32 i32 i32 i32 i32)
              (global.get $hidden) (memory.size) (i32.load (i32.const 8)) (i32.load (i32.const 70000))
              (ref.is_null (table.get (i32.const 0)))
              (global.set $hidden (i32.const 0))
              (i32.store (i32.const 70000) (i32.const 0))
              (if (local.get $spoil) (then (table.set (i32.const 0) (ref.null func)))))"#
        );
        let program = load(&module);
        assert_eq!(program.schema().fields[0].default, Value::I32(42));
        for spoil in [0, 0, 1, 1, 0] {
            assert_eq!(call(&program, "look", &[spoil]).unwrap(), [42, 2, 0, 0x7b1d_cdaf, is_null]);
        }
    }
}

#[test]
fn initialisation_has_no_object_and_the_limits_of_a_call() {
    let limits = Limits { op_timeout: std::time::Duration::from_millis(20), ..Limits::default() };
    let start = |import: &str, body: &str| {
        let map = manifest(&[r#"{"field":"m","type":"map","key":"i32","value":"i32"}"#]);
        try_load(&SANDBOX, &format!("{import} {map} (memory 1) (func $s {body}) (start $s)"), &limits)
    };
    let id = r#"(import "commutant" "id" (func (param i32 i32) (result i32)))"#;
    assert_fails(start(id, "(drop (call 0 (i32.const 0) (i32.const 0)))"), InvalidModule, "`id` needs an object");
    let now = r#"(import "commutant" "now" (func (result i64)))"#;
    assert_fails(start(now, "(drop (call 0))"), InvalidModule, "`now` needs an object");
    let len = r#"(import "field" "map.len:m" (func (result i64)))"#;
    assert_fails(start(len, "(drop (call 0))"), InvalidModule, "a map needs an object");
    assert_fails(start("", "unreachable"), InvalidModule, "initialisation failed");
    assert_fails(start("", "(loop (br 0))"), LimitExceeded, "time limit");
    assert_fails(start("(memory 2000)", ""), LimitExceeded, "65536 KiB of memory");
}
