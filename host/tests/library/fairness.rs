//! The work of one space does not stop another, and a time limit counts only a call's own running.
//!
//! One thread starts all the work of a test, as one thread of a server might. So work that kept it would stop the rest.

use crate::agent::{self, FOREVER, LONG, packed, rings, schedule};
use crate::common::*;
use commutant::{Call, Control, DeployOptions, ErrorCode, Limits, Result, Space, Wait};
use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::time::Duration;

type Running<'a> = Pin<Box<dyn Future<Output = Result<()>> + 'a>>;

fn cores() -> usize {
    std::thread::available_parallelism().unwrap().get()
}

/// Starts work that takes at least seconds, and asserts that it gives the thread back.
fn start<'a, T>(work: impl Future<Output = Result<T>> + 'a) -> Running<'a> {
    let mut running: Running<'a> = Box::pin(async { work.await.map(drop) });
    // A busy space's work first lets other tasks go ahead.
    (0..2).for_each(|_| assert_goes_on(&mut running));
    running
}

#[track_caller]
fn assert_goes_on(running: &mut Running<'_>) {
    let polled = poll_once(running.as_mut());
    assert!(polled.is_pending(), "it ended with {polled:?}");
}

/// Deploys the agent as `ty`, with a time limit of its own.
fn deploy_limited(space: &Space, ty: &str, op_timeout: Duration) {
    let mut limits = Limits::default();
    limits.op_timeout = op_timeout;
    space.deploy_with(ty, agent::module(), &DeployOptions::default().limits(limits)).wait().unwrap();
}

#[test]
fn long_work_of_any_form_lets_another_space_go_first() {
    let (runtime, busy) = agent::start(builder(Control::Dynamic));
    let other = agent::space(&runtime, "other");
    // Each of these calls is shorter than a tick.
    let brief = LONG / 40;
    let many = |op| Vec::from_iter((0..10_000).map(|n| Call::new("agent", n.to_string(), op, [brief])));
    let nested = vec![packed(&["agent", "b", "ring_and_burn"], &[brief]), 9_999i64.into()];
    let forms = [
        many("ring_and_burn"),
        many("burn"),
        vec![Call::new("agent", "a", "repeat", nested)],
        vec![Call::new("agent", "a", "burn", [FOREVER])],
    ];
    for calls in &forms {
        let mut running = [start(busy.transact(calls)), start(busy.transact(calls))];
        other.call("agent", "a", "ring", ()).wait().unwrap();
        other.call("agent", "a", "ring_and_burn", [LONG]).wait().unwrap();
        running.iter_mut().for_each(assert_goes_on);
    }
    assert_eq!((rings(&other, "a"), images(&busy), busy.locks()), (8, vec![], vec![]));
}

#[test]
fn timers_that_never_end_stop_no_other_timer() {
    let (runtime, busy) = agent::start(builder(Control::Dynamic));
    let other = agent::space(&runtime, "other");
    let names: Vec<String> = (0..4 * cores()).map(|n| n.to_string()).collect();
    let endless = names.iter().map(|name| schedule(name, 0, ["endless", "", name, "burn"], &[FOREVER]));
    busy.transact(&endless.collect::<Vec<_>>()).wait().unwrap();
    eventually(|| busy.locks().len() == names.len());
    for space in [&other, &busy] {
        space.execute(&schedule("a", 0, ["bell", "", "a", "ring"], &[])).wait().unwrap();
        eventually(|| rings(space, "a") == 1);
    }
    for name in &names {
        busy.cancel_timer("agent", name, "endless").wait().unwrap();
    }
    assert_eq!((busy.timers(1).wait().unwrap(), busy.locks()), (vec![], vec![]));
}

/// `work(laps)` tells the host of each lap, which takes a small part of a tick.
const LAPS: &str = r#"(module
  (import "host" "lap" (func $lap (param i32 i32 i32 i32) (result i32)))
  (memory (export "memory") 1)
  (func (export "work") (param $laps i64) (local $turns i32)
    (loop
      (local.set $turns (i32.const 200000))
      (loop (br_if 0 (local.tee $turns (i32.sub (local.get $turns) (i32.const 1)))))
      (drop (call $lap (i32.const 0) (i32.const 0) (i32.const 0) (i32.const 0)))
      (br_if 0 (i64.ne (local.tee $laps (i64.sub (local.get $laps) (i64.const 1))) (i64.const 0))))))"#;

