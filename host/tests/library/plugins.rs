//! The library as a plugin host: grants, effects, limits for each plugin, and callers' rights.

use crate::common::*;
use commutant::{
    Call, Caller, Control, DeployOptions, Error, ErrorCode, Limits, Mode, Page, Scope, Space, Value, Wait,
};
use parking_lot::Mutex;
use std::sync::Arc;
use std::time::Duration;

/// `send(n)` passes `n` to the host function `mail` and returns its answer. `roll` returns random bits.
const MAILER: &str = r#"(module
  (import "host" "mail" (func $mail (param i32 i32 i32 i32) (result i32)))
  (import "commutant" "random" (func $random (param i32 i32)))
  (import "commutant" "log" (func $log (param i32 i32)))
  (memory (export "memory") 1) (data (i32.const 0) "\03") (data (i32.const 32) "rolled")
  (func (export "send") (param i64) (result i64)
    (i64.store (i32.const 1) (local.get 0))
    (drop (call $mail (i32.const 0) (i32.const 9) (i32.const 16) (i32.const 9)))
    (i64.load (i32.const 17)))
  (func (export "roll") (result i64)
    (call $log (i32.const 32) (i32.const 6))
    (call $random (i32.const 0) (i32.const 8))
    (i64.load (i32.const 0)))
  (func (export "spin") (loop (br 0))))"#;

fn host() -> (Space, Arc<Mutex<Vec<i64>>>) {
    let sent = Arc::new(Mutex::new(Vec::new()));
    let outbox = sent.clone();
    let runtime = builder(Control::Dynamic).host_function("mail", move |call, args| match *args {
        [Value::I64(0)] => panic!("a fault in the host"),
        [Value::I64(n)] if n > 0 => {
            let outbox = outbox.clone();
            call.after_commit(move || outbox.lock().push(n));
            Ok(vec![(n * 2).into()])
        }
        _ => Err(Error::new(ErrorCode::Rejected, format!("{} may not send that", call.ty()))),
    });
    (default_space(&runtime.in_memory().unwrap()), sent)
}

fn granted() -> DeployOptions {
    DeployOptions::default().grant("mail")
}

#[test]
fn an_import_needs_a_grant_and_its_effects_need_a_commit() {
    let (space, sent) = host();
    fails(space.deploy("cell", MAILER).wait(), ErrorCode::InvalidModule, "host.mail was not granted");
    fails(space.deploy_with("cell", MAILER, &granted().grant("post")).wait(), ErrorCode::InvalidRequest, "post");
    space.deploy_with("cell", MAILER, &granted()).wait().unwrap();
    assert_eq!(space.on("send", &[1]).wait().unwrap(), [2]);
    fails(
        space.transact(&[2, -1].map(|n| Call::new("cell", "a", "send", [n]))).wait(),
        ErrorCode::Rejected,
        "cell may not",
    );
    fails(space.on("send", &[0]).wait(), ErrorCode::Trapped, "mail panicked");
    let (mut kept, mut dropped) = (space.begin(), space.begin());
    kept.on("send", &[3]).wait().unwrap();
    dropped.on("send", &[4]).wait().unwrap();
    assert_eq!(*sent.lock(), [1]);
    dropped.abort();
    kept.commit().wait().unwrap();
    assert_eq!(*sent.lock(), [1, 3]);
}

#[test]
fn a_plugin_has_its_own_limits_its_own_random_numbers_and_a_log() {
    let (space, _) = host();
    let mut limits = Limits::default();
    limits.op_timeout = Duration::from_millis(200);
    space.deploy_with("cell", MAILER, &granted().limits(limits.clone())).wait().unwrap();
    fails(space.on("spin", &[]).wait(), ErrorCode::LimitExceeded, "200ms");
    let rolls = space.transact(&[(); 2].map(|()| Call::new("cell", "a", "roll", ()))).wait().unwrap();
    assert!(rolls[0] != rolls[1] && numbers(&rolls[0]) != space.on("roll", &[]).wait().unwrap());
    assert_eq!(space.guest_logs(2).iter().map(|line| (line.number, &*line.text)).collect::<Vec<_>>(), [(3, "rolled")]);
    limits.max_memory = 1000;
    assert!(
        space.deploy_with("cell", MAILER, &granted().limits(limits)).wait().unwrap_err().message().contains("memory")
    );
}

