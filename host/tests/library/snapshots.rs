//! What a snapshot reader sees, and that it has no part in the locks.

use crate::agent::{self, packed, schedule};
use crate::common::*;
use crate::model::{Cell, State, Step, read_state};
use commutant::{Call, Control, ErrorCode, Page, Space, Transaction, Wait};
use fastrand::Rng;
use std::collections::BTreeMap;
use std::sync::atomic::{AtomicI64, Ordering::SeqCst};

const A: i64 = b'a' as i64;
const B: i64 = b'b' as i64;

fn steps(id: &str, steps: &[(&str, &[i64])]) -> Vec<Step> {
    steps.iter().map(|(op, args)| Step::new(id, op, args)).collect()
}

/// One of each kind of read, of object `a` and through it of `b`.
fn reads() -> Vec<Step> {
    let ranges: [(&str, &[i64]); 2] = [("range", &[0, 99, 0, 99]), ("range", &[0, 99, 1, 2])];
    let others: [(&str, &[i64]); 6] =
        [("GET", &[]), ("get_x", &[]), ("get_n", &[]), ("len", &[]), ("get", &[1]), ("peek", &[B])];
    [steps("a", &ranges), steps("a", &others)].concat()
}

/// One of each kind of change to what [`reads`] reads, but for a deletion.
fn writes() -> Vec<Step> {
    steps("a", &[("give", &[B, 2]), ("add_n", &[3]), ("put", &[20, 1]), ("add", &[1, 5]), ("remove", &[2])])
}

fn defaults(ids: &[&str]) -> State {
    ids.iter().map(|&id| (id.into(), Cell::default())).collect()
}

/// Commits the steps as one transaction that must not wait, and applies them to the model.
#[track_caller]
fn commit(space: &Space, state: &mut State, steps: &[Step]) {
    let mut txn = space.begin();
    for step in steps {
        assert_eq!(Some(proceeds(space, step.run(&mut txn))), step.apply(state), "{step:?}");
    }
    proceeds(space, txn.commit());
}

/// A space with some values in `a` and `b`, for each rule and way of locking.
fn each_space(test: impl Fn(&Space, State)) {
    for &control in Control::ALL {
        for module in [CELL, &lazy_cell()] {
            let (space, mut state) = (space_with(control, module), defaults(&["a", "b"]));
            commit(&space, &mut state, &steps("a", &[("set_x", &[50]), ("give", &[B, 7]), ("fill", &[0, 5])]));
            test(&space, state);
        }
    }
}

/// Reads a whole map a page at a time.
fn paged(txn: &mut Transaction, id: &str, mut page: Page) -> BTreeMap<i64, i64> {
    let mut map = BTreeMap::new();
    loop {
        let found = txn.entries("cell", id, "m", &page).wait().unwrap();
        for entry in found.entries {
            let [key, value] = [entry.key, entry.value].map(|number| number.as_integer().unwrap() as i64);
            assert_eq!(map.insert(key, value), None);
        }
        let Some(next) = found.next else { return map };
        page = page.after(next);
    }
}

#[track_caller]
fn assert_sees(space: &Space, reader: &mut Transaction, state: &State) {
    for step in reads() {
        assert_eq!(Some(proceeds(space, step.run(reader))), step.apply(&mut state.clone()), "{step:?}");
    }
    assert_eq!(paged(reader, "a", Page::default().limit(2)), state["a"].m);
}

#[test]
fn no_read_waits_for_an_open_writer_or_sees_its_changes() {
    each_space(|space, mut state| {
        let mut writer = space.begin();
        for step in writes().into_iter().chain(steps("a", &[("DELETE", &[])])) {
            step.run(&mut writer).wait().unwrap();
            for step in reads() {
                assert_eq!(Some(proceeds(space, step.run_alone(space))), step.apply(&mut state), "{step:?}");
            }
            // Too many to be tried at once.
            let many = vec![Call::new("cell", "a", "peek", [B]); 20];
            for replies in
                [proceeds(space, space.transact(&many)), proceeds(space, space.transact_once(&step.op, &many))]
            {
                assert!(replies.iter().all(|reply| numbers(reply) == [43, 7]));
            }
            assert_eq!(proceeds(space, space.entries("cell", "a", "m", &Page::default())).entries.len(), 5);
            assert_sees(space, &mut space.begin_read_only(), &state);
        }
        assert!(space.contention().is_empty());
    });
}