#[test]
fn spaces_share_the_cores_however_many_calls_each_has() {
    const OWN_LAPS: usize = 1000;
    // The laps of the crowd, and what that count was at each lap of the lone call.
    let (crowd_laps, marks) = (Arc::new(AtomicUsize::new(0)), Arc::new(parking_lot::Mutex::new(Vec::new())));
    let marking = marks.clone();
    let runtime = builder(Control::Dynamic).host_function("lap", move |call, _| {
        match call.id() {
            "lone" => marking.lock().push(crowd_laps.load(SeqCst)),
            _ => _ = crowd_laps.fetch_add(1, SeqCst),
        }
        Ok(Vec::new())
    });
    let runtime = runtime.in_memory().unwrap();
    let [crowded, other] = ["crowded", "other"].map(|name| runtime.space(name).wait().unwrap());
    for space in [&crowded, &other] {
        space.deploy_with("laps", LAPS, &DeployOptions::default().grant("lap")).wait().unwrap();
    }
    let mut crowd: Vec<_> = (0..50 * cores()).map(|_| start(crowded.call("laps", "a", "work", [FOREVER]))).collect();
    other.call("laps", "lone", "work", [OWN_LAPS as i64]).wait().unwrap();
    crowd.iter_mut().for_each(assert_goes_on);
    // If calls took turns and not spaces, the crowd would make 50 laps on each core for each of the lone call's.
    let marks = marks.lock().clone();
    let meanwhile = marks[OWN_LAPS - 1] - marks[0];
    assert!(meanwhile < 10 * cores() * OWN_LAPS, "the crowd made {meanwhile} laps");
}

#[test]
fn a_wait_for_a_core_does_not_count_towards_the_time_limit() {
    let (_runtime, space) = agent::start(builder(Control::Dynamic));
    deploy_limited(&space, "limited", Duration::from_millis(400));
    let mut crowd: Vec<_> = (0..50 * cores()).map(|_| start(space.call("agent", "a", "burn", [FOREVER]))).collect();
    space.call("limited", "a", "burn", [LONG]).wait().unwrap();
    crowd.iter_mut().for_each(assert_goes_on);
    drop(crowd);
    fails(space.call("limited", "a", "burn", [FOREVER]).wait(), ErrorCode::LimitExceeded, "time limit of 400ms");
}

#[test]
fn nor_does_a_wait_for_a_lock() {
    let (limit, (_runtime, space)) = (Duration::from_millis(400), agent::start(builder(Control::Dynamic)));
    deploy_limited(&space, "limited", limit);
    let mut holder = space.begin();
    holder.on("set_x", &[1]).wait().unwrap();
    let around = vec![packed(&["cell", "a", "bump_x"], &[1]), LONG.into()];
    let waiter = blocks(&space, space.call("limited", "a", "burn_around", around));
    std::thread::sleep(limit);
    holder.commit().wait().unwrap();
    waiter.wait().unwrap();
    assert_eq!(space.on("get_x", &[]).wait().unwrap(), [2]);
}

#[test]
fn nor_do_the_calls_before_it_or_the_one_that_made_it() {
    let (_runtime, space) = agent::start(builder(Control::Dynamic));
    deploy_limited(&space, "limited", Duration::from_millis(100));
    let brief = LONG / 8;
    space.transact(&vec![Call::new("limited", "a", "burn", [brief]); 100]).wait().unwrap();
    space
        .call("agent", "a", "repeat", vec![packed(&["limited", "a", "burn"], &[brief]), 100i64.into()])
        .wait()
        .unwrap();

    // The calls that it makes do count, and a call that another makes has its own limit too.
    let callees = vec![packed(&["agent", "b", "burn"], &[brief]), 9_999i64.into()];
    fails(space.call("limited", "a", "repeat", callees).wait(), ErrorCode::LimitExceeded, "time limit of 100ms");
    let endless = [packed(&["limited", "a", "burn"], &[FOREVER])];
    fails(space.call("agent", "a", "forward", endless).wait(), ErrorCode::LimitExceeded, "time limit of 100ms");
}
