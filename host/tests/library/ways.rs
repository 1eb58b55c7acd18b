//! Each way of admitting and running a call is taken where it should be.
//!
//! A call that the system interrupts may miss a shortcut, so the tests of one ask for most calls and not for all.

use crate::agent::{self, LONG, packed};
use crate::common::*;
use commutant::{Call, Control, ErrorCode, Runtime, Space, Wait};

const CALLS: u64 = 400;
const MOST: u64 = CALLS * 3 / 4;

/// How often a way has been taken so far.
pub fn taken(runtime: &Runtime, way: &str) -> u64 {
    runtime.ways().into_iter().find(|(name, _)| *name == way).unwrap().1
}

/// How often `work` takes each of these ways.
fn during<const N: usize>(runtime: &Runtime, ways: [&str; N], work: impl FnOnce()) -> [u64; N] {
    let before = ways.map(|way| taken(runtime, way));
    work();
    std::array::from_fn(|index| taken(runtime, ways[index]) - before[index])
}

fn repeat(space: &Space, call: &Call<'_>, times: u64) {
    (0..times).for_each(|_| drop(space.execute(call).wait().unwrap()));
}

fn start(without: &str) -> (Runtime, Space) {
    agent::start(builder(Control::Dynamic).without(without))
}

#[test]
fn reads_take_a_snapshot_and_no_locks() {
    for (without, expected) in [("", [5, 0]), ("in-place", [5, 0]), ("snapshot,validation", [1, 4])] {
        let (runtime, space) = start(without);
        let counts = during(&runtime, ["snapshot", "locks"], || {
            space.on("len", &[]).wait().unwrap();
            space.on("peek", &[b'b'.into()]).wait().unwrap();
            space.get("cell", "a").wait().unwrap();
            space.entries("cell", "a", "m", &Default::default()).wait().unwrap();
            space.begin_read_only().commit().wait().unwrap();
        });
        assert_eq!(counts, expected, "without {without:?}");
    }
}

#[test]
fn short_writes_of_plain_fields_are_validated() {
    for call in [Call::new("cell", "a", "bump_x", [1]), Call::new("cell", "a", "give", [b'b'.into(), 0])] {
        let (runtime, space) = start("");
        let [validation, locks] = during(&runtime, ["validation", "locks"], || repeat(&space, &call, CALLS));
        assert!(validation >= MOST && validation + locks == CALLS, "{validation} and {locks} for {call:?}");
        let (runtime, space) = start("validation");
        assert_eq!(during(&runtime, ["validation", "locks"], || repeat(&space, &call, CALLS)), [0, CALLS]);
    }
}

#[test]
fn writes_of_maps_and_open_transactions_take_locks() {
    let (runtime, space) = start("");
    let counts = during(&runtime, ["snapshot", "validation", "locks"], || {
        space.on("put", &[1, 1]).wait().unwrap();
        let mut txn = space.begin();
        txn.on("get_x", &[]).wait().unwrap();
        txn.commit().wait().unwrap();
    });
    assert_eq!(counts, [0, 0, 2]);
}

#[test]
fn short_calls_run_in_place_and_one_that_waits_runs_on_a_fiber() {
    let put = Call::new("cell", "a", "put", [1, 1]);
    let (runtime, space) = start("in-place");
    assert_eq!(during(&runtime, ["in-place", "fiber"], || repeat(&space, &put, CALLS)), [0, CALLS]);

    let (runtime, space) = start("");
    let [in_place, fiber] = during(&runtime, ["in-place", "fiber"], || repeat(&space, &put, CALLS));
    assert!(in_place >= MOST && in_place + fiber == CALLS, "{in_place} and {fiber}");
    let mut holder = space.begin();
    holder.execute(&put).wait().unwrap();
    let counts = during(&runtime, ["fiber"], || {
        let waiter = blocks(&space, space.on("bump", &[1]));
        holder.abort();
        waiter.wait().unwrap();
    });
    assert_eq!((counts, space.on("get", &[1]).wait().unwrap()), ([1], vec![2]));
}

#[test]
fn a_long_call_goes_on_in_the_lane() {
    for (without, expected) in [("", [1, 1]), ("lane", [1, 0])] {
        let (runtime, space) = start(without);
        let long = Call::new("agent", "a", "ring_and_burn", [5 * LONG]);
        assert_eq!(during(&runtime, ["fiber", "lane"], || repeat(&space, &long, 1)), expected);
        assert_eq!(agent::rings(&space, "a"), 1);
    }
}

#[test]
fn a_short_transaction_stands_aside_for_another_but_queues_behind_an_open_one() {
    for without in ["", "lobby"] {
        let (runtime, space) = start(without);
        let mut open = space.begin();
        open.call("cell", "b", "bump_x", [1]).wait().unwrap();
        // It has `a`, and waits for `b`.
        let both = ["a", "b"].map(|id| Call::new("cell", id, "bump_x", [1]));
        let short = blocks(&space, space.transact(&both));
        assert_eq!(taken(&runtime, "lobby"), 0);
        let later: Vec<_> = (0..5).map(|_| blocks(&space, space.on("bump_x", &[1]))).collect();
        assert_eq!(taken(&runtime, "lobby") > 0, without.is_empty());
        open.commit().wait().unwrap();
        short.wait().unwrap();
        assert_eq!(later.into_iter().flat_map(|call| call.wait().unwrap()).collect::<Vec<_>>(), [2, 3, 4, 5, 6]);
    }
}

#[test]
fn a_plain_branch_returns_to_the_quick_way_after_calls_took_a_slow_one() {
    let needs_locks = packed(&["cell", "a", "put"], &[1, 1]);
    let needs_a_fiber = packed(&["agent", "b", "burn"], &[LONG]);
    for (nested, slow_way) in [(needs_locks, "locks"), (needs_a_fiber, "fiber")] {
        let (runtime, space) = start("");
        let [slow, plain] = [nested, packed(&[], &[])].map(|list| Call::new("agent", "a", "ring_and_forward", [list]));
        let [slowly] = during(&runtime, [slow_way], || repeat(&space, &slow, 12));
        assert!(slowly >= 10, "only {slowly} calls took {slow_way}");
        repeat(&space, &plain, CALLS);
        let counts = during(&runtime, ["validation", "in-place"], || repeat(&space, &plain, CALLS));
        assert!(counts.iter().all(|&count| count >= MOST), "{counts:?} after {slow_way}");
    }
}

#[test]
fn only_a_shortcut_can_be_turned_off() {
    for way in ["locks", "fiber", "speed"] {
        fails(Runtime::builder().without(way).in_memory(), ErrorCode::InvalidRequest, "try snapshot, validation");
    }
}
