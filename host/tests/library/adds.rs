//! Commuting adds, and the invariants that guard them.

use crate::common::*;
use commutant::{Call, Control, ErrorCode, Mode, Wait};

#[test]
fn adds_commute_and_abort_alone_and_log_true_values() {
    for control in BY_FIELD {
        let space = cells(control);
        let mut txns = [space.begin(), space.begin(), space.begin()];
        for (txn, amount) in txns.iter_mut().zip([1, 20, 300]) {
            proceeds(&space, txn.on("add_n", &[amount]));
        }
        assert_eq!(space.locks()[0].holders[0].fields["n"], Mode::Add);
        let mut reading = space.begin();
        let reader = blocks(&space, reading.on("get_n", &[]));
        let [first, second, third] = txns;
        third.commit().wait().unwrap();
        second.abort();
        first.commit().wait().unwrap();
        assert_eq!(reader.wait().unwrap(), [311]);
        assert_eq!(images(&space), ["a.n 10>310", "a.n 310>311"]);
    }
}

#[test]
fn an_add_with_a_read_is_a_write() {
    let space = cells(Control::Dynamic);
    let reply = space.execute(&Call::new("cell", "a", "add_n", [1]).explain(true)).wait().unwrap();
    assert_eq!(reply.access().unwrap()["n"], Mode::Add);
    let mut txn = space.begin();
    txn.on("add_n", &[5]).wait().unwrap();
    assert_eq!(txn.on("get_n", &[]).wait().unwrap(), [16]);
    drop(blocks(&space, space.on("add_n", &[1])));
}

#[test]
fn an_add_that_does_not_fit_is_rejected_at_once() {
    let space = cells(Control::Dynamic);
    let (mut other, mut txn) = (space.begin(), space.begin());
    other.on("add_n", &[100]).wait().unwrap();
    txn.on("add_n", &[-6]).wait().unwrap();
    fails(txn.on("add_n", &[-6]).wait(), ErrorCode::Rejected, "range of u32");
    space.on("set_x", &[i64::MAX]).wait().unwrap();
    fails(space.on("add_x", &[1]).wait(), ErrorCode::Rejected, "range of i64");
}

#[test]
fn adds_whose_fit_depends_on_another_wait_for_it_and_not_for_each_other() {
    for control in BY_FIELD {
        for commits in [true, false] {
            let space = cells(control);
            let (mut first, mut second, mut third) = (space.begin(), space.begin(), space.begin());
            first.on("add_n", &[-6]).wait().unwrap();
            let waiting = blocks(&space, second.on("add_n", &[-5]));
            let behind = blocks(&space, third.on("add_n", &[-5]));
            if commits {
                first.commit().wait().unwrap();
                fails(waiting.wait(), ErrorCode::Rejected, "adding -5 to n");
                fails(behind.wait(), ErrorCode::Rejected, "adding -5 to n");
            } else {
                first.abort();
                waiting.wait().unwrap();
                behind.wait().unwrap();
                third.commit().wait().unwrap();
                second.commit().wait().unwrap();
                assert_eq!(images(&space), ["a.n 10>5", "a.n 5>0"]);
            }
        }
    }
}

#[test]
fn an_add_stays_valid_at_its_extreme() {
    let space = cells(Control::Dynamic);
    let mut txn = space.begin();
    txn.on("add_n", &[-10]).wait().unwrap();
    txn.on("add_n", &[10]).wait().unwrap();
    drop(blocks(&space, space.on("add_n", &[-1])));
}

#[test]
fn an_invariant_rejects_by_name_and_only_at_the_commit() {
    for &control in Control::ALL {
        let space = cells(control);
        fails(space.on("set_x", &[-1]).wait(), ErrorCode::Rejected, "invariant solvent");
        space.transact(&[Call::new("cell", "a", "set_x", [-1]), Call::new("cell", "a", "set_y", [1])]).wait().unwrap();
        assert_eq!(images(&space), ["a.x 0>-1, a.y 0>1"]);
    }
}

#[test]
fn changes_to_different_fields_cannot_break_an_invariant_together() {
    for control in BY_FIELD {
        let space = cells(control);
        space.transact(&[Call::new("cell", "a", "set_x", [5]), Call::new("cell", "a", "set_y", [5])]).wait().unwrap();
        let (mut first, mut second) = (space.begin(), space.begin());
        first.on("set_x", &[-3]).wait().unwrap();
        proceeds(&space, second.on("set_y", &[-3]));
        proceeds(&space, second.commit());
        fails(first.commit().wait(), ErrorCode::Rejected, "solvent");
    }
}

#[test]
fn adds_to_a_guarded_field_do_not_wait_for_each_other() {
    for control in BY_FIELD {
        let space = cells(control);
        space.on("set_x", &[10]).wait().unwrap();
        let mut txns = [space.begin(), space.begin(), space.begin()];
        txns.iter_mut().for_each(|txn| drop(proceeds(&space, txn.on("add_x", &[-4]))));
        let [first, second, third] = txns;
        proceeds(&space, first.commit());
        proceeds(&space, second.commit());
        fails(third.commit().wait(), ErrorCode::Rejected, "solvent");
        assert_eq!(space.on("get_x", &[]).wait().unwrap(), [2]);
    }
}

#[test]
fn racing_commits_cannot_break_an_invariant() {
    let space = cells(Control::Dynamic);
    for _ in 0..40 {
        space.on("set_x", &[10]).wait().unwrap();
        std::thread::scope(|scope| {
            for _ in 0..4 {
                scope.spawn(|| (0..5).for_each(|_| drop(space.on("add_x", &[-1]).wait())));
            }
        });
        assert_eq!(space.on("get_x", &[]).wait().unwrap(), [0]);
    }
}

#[test]
fn an_invariant_runs_only_when_its_fields_change_and_sees_nothing_else() {
    let module = |body: &str, manifest: &[&str]| {
        let text = format!(
            r#"(module (import "commutant" "now" (func $now (result i64)))
              (global $a (export "a") (mut i32) (i32.const 0)) (global $b (export "b") (mut i32) (i32.const 0))
              (func (export "set_a") (global.set $a (i32.const 1))) (func (export "set_b") (global.set $b (i32.const 1)))
              (func (export "rule") (result i32) {body}))"#
        );
        with_manifest(&text, &[&[r#"{"invariant":"rule"}"#], manifest].concat())
    };
    let space = space_with(Control::Dynamic, &module("(drop (global.get $a)) (i32.const 0)", &[]));
    space.on("set_b", &[]).wait().unwrap();
    fails(space.on("set_a", &[]).wait(), ErrorCode::Rejected, "rule");
    for (deed, words) in [("(drop (call $now))", "time"), ("(global.set $b (i32.const 2))", "write field b")] {
        let body = format!("{deed} (global.get $a)");
        fails(space.deploy("cell", module(&body, &[])).wait(), ErrorCode::InvalidModule, "rule");
        space.deploy("cell", module(&body, &[r#"{"locking":"access"}"#])).wait().unwrap();
        fails(space.on("set_a", &[]).wait(), ErrorCode::Trapped, words);
    }
}
