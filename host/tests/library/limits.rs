//! The limits on what an application passes in, and on what its host functions are given, at each and one past it.

use crate::common::*;
use commutant::{Call, Control, DeployOptions, ErrorCode, Result, Wait};

/// `pass(n)` gives the host function `n` values: two zero bytes are a packed `false`.
const TAKER: &str = r#"(module
  (import "host" "ignore" (func $ignore (param i32 i32 i32 i32) (result i32)))
  (memory 1)
  (func (export "noop"))
  (func (export "take") (param i32))
  (func (export "pass") (param i32)
    (drop (call $ignore (i32.const 0) (i32.shl (local.get 0) (i32.const 1)) (i32.const 0) (i32.const 0)))))"#;

#[track_caller]
fn edge<T>(limit: usize, code: ErrorCode, attempt: impl Fn(usize) -> Result<T>) {
    attempt(limit).unwrap();
    fails(attempt(limit + 1).map(drop), code, &limit.to_string());
}

#[test]
fn each_limit_admits_what_is_at_it_and_names_itself_past_it() {
    use ErrorCode::{InvalidRequest, LimitExceeded, TooLarge};
    let runtime = builder(Control::Dynamic).host_function("ignore", |_, _| Ok(Vec::new())).in_memory().unwrap();
    let space = default_space(&runtime);
    let manifest = [r#"{"op":"noop"}"#, r#"{"op":"pass"}"#, r#"{"op":"take","params":[{"name":"s","type":"string"}]}"#];
    space.deploy_with("t", with_manifest(TAKER, &manifest), &DeployOptions::default().grant("ignore")).wait().unwrap();
    let (text, noops) = (|n| "x".repeat(n), |n| vec![Call::new("t", "a", "noop", ()); n]);

    edge(128, InvalidRequest, |n| runtime.space(&text(n)).wait());
    edge(128, InvalidRequest, |n| space.deploy(&text(n), "(module)").wait());
    edge(512, InvalidRequest, |n| space.call("t", &text(n), "noop", ()).wait());
    edge(256, InvalidRequest, |n| space.transact_once(&text(n), &noops(1)).wait());
    edge(4 << 20, TooLarge, |n| space.call("t", "a", "take", (text(n),)).wait());
    edge(10_000, LimitExceeded, |n| space.transact(&noops(n)).wait());
    edge(1024, LimitExceeded, |n| space.call("t", "a", "pass", (n as i32,)).wait());
    edge(32 << 20, TooLarge, |n| {
        // One custom section with no name, whose size takes four bytes.
        let size = [0, 7, 14, 21].map(|shift| ((n - 13) >> shift) as u8 & 127 | if shift < 21 { 128 } else { 0 });
        space.deploy("large", [&b"\0asm\x01\0\0\0\0"[..], &size, &vec![0; n - 13]].concat()).wait()
    });
}
