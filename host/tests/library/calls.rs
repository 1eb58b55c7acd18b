//! Calls between objects, locking on access, and what happens to a transaction that waits.

use crate::common::*;
use commutant::{Args, Call, Control, ErrorCode, Locking, Mode, Space, Wait};
use std::time::Duration;

fn x(space: &Space, id: &str) -> i64 {
    space.call("cell", id, "get_x", ()).wait().unwrap().parse().unwrap()
}

#[test]
fn a_failure_anywhere_undoes_everything() {
    let space = cells(Control::Dynamic);
    space.on("set_x", &[5]).wait().unwrap();
    space.call("cell", "b", "set_x", [i64::MAX]).wait().unwrap();
    fails(space.on("give", &[98, 1]).wait(), ErrorCode::Rejected, "range of i64");
    fails(space.on("give", &[99, 6]).wait(), ErrorCode::Rejected, "solvent");
    space.on("give", &[99, 2]).wait().unwrap();
    assert_eq!(images(&space)[2..], ["a.x 5>3, c.x 0>2"]);
}

#[test]
fn depth_count_and_reentry_are_refused_by_name() {
    let space = cells(Control::Dynamic);
    space.on("relay", &[15]).wait().unwrap();
    fails(space.on("relay", &[16]).wait(), ErrorCode::LimitExceeded, "16 deep");
    fails(space.on("fan", &[10_000]).wait(), ErrorCode::LimitExceeded, "10000 calls");
    fails(space.on("give", &[97, 0]).wait(), ErrorCode::Rejected, "reentrant call of add_x");
    assert_eq!([x(&space, "a"), x(&space, "A"), x(&space, "z")], [1, 1, 0]);
}

#[test]
fn opposing_transfers_between_objects_never_fail() {
    for &control in Control::ALL {
        for module in [CELL, &lazy_cell()] {
            let space = &space_with(control, module);
            space.transact(&["a", "b"].map(|id| Call::new("cell", id, "set_x", [1000]))).wait().unwrap();
            std::thread::scope(|scope| {
                for (from, to) in [("a", 98), ("b", 97), ("a", 98), ("b", 97)] {
                    scope.spawn(move || {
                        (0..100).for_each(|_| drop(space.call("cell", from, "give", [to, 1]).wait().unwrap()))
                    });
                }
            });
            assert_eq!([x(space, "a"), x(space, "b")], [1000, 1000]);
        }
    }
}

#[test]
fn a_one_shot_victim_is_retried() {
    let space = cells(Control::Dynamic);
    let mut txn = space.begin();
    txn.call("cell", "b", "set_x", [1]).wait().unwrap();
    std::thread::sleep(Duration::from_millis(1));
    let transfer = blocks(&space, space.on("give", &[98, 5]));
    std::thread::scope(|scope| {
        scope.spawn(|| {
            txn.on("set_x", &[7]).wait().unwrap();
            txn.commit().wait().unwrap();
        });
        transfer.wait().unwrap();
    });
    assert_eq!([x(&space, "a"), x(&space, "b")], [2, 6]);
}

