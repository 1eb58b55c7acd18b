//! Timers and the expiry of keys share one queue, in which each waits or fails alone.

use crate::agent::{self, FOREVER, LONG, now, rings, schedule};
use crate::common::*;
use crate::ways::taken;
use commutant::{Backup, Builder, Call, Caller, Control, DeployOptions, ErrorCode, Runtime, Space, Timer, Wait};
use std::time::Duration;

/// More timers than can be starting at one time.
const MANY: usize = 300;
/// As many as may wait at one time.
const WAITING_PLACES: usize = 2048;
const NEVER: i64 = i64::MAX;

fn with_brief_keys(control: Control) -> Builder {
    builder(control).idempotency_ttl(Duration::from_millis(20))
}

fn timers(space: &Space) -> Vec<Timer> {
    space.timers(100_000).wait().unwrap()
}

/// Has each of `count` agents set a timer for a call.
fn set_many(space: &Space, count: usize, at: i64, [ty, id, op]: [&str; 3], numbers: &[i64]) {
    let calls = (0..count).map(|n| schedule(&n.to_string(), at, ["bell", ty, id, op], numbers));
    space.transact(&calls.collect::<Vec<_>>()).wait().unwrap();
}

/// How many keys the store has.
fn stored_keys(runtime: &Runtime) -> u64 {
    let (mut backup, mut file) = (runtime.backup().wait().unwrap(), Vec::new());
    while let Some(bytes) = backup.next().wait().unwrap() {
        file.extend(bytes);
    }
    Backup::verify(&file[..]).unwrap().keys
}

/// Asserts that a new timer fires, and that a new idempotency key leaves the store.
fn assert_other_work_is_done(runtime: &Runtime, space: &Space) {
    space.execute(&schedule("free", now(), ["bell", "", "free", "ring"], &[])).wait().unwrap();
    eventually(|| rings(space, "free") == 1);
    let before = stored_keys(runtime);
    space.transact_once("key", &[Call::new("agent", "free", "ring", ())]).wait().unwrap();
    eventually(|| stored_keys(runtime) == before);
}

