//! Work that would run out of time if its cost grew with the square of its size.

use crate::agent::{self, rings, schedule};
use crate::common::*;
use commutant::{Control, Wait};

const QUEUE: &str = include_str!("modules/queue.wat");
const RANGES: i64 = 30_000;
const SUM_OF_KEYS: i64 = RANGES * (RANGES - 1) / 2;

#[test]
fn one_call_reads_30_000_ranges_of_a_cached_map() {
    let space = space_with(Control::Dynamic, QUEUE);
    space.on("push", &[RANGES]).wait().unwrap();
    let mut reader = space.begin_read_only();
    // Each of these ranges takes a lock.
    assert_eq!(space.begin().on("visit", &[RANGES]).wait().unwrap(), [SUM_OF_KEYS]);
    // Each of these starts before all that the call has deleted.
    assert_eq!(space.on("pop", &[RANGES]).wait().unwrap(), [SUM_OF_KEYS]);
    // And each of these finds an old value.
    assert_eq!(reader.on("visit", &[RANGES]).wait().unwrap(), [SUM_OF_KEYS]);
}

#[test]
fn one_call_reads_30_000_ranges_of_a_stored_map() {
    let folder = tempfile::tempdir().unwrap();
    let runtime = builder(Control::Dynamic).open(folder.path()).unwrap();
    default_space(&runtime).deploy("cell", QUEUE).wait().unwrap();
    default_space(&runtime).on("push", &[RANGES]).wait().unwrap();
    runtime.close().wait().unwrap();
    let space = default_space(&builder(Control::Dynamic).open(folder.path()).unwrap());
    assert_eq!(space.on("pop", &[RANGES]).wait().unwrap(), [SUM_OF_KEYS]);
}

/// Each has its own entry of the object locked while it waits, and yet none of them needs a search for deadlocks.
#[test]
fn thousands_of_timers_queue_on_their_own_object() {
    const TIMERS: usize = 2000;
    let (_runtime, space) = agent::start(builder(Control::Dynamic));
    let mut holder = space.begin();
    holder.call("agent", "a", "ring", ()).wait().unwrap();
    let timers = (0..TIMERS).map(|n| schedule("a", 0, [&n.to_string(), "", "a", "ring"], &[]));
    space.transact(&timers.collect::<Vec<_>>()).wait().unwrap();
    eventually(|| waiters(&space) == TIMERS);
    holder.abort();
    eventually(|| rings(&space, "a") == TIMERS as i128);
}
