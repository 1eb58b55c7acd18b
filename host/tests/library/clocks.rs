//! `now` is when the transaction began, and `call_time` is when the call ran.

use crate::agent::{self, now, packed};
use crate::common::*;
use commutant::{Call, Control, Reply, Result, Wait};

/// A time that is later than all before it and earlier than all after it.
fn mark() -> i64 {
    let before = now();
    eventually(|| now() > before);
    let mark = now();
    eventually(|| now() > mark);
    mark
}

/// `now`, `call_time`, the nested call's result, and `call_time` again.
fn times(reply: Result<Reply>) -> [i64; 4] {
    numbers(&reply.unwrap()).try_into().unwrap()
}

#[test]
fn each_step_of_an_open_transaction_has_its_own_time_and_the_same_start() {
    let (_runtime, space) = agent::start(builder(Control::Dynamic));
    let call = Call::new("agent", "a", "times", [packed(&["agent", "b", "call_time"], &[])]);
    for begin in [commutant::Space::begin, commutant::Space::begin_read_only] {
        let (before, mut txn, begun) = (mark(), begin(&space), mark());
        let mut starts = Vec::new();
        for _ in 0..2 {
            let (asked, [start, time, nested, again]) = (mark(), times(txn.execute(&call).wait()));
            assert!([before, start, begun, asked, time, mark()].is_sorted());
            assert_eq!([nested, again], [time; 2]);
            starts.push(start);
        }
        assert_eq!(starts[0], starts[1]);
    }
}

#[test]
fn each_single_call_has_its_own_times() {
    let (_runtime, space) = agent::start(builder(Control::Dynamic));
    for op in ["times", "ring_and_times", "times"] {
        let (asked, [start, time, ..]) = (mark(), times(space.call("agent", "a", op, [packed(&[], &[])]).wait()));
        assert!([asked, start, time, mark()].is_sorted());
    }
}

#[test]
fn a_call_that_waits_to_be_admitted_has_the_time_after_the_wait() {
    let (_runtime, space) = agent::start(builder(Control::Dynamic));
    let mut holder = space.begin();
    holder.call("agent", "a", "ring", ()).wait().unwrap();
    let waiter = blocks(&space, space.call("agent", "a", "ring_and_times", [packed(&[], &[])]));
    let waiting = mark();
    holder.commit().wait().unwrap();
    let [start, time, ..] = times(waiter.wait());
    assert!(start < waiting && waiting < time);
}

#[test]
fn a_call_keeps_its_time_across_a_later_wait() {
    for without in ["", "in-place"] {
        let (_runtime, space) = agent::start(builder(Control::Dynamic).without(without));
        let mut holder = space.begin();
        holder.on("set_x", &[5]).wait().unwrap();
        let calls = [packed(&["cell", "a", "bump_x"], &[1]), packed(&[], &[])];
        let calls = calls.map(|list| Call::new("agent", "a", "times", [list]));
        let (waiter, waiting) = (blocks(&space, space.transact(&calls)), mark());
        holder.commit().wait().unwrap();
        let replies = waiter.wait().unwrap();
        let [[start, time, x, again], [next_start, next_time, ..]] = [0, 1].map(|n| times(Ok(replies[n].clone())));
        assert_eq!((x, again, next_start), (6, time, start));
        assert!([start, time, waiting, next_time].is_sorted(), "without {without:?}");
    }
}