#[test]
fn no_writer_waits_for_a_reader_and_the_reader_keeps_its_moment() {
    each_space(|space, mut state| {
        let recreate = steps("a", &[("DELETE", &[]), ("set_x", &[9]), ("fill", &[1, 8])]);
        let changes = [writes(), recreate.clone(), writes(), steps("a", &[("DELETE", &[])]), recreate[1..].to_vec()];
        let (first, mut late, mut readers) = (state.clone(), space.begin_read_only(), Vec::new());
        for change in changes {
            readers.push((space.begin_read_only(), state.clone()));
            readers.iter_mut().for_each(|(reader, then)| assert_sees(space, reader, then));
            assert_eq!(space.locks(), []);
            commit(space, &mut state, &change);
        }
        for (mut reader, then) in readers {
            assert_sees(space, &mut reader, &then);
            reader.commit().wait().unwrap();
        }
        // Its moment is where it began, and not its first read.
        assert_sees(space, &mut late, &first);
        assert_eq!(read_state(space, &["a", "b"]), state);
        assert!(space.contention().is_empty());
    });
}

#[test]
fn a_call_that_turns_out_only_to_read_does_not_wait_though_its_operation_usually_writes() {
    for &control in Control::ALL {
        let (_runtime, space) = agent::start(builder(control));
        space.deploy("cell", lazy_cell()).wait().unwrap();
        let forward = |op, numbers| space.call("agent", "a", "forward", [packed(&["cell", "a", op], numbers)]);
        for _ in 0..30 {
            forward("bump_x", &[2]).wait().unwrap();
            space.on("cap_x", &[1]).wait().unwrap();
        }
        let mut writer = space.begin();
        writer.on("set_x", &[100]).wait().unwrap();
        for _ in 0..100 {
            assert_eq!(numbers(&proceeds(&space, forward("get_x", &[]))), [1]);
            proceeds(&space, space.on("cap_x", &[5]));
        }
        assert!(space.contention().is_empty());
        let write = blocks(&space, forward("bump_x", &[1]));
        writer.commit().wait().unwrap();
        assert_eq!(numbers(&write.wait().unwrap()), [101]);
    }
}