#[test]
fn a_type_that_locks_on_access_waits_only_for_what_it_touches() {
    let module = r#"(module
      (global $a (export "a") (mut i64) (i64.const 0)) (global $b (export "b") (mut i64) (i64.const 0))
      (func (export "bump") (param i32)
        (if (local.get 0) (then (global.set $a (i64.add (global.get $a) (i64.const 1))))
                          (else (global.set $b (i64.add (global.get $b) (i64.const 1)))))))"#;
    let lazy = with_manifest(module, &[r#"{"locking":"access"}"#]);
    for (control, module, waits) in
        [(Control::Dynamic, module, true), (Control::Dynamic, &lazy, false), (Control::Static, &lazy, true)]
    {
        let space = space_with(control, module);
        assert_eq!(space.describe("cell").wait().unwrap().locking == Locking::Access, module == lazy);
        let mut txn = space.begin();
        txn.on("bump", &[1]).wait().unwrap();
        if waits {
            drop(blocks(&space, space.on("bump", &[0])));
        } else {
            proceeds(&space, space.on("bump", &[0]));
            assert_eq!(space.locks()[0].holders[0].fields.iter().collect::<Vec<_>>(), [("a", &Mode::Write)]);
        }
        drop(blocks(&space, space.on("bump", &[1])));
    }
}

#[test]
fn a_dropped_call_leaves_no_lock() {
    let space = cells(Control::Dynamic);
    let mut spinning = Box::pin(space.on("spin", &[]));
    eventually(|| poll_once(spinning.as_mut()).is_pending() && !space.locks().is_empty());
    let mut txn = space.begin();
    txn.on("set_x", &[1]).wait().unwrap();
    drop(blocks(&space, txn.on("get_y", &[])));
    fails(txn.commit().wait(), ErrorCode::NotFound, "ended");
    drop(spinning);
    assert_eq!((space.locks(), images(&space)), (vec![], vec![]));
}

#[test]
fn the_waiter_past_the_limit_is_refused_and_the_others_get_their_turn() {
    let space = cells(Control::Dynamic);
    let mut holder = space.begin();
    holder.on("bump_x", &[1]).wait().unwrap();
    let mut waiting: Vec<_> = (0..10_000).map(|_| Box::pin(space.on("bump_x", &[1]))).collect();
    assert!(waiting.iter_mut().all(|call| poll_once(call.as_mut()).is_pending()));
    fails(space.on("bump_x", &[1]).wait(), ErrorCode::Overloaded, "10000 transactions");
    holder.commit().wait().unwrap();
    assert!(waiting.into_iter().map(|call| call.wait().unwrap()[0]).eq(2..=10_001));
}

#[test]
fn a_wait_times_out_and_is_reported() {
    let space = default_space(&builder(Control::Dynamic).lock_timeout(Duration::from_millis(20)).in_memory().unwrap());
    space.deploy("cell", CELL).wait().unwrap();
    let mut txn = space.begin();
    txn.on("set_x", &[1]).wait().unwrap();
    fails(space.begin().on("get_x", &[]).wait(), ErrorCode::LockTimeout, r#"x of cell "a", behind set_x"#);
    let row = &space.contention()[0];
    assert_eq!((&*row.field, &*row.waiter, &*row.holder, row.waits), ("x", "get_x", "set_x", 1));
}

#[test]
fn arguments_are_converted_exactly_or_refused_with_the_cause() {
    let space = cells(Control::Dynamic);
    let give = |text: &'static str| space.call("cell", "a", "give", Args::json(text)).wait();
    space.call("cell", "a", "set_x", Args::json(r#"["9007199254740993"]"#)).wait().unwrap();
    give(r#"{"amount": 0, "to": 98}"#).unwrap();
    assert_eq!(x(&space, "a"), 9007199254740993);
    for (text, words) in [
        ("[98]", "expected 2 arguments, found 1"),
        ("[98, 1.5]", "argument amount: expected i64"),
        ("[98, 9223372036854775808]", "out of range"),
        (r#"{"to": 98}"#, "amount is missing"),
        (r#"{"to": 98, "to": 98}"#, "twice"),
        (r#"{"too": 98}"#, "no parameter \"too\""),
        ("98", "an array"),
        ("[98, 1] x", "trailing"),
    ] {
        fails(give(text), ErrorCode::InvalidRequest, words);
    }
    fails(space.on("get_z", &[]).wait(), ErrorCode::NotFound, "did you mean get_");
    fails(space.call("cell", "..", "get_x", ()).wait(), ErrorCode::InvalidRequest, "an id");
}

#[test]
fn the_futures_run_on_tokio() {
    let space = cells(Control::Dynamic);
    tokio::runtime::Builder::new_multi_thread().build().unwrap().block_on(async {
        let bump = |space: Space| async move {
            let mut txn = space.begin();
            txn.call("cell", "a", "bump_x", [1]).await?;
            tokio::task::yield_now().await;
            txn.commit().await
        };
        for task in (0..200).map(|_| tokio::spawn(bump(space.clone()))).collect::<Vec<_>>() {
            task.await.unwrap().unwrap();
        }
    });
    assert_eq!(x(&space, "a"), 200);
}

/// Each transfer starts behind the others, so that whoever gets one account finds a long queue for the other.
#[test]
fn long_queues_of_opposing_transfers_take_few_retries() {
    const TRANSFERS: u64 = 200;
    let space = cells(Control::Dynamic);
    let mut gate = space.begin();
    ["a", "b"].iter().for_each(|id| drop(gate.call("cell", id, "set_x", [1000]).wait().unwrap()));
    let start = |n: usize| blocks(&space, space.call("cell", ["a", "b"][n % 2], "give", [[98, 97][n % 2], 1]));
    let mut transfers: Vec<_> = (0..TRANSFERS as usize).map(start).collect();
    gate.commit().wait().unwrap();
    while !transfers.is_empty() {
        transfers.retain_mut(|transfer| poll_once(transfer.as_mut()).map(Result::unwrap).is_pending());
    }
    let waits: u64 = space.contention().iter().map(|row| row.waits).sum();
    assert!(waits < 15 * TRANSFERS, "{waits} waits");
    assert_eq!([x(&space, "a"), x(&space, "b")], [1000, 1000]);
}
