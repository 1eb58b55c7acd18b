//! The imports of `docs/modules.md`, apart from WASI.

use super::fake::{NOW, Waiting};
use super::*;
use ErrorCode::*;

const FIELDS: [&str; 5] = [
    r#"{"field":"owner","type":"string","default":"nobody"}"#,
    r#"{"field":"small","type":"i32","default":10}"#,
    r#"{"field":"flag","type":"bool"}"#,
    r#"{"field":"meta","type":"json"}"#,
    r#"{"field":"stock","type":"map","key":"string","value":"i64"}"#,
];

/// A module that runs `body` with `data` at address 0, and whose result is the bytes from 100 on.
/// The body leaves their count on the stack. Each import is `module name parameters results`, with `i` for an `i32`
/// and `l` for an `i64`, and is called by its name.
pub(super) fn scripted(imports: &[&str], data: &[u8], body: &str, records: &[&str]) -> Program {
    let types = |letters: &str| letters.replace('i', " i32").replace('l', " i64").replace('d', " f64").replace('-', "");
    let import = |import: &&str| {
        let [module, name, params, results] = import.split(' ').collect::<Vec<_>>()[..] else { panic!("{import}") };
        let module = module.replace("wasi", "wasi_snapshot_preview1");
        format!(r#"(import "{module}" "{name}" (func ${name} (param {}) (result {})))"#, types(params), types(results))
    };
    let imports: String = imports.iter().map(import).collect();
    let data: String = data.iter().map(|byte| format!("\\{byte:02x}")).collect();
    let manifest = manifest(&[&FIELDS[..], &[r#"{"op":"f","result":"bytes"}"#], records].concat());
    // `#7` stands for `i32.const 7`.
    let word = |word: &str| word.strip_prefix('#').map_or(word.to_owned(), |number| format!("i32.const {number}"));
    let body = body.split_whitespace().map(word).collect::<Vec<_>>().join(" ");
    load(&format!(
        r#"{imports} (import "commutant" "result" (func $result (param i32 i32))) {manifest}
        (memory 1) (data (i32.const 0) "{data}") (func (export "f") i32.const 100 {body} call $result)"#
    ))
}

pub(super) fn bytes_of(program: &Program, world: &mut Fake) -> Result<Vec<u8>> {
    Ok(run(program, world, "f", &[])?[0].with_bytes(<[u8]>::to_vec))
}

pub(super) fn script(imports: &[&str], data: &[u8], body: &str) -> Result<Vec<u8>> {
    let program = scripted(imports, data, body, &[]);
    bytes_of(&program, &mut Fake::new(&program))
}

fn packed(values: &[Value]) -> Vec<u8> {
    let mut list = Vec::new();
    values.iter().for_each(|value| value.pack(&mut list));
    list
}

#[test]
fn globals_and_accessors_reach_the_world_once_each_even_if_they_wait() {
    for (locking, waiting, waits) in [("scan", Waiting::Never, 0), ("access", Waiting::EachTime, 7)] {
        let locking = format!(r#"{{"locking":"{locking}"}}"#);
        let program = load(&format!(
            r#"(import "field" "ratio" (global $ratio (mut f32)))
            (import "field" "add:small" (func $add (param i32))) (import "field" "set:flag" (func $flag (param i32)))
            (import "field" "get:small" (func $small (result i32)))
            (global $n (export "n") (mut i64) (i64.const -5)) (global (export "unused") (mut f64) (f64.const 0)) {}
            (func (export "f") (param i64 f32) (result i32 f32)
              (global.set $n (i64.add (global.get $n) (local.get 0))) (global.set $ratio (local.get 1))
              (call $add (i32.const -3)) (call $flag (i32.const 256))
              (call $small) (global.get $ratio))"#,
            manifest(&[FIELDS[1], FIELDS[2], &locking]),
        ));
        let mut world = Fake::new(&program).waiting(waiting);
        let results = run(&program, &mut world, "f", &[(1_i64 << 40).into(), 1.5_f32.into()]).unwrap();
        assert_eq!(results[..], [7.into(), 1.5_f32.into()]);
        assert_eq!([world.field("n"), world.field("flag")], [&((1_i64 << 40) - 5).into(), &true.into()]);
        assert_eq!((&world.access, world.waits), (&program.schema().operations[0].access, waits));
    }
}

#[test]
fn an_import_can_be_an_operation_or_sit_in_a_table() {
    let program = load(
        r#"(import "field" "add:n" (func $add (param i32))) (export "add" (func $add)) (table funcref (elem $add))
        (func (export "indirect") (param i32) (return_call_indirect (param i32) (local.get 0) (i32.const 0)))"#,
    );
    let mut world = Fake::new(&program).waiting(Waiting::EachTime);
    for name in ["add", "indirect"] {
        run(&program, &mut world, name, &[2.into()]).unwrap();
    }
    assert_eq!(world.fields, [4.into()]);
    assert_fails(run(&program, &mut world.waiting(Waiting::InVain), "add", &[2.into()]), Deadlock, "");
}

#[test]
fn an_answer_that_does_not_fit_is_kept_for_take() {
    let imports = ["field get:owner ii i", "commutant take i -"];
    assert_eq!(script(&imports, b"", "#100 #6 call $get:owner").unwrap(), b"nobody");
    assert_eq!(script(&imports, b"", "#100 #5 call $get:owner").unwrap(), [0; 6]);
    let program = scripted(&imports, b"", "#106 call $take #0 #0 call $get:owner #100 call $take #6 i32.add", &[]);
    for _ in 0..2 {
        assert_eq!(bytes_of(&program, &mut Fake::new(&program)).unwrap(), b"nobody\0\0\0\0\0\0");
    }
    assert_fails(script(&imports, b"", "#0 #0 call $get:owner #65531 call $take"), Trapped, "6 bytes at address 65531");
}

#[test]
fn values_are_checked_on_the_way_in() {
    let imports = ["field set:owner ii -", "field set:meta ii -", "field get:meta ii i"];
    assert_eq!(script(&imports, b"[1]", "#0 #3 call $set:meta #100 #9 call $get:meta").unwrap(), b"[1]");
    assert_fails(script(&imports, b"[1", "#0 #2 call $set:meta #0"), Trapped, "field `meta`");
    assert_fails(script(&imports, b"\xff", "#0 #1 call $set:owner #0"), Trapped, "not UTF-8");
    assert_fails(script(&imports, b"", "#65530 #-1 call $set:owner #0"), Trapped, "outside the 65536 bytes");
}

#[test]
fn maps_pass_keys_and_values_as_bytes() {
    let imports = [
        "field map.set:stock iiii -",
        "field map.add:stock iil -",
        "field map.get:stock iiii i",
        "field map.delete:stock ii -",
        "field map.len:stock - l",
        "field map.range:stock iiiiiiii i",
    ];
    let fill = "#0 #1 #2 #8 call $map.set:stock  #1 #1 i64.const -2 call $map.add:stock";
    let check = |body: &str, expected: &[u8]| {
        let program = scripted(&imports, b"ab\x07", &format!("{fill} {body}"), &[]);
        let mut world = Fake::new(&program).waiting(Waiting::EachTime);
        assert_eq!(bytes_of(&program, &mut world).unwrap(), expected);
        world.asked.concat()
    };
    check("#1 #1 #100 #8 call $map.get:stock", &(-2_i64).to_le_bytes());
    check("#0 #2 #100 #8 call $map.get:stock #1 i32.add", b"");
    check("#0 #1 call $map.delete:stock call $map.len:stock i32.wrap_i64", &[0]);
    let all = packed(&["a".into(), 7_i64.into(), "b".into(), (-2_i64).into()]);
    let asked = check("#0 #1 #0 #-1 #0 #5 #100 #99 call $map.range:stock", &all);
    assert_eq!(asked, r#"MapRange { low: Included(String("a")), high: Unbounded, reverse: false, limit: 5 }"#);
    let asked = check("#0 #1 #1 #1 #7 #5 #100 #99 call $map.range:stock", &all);
    assert!(asked.contains(r#"low: Excluded(String("a")), high: Included(String("b")), reverse: true"#));
    assert_fails(script(&imports, b"", "#0 #1025 #100 #8 call $map.get:stock"), LimitExceeded, "a key has 1025 bytes");
    assert_fails(script(&imports, b"", "#0 #1 #0 #7 call $map.set:stock #0"), Trapped, "expected i64, found 7 bytes");
}

#[test]
fn accessors_by_name_check_the_field() {
    let imports = ["field get iiii i", "field add iil -", "field map.len ii l", "field get:other - i"];
    let add = "#0 #5 i64.const 2 call $add #0 #5 #100 #8 call $get";
    assert_eq!(script(&imports, b"small", add).unwrap(), 12_i32.to_le_bytes());
    assert_fails(script(&imports, b"owner", add), Trapped, "only integers");
    assert_fails(script(&imports, b"stock", add), Trapped, "`stock` is a map");
    assert_fails(script(&imports, b"other", add), Trapped, r#"no field "other""#);
    assert_fails(script(&imports, b"small", "#0 #5 call $map.len i32.wrap_i64"), Trapped, "`small` is not a map");
}

#[test]
fn arguments_and_results_pass_as_bytes() {
    let program = load(&format!(
        r#"(import "commutant" "arg" (func $arg (param i32 i32))) (import "commutant" "op" (func $op (param i32 i32) (result i32)))
        (import "commutant" "arg_len" (func $len (param i32) (result i32)))
        (import "commutant" "result" (func $result (param i32 i32))) (memory 1) {}
        (func (export "echo") (param i32 i32) (call $arg (local.get 0) (i32.const 0)) (call $result (i32.const 0) (local.get 1)))
        (func (export "raw") (call $arg (i32.const 0) (i32.const 0)) (call $result (i32.const 0) (call $len (i32.const 0))))
        (func (export "name") (call $result (i32.const 0) (call $op (i32.const 0) (i32.const 99))))
        (func (export "nothing")) (func (export "two") (result i32) (i32.const 2))"#,
        manifest(&[
            r#"{"op":"echo","params":[{"name":"i","type":"u32"},{"name":"s","type":"string"}],"result":"string"}"#,
            r#"{"op":"cast","export":"raw","raw":true,"params":[{"name":"n","type":"i64"}],"result":"u64"}"#,
            r#"{"op":"whoami","export":"name","result":"string"}"#,
            r#"{"op":"empty","export":"nothing","result":"string"}"#,
            r#"{"op":"forgot","export":"nothing","raw":true,"result":"i32"}"#,
            r#"{"invariant":"holds","export":"two"}"#,
            r#"{"migration":"upgrade","export":"nothing"}"#,
        ])
    ));
    let world = &mut Fake::new(&program);
    assert_eq!(run(&program, world, "echo", &[1_u32.into(), "héllo".into()]).unwrap()[..], ["héllo".into()]);
    assert_fails(run(&program, world, "echo", &[2_u32.into(), "".into()]), Trapped, "no parameter 2");
    assert_eq!(run(&program, world, "cast", &[(-1_i64).into()]).unwrap()[..], [u64::MAX.into()]);
    assert_eq!(run(&program, world, "whoami", &[]).unwrap()[..], ["whoami".into()]);
    assert_eq!(run(&program, world, "empty", &[]).unwrap()[..], ["".into()]);
    assert_fails(run(&program, world, "forgot", &[]), Trapped, "`forgot` returned without a result");
    assert_eq!(run_entry(&program, EntryPoint::Invariant(0), &[], world).unwrap()[..], [true.into()]);
    assert!(run_entry(&program, EntryPoint::Migration, &[], world).unwrap().is_empty());
}

#[test]
fn a_guest_learns_its_surroundings() {
    assert_eq!(script(&["commutant id ii i"], b"", "#100 #9 call $id").unwrap(), b"the-id");
    assert_eq!(script(&["commutant caller ii i"], b"", "#100 #9 call $caller").unwrap(), b"the-token");
    assert_eq!(script(&["commutant now - l"], b"", "#100 call $now i64.store #8").unwrap(), NOW.to_le_bytes());
    assert_eq!(script(&["commutant random ii -"], b"", "#101 #1 call $random #3").unwrap(), [0, 0x55, 0]);
    assert_eq!(script(&["commutant old iiii i"], b"kept", "#0 #4 #100 #9 call $old").unwrap(), [0, 1]);
    assert_eq!(script(&["commutant old iiii i"], b"gone", "#0 #4 #100 #9 call $old #1 i32.add").unwrap(), b"");
}

#[test]
fn a_guests_words_reach_the_caller() {
    let error = script(&["commutant reject ii -"], b"no funds", "#0 #8 call $reject #0").unwrap_err();
    assert_eq!((error.code(), error.message()), (Rejected, "no funds"));
    let error = script(&["commutant panic ii -"], b"oops", "#0 #65536 call $panic #0").unwrap_err();
    assert!(error.code() == Trapped && error.message().starts_with("oops") && error.message().len() < 4200);
    let strings = b"\x04\0\0\0n\0\xf6\0\x08\0\0\0a\0.\0t\0s\0";
    assert_fails(script(&["env abort iiii -"], strings, "#4 #12 #3 #9 call $abort #0"), Trapped, "nö at a.ts:3:9");
    assert_fails(script(&["env abort iiii -"], strings, "#0 #-1 #0 #0 call $abort #0"), Trapped, "aborted");

    let trace = format!("#4 #2 {} call $trace #100 call $seed f64.store #8", "f64.const 1.5 ".repeat(5));
    let program = scripted(&["env trace iiddddd -", "env seed - d"], strings, &trace, &[]);
    let mut world = Fake::new(&program);
    assert_eq!(bytes_of(&program, &mut world).unwrap()[..7], [0x55; 7]);
    assert_eq!(world.log, ["nö 1.5 1.5"]);
}

#[test]
fn an_exception_cannot_catch_a_rejection() {
    let program = load(
        r#"(import "commutant" "reject" (func $reject (param i32 i32))) (memory 1) (tag $t)
        (func (export "catch") (block (try_table (catch_all 0) (call $reject (i32.const 0) (i32.const 0)))))
        (func (export "throw") (throw $t))"#,
    );
    assert_fails(call(&program, "throw", &[]), Trapped, "exception");
    assert_fails(call(&program, "catch", &[]), Rejected, "");
}

#[test]
fn timers_and_host_functions_take_packed_lists() {
    let list = packed(&["t".into(), "".into(), "x".into(), "op".into(), 5.into()]);
    let body =
        format!("i64.const 77 #0 #{0} call $schedule #5 #1 call $cancel #0 #{0} #100 #99 call $flip", list.len());
    let imports = ["commutant schedule lii -", "commutant cancel ii -", "host flip iiii i"];
    let program = scripted(&imports, &list, &body, &[]);
    let mut world = Fake::new(&program);
    let flipped = packed(&[5.into(), "op".into(), "x".into(), "".into(), "t".into()]);
    assert_eq!(bytes_of(&program, &mut world).unwrap(), flipped);
    assert_eq!(world.asked, [r#"t Some((77, Target { ty: "", id: "x", op: "op", args: [I32(5)] }))"#, "t None"]);
    assert_fails(
        script(&imports, &list, "i64.const 0 #0 #6 call $schedule #0"),
        Trapped,
        "must start with a timer's name",
    );
    assert_fails(script(&imports, &list, "#0 #3 #0 #0 call $flip"), Trapped, "ends too early");
    assert_fails(script(&imports, b"", "#0 #4000 #0 #0 call $flip"), LimitExceeded, "more than 1024 values");
}

#[test]
fn a_panic_in_the_host_ends_only_its_call() {
    let program = scripted(&["host flip iiii i"], b"", "#0 #0 #0 #0 call $flip", &[]);
    for _ in 0..2 {
        assert_fails(bytes_of(&program, &mut Fake::new(&program)), Trapped, "the host panicked: no arguments");
    }
}

#[test]
fn calls_nest_and_each_has_a_whole_stack() {
    // It goes 10,000 frames deep, and calls itself from there with one less.
    let list: String =
        packed(&["".into(), "x".into(), "nest".into(), 0.into()]).iter().map(|b| format!("\\{b:02x}")).collect();
    let program = load(&format!(
        r#"(import "commutant" "call" (func $call (param i32 i32 i32 i32) (result i32)))
        (memory 1) (data (i32.const 0) "{list}")
        (func $deep (param i32) (result i32)
          (if (result i32) (local.get 0)
            (then (i32.add (call $deep (i32.sub (local.get 0) (i32.const 1))) (i32.const 0)))
            (else (call $call (i32.const 0) (i32.const 25) (i32.const 100) (i32.const 5)))))
        (func (export "nest") (param i32) (result i32)
          (if (i32.eqz (local.get 0)) (then (return (i32.const 0))))
          (if (i32.eq (local.get 0) (i32.const 100)) (then unreachable))
          (i32.store (i32.const 21) (i32.sub (local.get 0) (i32.const 1)))
          (drop (call $deep (i32.const 10000)))
          (i32.add (i32.load (i32.const 101)) (local.get 0)))"#
    ));
    assert_eq!(call(&program, "nest", &[16]).unwrap(), [136]);
    assert_fails(call(&program, "nest", &[103]), Trapped, "unreachable");
}