fn scoped(space: &Space, scope: serde_json::Value) -> Space {
    space.with_caller(Caller::new("guest", vec![serde_json::from_value::<Scope>(scope).unwrap()]))
}

#[test]
fn an_access_vector_bounds_calls_reads_the_log_and_the_locks() {
    let space = cells(Control::Dynamic);
    let guest = scoped(&space, serde_json::json!({"access": {"x": "add", "y": "read"}}));
    guest.on("add_x", &[1]).wait().unwrap();
    space.on("set_y", &[2]).wait().unwrap();
    fails(guest.on("get_x", &[]).wait(), ErrorCode::Forbidden, "needs read on field x");
    fails(guest.get_fields("cell", "a", &["x"]).wait(), ErrorCode::Forbidden, "field x");
    fails(guest.entries("cell", "a", "m", &Page::default()).wait(), ErrorCode::Forbidden, "field m");
    fails(guest.delete("cell", "a").wait(), ErrorCode::Forbidden, "delete");
    fails(guest.deploy("cell", CELL).wait(), ErrorCode::Forbidden, "deploy");
    assert_eq!(serde_json::to_string(&guest.get("cell", "a").wait().unwrap()).unwrap(), r#"{"y":2}"#);
    assert_eq!(images(&guest), ["a.y 0>2"]);
    let mut txn = space.begin();
    txn.on("put", &[1, 1]).wait().unwrap();
    assert_eq!(guest.locks(), []);
    txn.on("set_y", &[1]).wait().unwrap();
    let lock = &guest.locks()[0].holders[0];
    assert_eq!((lock.fields.iter().collect::<Vec<_>>(), lock.keys.len()), (vec![("y", &Mode::Write)], 0));
}

#[test]
fn a_call_between_objects_cannot_widen_a_scope() {
    let space = cells(Control::Dynamic);
    space.transact(&["a", "b"].map(|id| Call::new("cell", id, "set_x", [5]))).wait().unwrap();
    let guest = scoped(&space, serde_json::json!({"id": "a*"}));
    fails(guest.on("give", &[98, 1]).wait(), ErrorCode::Forbidden, r#"cell "b""#);
    assert_eq!(guest.objects("cell", &Page::default()).wait().unwrap().ids, ["a"]);
    let guest = scoped(&space, serde_json::json!({"operations": ["give"]}));
    fails(guest.on("give", &[98, 1]).wait(), ErrorCode::Forbidden, "add_x");
    fails(guest.get("cell", "a").wait(), ErrorCode::Forbidden, "read");
}

#[test]
fn a_space_that_fills_its_room_for_instances_leaves_some_for_another() {
    let module = r#"(module (@custom "commutant" "{\"locking\":\"access\"}") (memory 1000)
      (global $n (export "n") (mut i64) (i64.const 0)) (func (export "set") (global.set $n (i64.const 1))))"#;
    let runtime = builder(Control::Dynamic).in_memory().unwrap();
    let [greedy, other] = ["greedy", "other"].map(|name| runtime.space(name).wait().unwrap());
    [&greedy, &other].iter().for_each(|space| drop(space.deploy("cell", module).wait().unwrap()));
    let mut holder = greedy.begin();
    holder.on("set", &[]).wait().unwrap();
    let mut suspended = Vec::new();
    let refusal =
        (0..1000).find_map(|_| advance(&greedy, greedy.on("set", &[])).map_err(|call| suspended.push(call)).ok());
    fails(refusal.unwrap(), ErrorCode::Overloaded, "one space");
    other.on("set", &[]).wait().unwrap();
}