#[test]
fn timers_that_wait_for_a_lock_say_so_and_stop_nothing_else() {
    for &control in Control::ALL {
        let (runtime, space) = agent::start(with_brief_keys(control));
        let mut holder = space.begin();
        holder.on("set_x", &[1000]).wait().unwrap();
        set_many(&space, MANY, 0, ["cell", "a", "bump_x"], &[1]);
        eventually(|| timers(&space).iter().filter(|timer| timer.waiting.is_some()).count() == MANY);
        assert_other_work_is_done(&runtime, &space);
        for timer in timers(&space) {
            assert!(timer.waiting.as_ref().unwrap().contains(r#" of cell "a", behind "#), "{timer:?}");
            assert_eq!((timer.attempts, timer.error), (0, None));
        }
        holder.commit().wait().unwrap();
        eventually(|| timers(&space).is_empty());
        assert_eq!(space.on("get_x", &[]).wait().unwrap(), [1000 + MANY as i64], "under {control}");
    }
}

#[test]
fn timers_that_find_no_place_to_wait_are_put_off_and_say_why() {
    let (runtime, space) = agent::start(with_brief_keys(Control::Dynamic));
    let mut holder = space.begin();
    holder.on("set_x", &[0]).wait().unwrap();
    set_many(&space, WAITING_PLACES + MANY, 0, ["cell", "a", "bump_x"], &[1]);
    eventually(|| timers(&space).iter().all(|timer| timer.waiting.is_some() || timer.attempts > 0));
    let errors: Vec<String> = timers(&space).into_iter().filter_map(|timer| timer.error).collect();
    assert!(errors.len() >= MANY && errors.iter().all(|error| error.contains("2048 timers")), "{errors:?}");
    assert_other_work_is_done(&runtime, &space);

    // So is one that runs long, but not those that are slow only because they share the cores.
    let busy = (0..100).map(|n| schedule(&n.to_string(), 0, ["busy", "", "z", "burn"], &[LONG / 8]));
    space.transact(&busy.collect::<Vec<_>>()).wait().unwrap();
    let errors_of = |name| Vec::from_iter(timers(&space).into_iter().filter(|t| t.name == name).map(|t| t.error));
    eventually(|| errors_of("busy").into_iter().inspect(|error| assert_eq!(*error, None)).count() == 0);
    space.execute(&schedule("a", 0, ["endless", "", "z", "burn"], &[FOREVER])).wait().unwrap();
    eventually(|| errors_of("endless")[0].as_ref().is_some_and(|error| error.contains("it would run long")));
    space.cancel_timer("agent", "a", "endless").wait().unwrap();

    holder.abort();
    eventually(|| timers(&space).is_empty());
    assert_eq!(space.on("get_x", &[]).wait().unwrap(), [(WAITING_PLACES + MANY) as i64]);
}

#[test]
fn a_timer_whose_wait_times_out_says_for_what() {
    let (_runtime, space) = agent::start(builder(Control::Dynamic).lock_timeout(Duration::from_millis(50)));
    let mut holder = space.begin();
    holder.on("set_x", &[5]).wait().unwrap();
    set_many(&space, 1, 0, ["cell", "a", "bump_x"], &[1]);
    eventually(|| timers(&space)[0].attempts > 0);
    assert!(timers(&space)[0].error.as_ref().unwrap().contains(r#"waiting for x of cell "a", behind set_x"#));
    holder.commit().wait().unwrap();
    eventually(|| space.on("get_x", &[]).wait().unwrap() == [6]);
}

#[test]
fn timers_whose_type_cannot_load_say_so_and_stop_nothing_else() {
    let folder = tempfile::tempdir().unwrap();
    let import = r#"(module (import "host" "gone" (func (param i32 i32 i32 i32) (result i32)))"#;
    let needy = agent::module().replacen("(module", import, 1);
    let runtime = builder(Control::Dynamic).host_function("gone", |_, _| Ok(Vec::new())).open(folder.path()).unwrap();
    let space = agent::space(&runtime, "default");
    space.deploy_with("needy", needy, &DeployOptions::default().grant("gone")).wait().unwrap();
    // Some belong to that type and some only call it. They fail while it is broken, so none is done before the restart.
    space.call("needy", "a", "break", [1]).wait().unwrap();
    set_many(&space, MANY, 0, ["needy", "a", "ring"], &[]);
    let own = |n: usize| vec![agent::packed(&[&n.to_string(), "", "a", "ring"], &[]), 0i64.into()];
    space.transact(&Vec::from_iter((0..MANY).map(|n| Call::new("needy", "a", "schedule", own(n))))).wait().unwrap();
    runtime.close().wait().unwrap();

    let runtime = with_brief_keys(Control::Dynamic).open(folder.path()).unwrap();
    let space = default_space(&runtime);
    let says_so = |timer: &&Timer| timer.error.as_ref().is_some_and(|error| error.contains("needy cannot be loaded"));
    eventually(|| timers(&space).iter().filter(says_so).count() == 2 * MANY);
    assert_other_work_is_done(&runtime, &space);
    space.cancel_timer("needy", "a", "0").wait().unwrap();
    space.deploy("needy", agent::module()).wait().unwrap();
    space.call("needy", "a", "break", [0]).wait().unwrap();
    eventually(|| timers(&space).is_empty());
    assert_eq!(space.get("needy", "a").wait().unwrap()["count"], (2 * MANY as i64 - 1).into());
}

#[test]
fn any_name_that_a_timer_can_have_can_be_cancelled() {
    let (_runtime, space) = agent::start(builder(Control::Dynamic));
    let set = |name: &str| space.execute(&schedule("a", NEVER, [name, "", "a", "ring"], &[])).wait();
    let cancel = |name: &str| space.call("agent", "a", "cancel", [name]).wait();
    for name in [String::new(), "x".repeat(600), "x".repeat(1024), "é".repeat(512), "\0".repeat(1024)] {
        set(&name).unwrap();
        assert_eq!(timers(&space)[0].name, name);
        cancel(&name).unwrap();
        assert_eq!(timers(&space), []);
        set(&name).unwrap();
        space.cancel_timer("agent", "a", &name).wait().unwrap();
        assert_eq!(timers(&space), []);
    }
    let too_long = "x".repeat(1025);
    fails(set(&too_long), ErrorCode::LimitExceeded, "1024");
    fails(cancel(&too_long), ErrorCode::LimitExceeded, "1024");
}

#[test]
fn an_operator_cancels_a_timer_even_while_it_waits() {
    for &control in Control::ALL {
        let (_runtime, space) = agent::start(builder(control));
        let mut holder = space.begin();
        holder.on("set_x", &[5]).wait().unwrap();
        set_many(&space, 2, 0, ["cell", "a", "bump_x"], &[1]);
        eventually(|| timers(&space).iter().all(|timer| timer.waiting.is_some()));
        space.cancel_timer("agent", "0", "bell").wait().unwrap();
        fails(space.cancel_timer("agent", "0", "bell").wait(), ErrorCode::NotFound, r#"has no timer "bell""#);
        // These are cancelled at about the moment at which they start.
        for pause in 0..100 {
            set_many(&space, 1, 0, ["cell", "a", "bump_x"], &[1]);
            std::thread::sleep(Duration::from_micros(5 * pause));
            space.cancel_timer("agent", "0", "bell").wait().unwrap();
        }
        holder.commit().wait().unwrap();
        eventually(|| timers(&space).is_empty());
        assert_eq!(space.on("get_x", &[]).wait().unwrap(), [6], "under {control}");
    }
}

#[test]
fn an_operator_retries_only_a_timer_that_has_failed() {
    let (_runtime, space) = agent::start(builder(Control::Dynamic));
    let retry = |name| space.retry_timer("agent", "a", name).wait();
    space.call("agent", "a", "break", [1]).wait().unwrap();
    space.execute(&schedule("a", NEVER, ["later", "", "a", "ring"], &[])).wait().unwrap();
    space.execute(&schedule("a", 0, ["bell", "", "a", "ring"], &[])).wait().unwrap();
    fails(retry("later"), ErrorCode::InvalidRequest, "has not failed");
    fails(retry("other"), ErrorCode::NotFound, "has no timer");
    // The pause doubles each time, so without the retries this would take an hour.
    for attempts in 1..=12 {
        eventually(|| timers(&space)[0].attempts >= attempts);
        retry("bell").unwrap();
    }
    eventually(|| timers(&space)[0].at > now() + PATIENCE.as_micros() as i64);
    space.call("agent", "a", "break", [0]).wait().unwrap();
    retry("bell").unwrap();
    eventually(|| timers(&space).len() == 1);
    assert_eq!((rings(&space, "a"), timers(&space)[0].at), (1, NEVER));
}

#[test]
fn managing_a_timer_takes_the_rights_to_deploy_and_to_write_its_objects_timers() {
    let (_runtime, space) = agent::start(builder(Control::Dynamic));
    set_many(&space, 1, NEVER, ["", "a", "ring"], &[]);
    let guest = space.with_caller(Caller::new("guest", vec![Default::default()]));
    fails(guest.cancel_timer("agent", "0", "bell").wait(), ErrorCode::Forbidden, "right to deploy");
    let scoped = |scope: &str| {
        let mut operator = Caller::new("operator", vec![serde_json::from_str(scope).unwrap()]);
        operator.deploy = true;
        space.with_caller(operator)
    };
    for scope in [r#"{"id":"1"}"#, r#"{"operations":["cancel"]}"#, r#"{"access":{"_timers":"read"}}"#] {
        fails(scoped(scope).cancel_timer("agent", "0", "bell").wait(), ErrorCode::Forbidden, "timers");
        fails(scoped(scope).retry_timer("agent", "0", "bell").wait(), ErrorCode::Forbidden, "timers");
    }
    scoped(r#"{"id":"0","access":{"_timers":"write"}}"#).cancel_timer("agent", "0", "bell").wait().unwrap();
    assert_eq!(timers(&space), []);
}

#[test]
fn the_timers_of_a_deleted_object_and_of_a_removed_type_leave_the_store() {
    let folder = tempfile::tempdir().unwrap();
    let open = || builder(Control::Dynamic).open(folder.path()).unwrap();
    let timer = |id, n: usize| schedule(id, NEVER - n as i64, [&n.to_string(), "", "a", "ring"], &[]);
    let set = |space: &Space, id| space.transact(&Vec::from_iter((0..MANY).map(|n| timer(id, n)))).wait().unwrap();
    let runtime = open();
    let space = agent::space(&runtime, "default");
    let empty = stored_keys(&runtime);
    set(&space, "stored");
    runtime.close().wait().unwrap();

    let runtime = open();
    let space = default_space(&runtime);
    set(&space, "cached");
    for id in ["stored", "cached"] {
        space.delete("agent", id).wait().unwrap();
    }
    assert_eq!(stored_keys(&runtime), empty);

    // Of the timers that one transaction sets around a deletion, only the later one stays.
    set(&space, "a");
    let mut txn = space.begin();
    txn.execute(&timer("a", MANY)).wait().unwrap();
    txn.delete("agent", "a").wait().unwrap();
    txn.execute(&timer("a", 7)).wait().unwrap();
    txn.commit().wait().unwrap();
    assert_eq!(Vec::from_iter(timers(&space).iter().map(|timer| &*timer.name)), ["7"]);
    space.cancel_timer("agent", "a", "7").wait().unwrap();
    assert_eq!(stored_keys(&runtime), empty);

    set(&space, "a");
    space.remove_type("agent").wait().unwrap();
    assert_eq!(timers(&space), []);
    // The module has gone too.
    eventually(|| stored_keys(&runtime) == empty - 1);
}

#[test]
fn timers_behind_a_one_shot_transaction_that_waits_stop_nothing_else() {
    let (runtime, space) = agent::start(with_brief_keys(Control::Dynamic));
    let mut holder = space.begin();
    holder.call("cell", "b", "set_x", [0]).wait().unwrap();
    let both = ["a", "b"].map(|id| Call::new("cell", id, "bump_x", [1]));
    let one_shot = blocks(&space, space.transact(&both));
    set_many(&space, MANY, 0, ["cell", "a", "bump_x"], &[1]);
    assert_other_work_is_done(&runtime, &space);
    holder.abort();
    one_shot.wait().unwrap();
    eventually(|| space.on("get_x", &[]).wait().unwrap() == [MANY as i64 + 1]);
}

#[test]
fn a_backlog_on_one_object_is_worked_off_without_a_failure() {
    const TIMERS: usize = WAITING_PLACES + 4 * MANY;
    let (runtime, space) = agent::start(builder(Control::Dynamic));
    // The first runs long, so that a queue forms behind it.
    space.execute(&schedule("a", 0, ["first", "", "a", "ring_and_burn"], &[4 * LONG])).wait().unwrap();
    set_many(&space, TIMERS, 1, ["", "a", "ring_and_burn"], &[LONG / 20]);
    eventually(|| rings(&space, "a") > TIMERS as i128);
    // To put a timer off would take one more transaction, after the one that failed.
    let transactions = taken(&runtime, "locks") + taken(&runtime, "validation");
    assert!(transactions <= TIMERS as u64 + 3, "there were {transactions} transactions");
}