#[test]
fn a_write_in_a_read_only_transaction_is_refused_and_ends_it() {
    let (_runtime, space) = agent::start(builder(Control::Dynamic));
    let on_cell = |op, numbers| Call::new("cell", "a", op, args(numbers));
    let refused = [
        (on_cell("set_x", &[1]), r#"set_x would change cell "a""#),
        (on_cell("add_n", &[1]), r#"add_n would change cell "a""#),
        (on_cell("put", &[1, 1]), r#"put would change cell "a""#),
        (on_cell("add", &[1, 1]), r#"add would change cell "a""#),
        (on_cell("remove", &[1]), r#"remove would change cell "a""#),
        (Call::new("agent", "a", "forward", [packed(&["cell", "b", "set_y"], &[1])]), r#"set_y would change cell "b""#),
        (schedule("a", 0, ["bell", "", "a", "ring"], &[]), r#"schedule would change agent "a""#),
        (Call::new("agent", "a", "cancel", ["bell"]), r#"cancel would change agent "a""#),
    ];
    for (call, words) in refused {
        let mut reader = space.begin_read_only();
        // It may write, and here does not.
        reader.on("cap_x", &[5]).wait().unwrap();
        let words = format!("{words}, and the transaction is read-only");
        fails(reader.execute(&call).wait(), ErrorCode::InvalidRequest, &words);
        fails(reader.commit().wait(), ErrorCode::NotFound, "has ended");
    }
    fails(space.begin_read_only().delete("cell", "a").wait(), ErrorCode::InvalidRequest, "delete would change");
    assert_eq!((images(&space), space.timers(1).wait().unwrap(), space.locks()), (vec![], vec![], vec![]));
}

fn random_write(rng: &mut Rng) -> Step {
    let ((id, other), key) = ([("a", B), ("b", A)][rng.usize(..2)], rng.i64(0..1500));
    match rng.u8(0..100) {
        0..2 => Step::new(id, "DELETE", &[]),
        2..14 => Step::new(id, "fill", &[key, key + rng.i64(1..300)]),
        14..50 => Step::new(id, "remove", &[key]),
        50..75 => Step::new(id, "add", &[key, 3]),
        75..85 => Step::new(id, "add_n", &[1]),
        85..95 => Step::new(id, "add_x", &[2]),
        _ => Step::new(id, "give", &[other, 0]),
    }
}

fn random_read(rng: &mut Rng) -> Step {
    let ((id, other), key) = ([("a", B), ("b", A)][rng.usize(..2)], rng.i64(0..1500));
    match rng.u8(0..8) {
        0 => Step::new(id, "GET", &[]),
        1 => Step::new(id, "peek", &[other]),
        2 => Step::new(id, "len", &[]),
        3 => Step::new(id, "get", &[key]),
        _ => Step::new(id, "range", &[key - 300, key + 300, rng.i64(0..8), rng.i64(1..150)]),
    }
}

#[test]
fn readers_of_many_ages_match_a_model_while_objects_leave_the_cache() {
    let (folder, mut rng, mut state) = (tempfile::tempdir().unwrap(), Rng::with_seed(1), defaults(&["a", "b"]));
    for (start, cache_size) in [0, 1 << 28, 0].into_iter().enumerate() {
        let runtime = builder(Control::Dynamic).cache_size(cache_size).open(folder.path()).unwrap();
        let (space, mut readers) = (default_space(&runtime), Vec::new());
        space.deploy("cell", CELL).wait().unwrap();
        for round in 0..80 {
            if readers.is_empty() || rng.u8(0..4) == 0 {
                readers.push((space.begin_read_only(), state.clone()));
            }
            commit(&space, &mut state, &Vec::from_iter((0..rng.u8(1..8)).map(|_| random_write(&mut rng))));
            if rng.u8(0..8) == 0 {
                // Storage catches up, and a large change elsewhere makes the cache look for room.
                space.objects("cell", &Page::default().limit(1)).wait().unwrap();
                let pressure = (0..600).map(|n| Call::new("cell", format!("{start} {round} {n}"), "fill", [0, 2]));
                space.transact(&pressure.collect::<Vec<_>>()).wait().unwrap();
            }
            for (reader, then) in &mut readers {
                let step = random_read(&mut rng);
                assert_eq!(Some(step.run(reader).wait().unwrap()), step.apply(then), "round {round}: {step:?}");
            }
            if rng.usize(0..16) < readers.len() {
                let (mut reader, then) = readers.remove(rng.usize(..readers.len()));
                let page = Page::default().limit(rng.usize(20..400)).reverse(rng.bool());
                assert_eq!(paged(&mut reader, "a", page), then["a"].m, "round {round}");
            }
        }
        assert_eq!(read_state(&space, &["a", "b"]), state);
        runtime.close().wait().unwrap();
    }
}

#[test]
fn racing_readers_see_whole_commits_and_all_that_was_acknowledged_or_shown() {
    const COMMITS: i64 = 400;
    let folder = tempfile::tempdir().unwrap();
    let runtime = builder(Control::Dynamic).cache_size(0).open(folder.path()).unwrap();
    let (space, known) = (default_space(&runtime), AtomicI64::new(0));
    space.deploy("cell", CELL).wait().unwrap();
    // After commit `n`, both objects have x = n, and the only key of b's map is n.
    let write = |n: i64| {
        let clear = if n % 5 == 0 { Step::new("b", "DELETE", &[]) } else { Step::new("b", "remove", &[n - 1]) };
        let mut txn = space.begin();
        for step in
            [clear, Step::new("a", "set_x", &[n]), Step::new("b", "set_x", &[n]), Step::new("b", "put", &[n, 0])]
        {
            step.run(&mut txn).wait().unwrap();
        }
        txn.commit().wait().unwrap();
        known.fetch_max(n, SeqCst);
    };
    let looks = [steps("a", &[("peek", &[B])]), steps("b", &[("len", &[]), ("range", &[0, 9999, 0, 9])])].concat();
    let at_once = || space.transact(&Vec::from_iter(looks.iter().map(Step::call))).wait().unwrap();
    let step_by_step = || {
        let mut reader = space.begin_read_only();
        looks.iter().flat_map(|step| step.run(&mut reader).wait().unwrap()).collect()
    };
    write(0);
    std::thread::scope(|scope| {
        let writer = scope.spawn(|| (1..=COMMITS).for_each(write));
        let follow = |look: &dyn Fn() -> Vec<i64>| {
            while !writer.is_finished() {
                let (least, seen) = (known.load(SeqCst), look());
                let n = seen[0];
                assert!(n >= least, "it saw commit {n} after {least} was known");
                assert_eq!(seen, [n, n, 1, 1, 31 * n]);
                known.fetch_max(n, SeqCst);
                std::thread::yield_now();
            }
        };
        std::thread::scope(|scope| {
            scope.spawn(|| follow(&|| at_once().iter().flat_map(numbers).collect()));
            follow(&step_by_step);
        });
    });
    assert_eq!(step_by_step()[0], COMMITS);
    assert!(space.contention().is_empty());
}
