//! What one call may use.

use super::*;
use ErrorCode::*;

fn with_pages(pages: usize, module: &str) -> Program {
    try_load(&SANDBOX, module, &Limits { max_memory: pages << 16, ..Limits::default() }).unwrap()
}

#[test]
fn memories_share_one_limit_and_growth_past_it_fails_as_wasm_says() {
    let program = with_pages(
        5,
        r#"(memory 1) (memory 1)
        (func (export "grow") (param i32 i32) (result i32 i32) (memory.grow 0 (local.get 0)) (memory.grow 1 (local.get 1)))
        (func (export "hog") (loop (br_if 0 (i32.ne (memory.grow (i32.const 1)) (i32.const -1)))) unreachable)
        (func (export "trap") unreachable)"#,
    );
    assert_eq!(call(&program, "grow", &[2, 1]).unwrap(), [1, 1]);
    assert_eq!(call(&program, "grow", &[2, 2]).unwrap(), [1, -1]);
    assert_fails(call(&program, "hog", &[]), LimitExceeded, "more than its 320 KiB of memory");
    assert_eq!(call(&program, "grow", &[4, -1]).unwrap(), [-1, -1]);
    assert_fails(call(&program, "trap", &[]), Trapped, "unreachable");
}

#[test]
fn the_last_byte_within_the_limit_can_be_written() {
    let module = r#"(memory 1024) (func (export "f") (param i32) (i32.store8 (local.get 0) (i32.const 1))
        (memory.fill (i32.const 0x4000000) (i32.const 0) (i32.const 0)))"#;
    let program = load(module);
    call(&program, "f", &[0x3ff_ffff]).unwrap();
    for address in [0x400_0000, 0x800_0000, -1] {
        assert_fails(call(&program, "f", &[address]), Trapped, "out of bounds memory access");
    }
}

#[test]
fn the_collected_heap_and_tables_are_bounded() {
    let program = with_pages(
        16,
        r#"(type $bytes (array i8)) (table 1 funcref)
        (func (export "one") (param i32) (drop (array.new_default $bytes (local.get 0))))
        (func (export "many") (loop (drop (array.new_default $bytes (i32.const 1000))) (br 0)))
        (func (export "table") (param i32) (result i32) (table.grow (ref.null func) (local.get 0)))"#,
    );
    (0..5).for_each(|_| _ = call(&program, "one", &[400_000]).unwrap());
    assert_fails(call(&program, "one", &[2_000_000]), LimitExceeded, "memory");
    assert_fails(call(&program, "one", &[-1]), LimitExceeded, "memory");
    assert_fails(call(&program, "many", &[]), LimitExceeded, "memory");
    assert_eq!(call(&program, "table", &[999_999]).unwrap(), [1]);
    assert_eq!(call(&program, "table", &[1_000_000]).unwrap(), [-1]);
}

#[test]
fn the_stack_is_bounded() {
    let program = load(r#"(func $f (export "f") (param i32) (if (local.get 0) (then (call $f (local.get 0)))))"#);
    assert_fails(call(&program, "f", &[1]), LimitExceeded, "1024 KiB of stack in `f`");
    call(&program, "f", &[0]).unwrap();
    let on_small_stack = || assert_fails(call(&program, "f", &[1]), LimitExceeded, "stack");
    std::thread::scope(|scope| {
        _ = std::thread::Builder::new().stack_size(256 << 10).spawn_scoped(scope, on_small_stack).unwrap()
    });
}

#[test]
fn time_runs_out_in_loops_tail_calls_and_imports() {
    let slow = "(call $set (i32.const 0) (i32.const 4000000))".repeat(5000);
    let program = load(&format!(
        r#"(import "field" "set:blob" (func $set (param i32 i32))) (memory 64) {}
        (func (export "loop") (loop (br 0))) (func $tail (export "tail") (return_call $tail)) (func (export "straight") {slow})"#,
        manifest(&[r#"{"field":"blob","type":"bytes"}"#])
    ));
    for name in ["loop", "tail", "straight"] {
        let mut world = Fake::new(&program);
        world.ticks_left = 8;
        assert_fails(run(&program, &mut world, name, &[]), LimitExceeded, "out of time");
    }
}

#[test]
fn output_is_bounded() {
    let program = load(&format!(
        r#"(import "commutant" "result" (func $result (param i32 i32))) (import "commutant" "log" (func $log (param i32 i32)))
        (import "commutant" "random" (func $random (param i32 i32))) (memory 65) {}
        (func (export "result") (param i32) (call $result (i32.const 0) (local.get 0)))
        (func (export "random") (param i32) (call $random (i32.const 0) (local.get 0)))
        (func (export "log") (param $bytes i32) (param $lines i32)
          (loop (call $log (i32.const 0) (local.get $bytes)) (br_if 0 (local.tee $lines (i32.sub (local.get $lines) (i32.const 1))))))"#,
        manifest(&[r#"{"op":"result","result":"bytes"}"#, r#"{"op":"random"}"#, r#"{"op":"log"}"#])
    ));
    assert_eq!(call(&program, "result", &[4 << 20]).unwrap(), [4 << 20]);
    assert_fails(call(&program, "result", &[(4 << 20) + 1]), LimitExceeded, "the result has 4194305 bytes");
    assert_fails(call(&program, "random", &[(4 << 20) + 1]), LimitExceeded, "random bytes");
    for (bytes, lines, logged) in [(1023, 100, 64), (0, 70_000, 65_536), (1 << 20, 2, 1)] {
        let mut world = Fake::new(&program);
        run(&program, &mut world, "log", &[bytes.into(), lines.into()]).unwrap();
        assert_eq!(world.log.pop().unwrap(), "(output past 64 KiB was dropped)");
        assert!(world.log.len() == logged && world.log.concat().len() <= 64 << 10);
    }
}
