//! Random concurrent transactions that mix every feature, checked against a serial model.
//!
//! Some clients only read, with single requests and read-only transactions. They must fit the same serial order.
//!
//! `COMMUTANT_ROUNDS` sets the number of rounds. The interleaving on one thread follows the seed.

use crate::common::*;
use crate::model::{End, Seen, Step, is_strictly_serializable, read_state};
use crate::ways::taken;
use commutant::{Control, Space, Transaction, Wait};
use fastrand::Rng;
use std::sync::atomic::{AtomicU64, Ordering::SeqCst};
use std::task::Poll;

const IDS: [&str; 2] = ["a", "b"];
const CLIENTS: u64 = 6;
/// The clients from this one on read snapshots.
const FIRST_READER: u64 = 4;
const TURNS: u64 = 5;

fn rounds() -> u64 {
    std::env::var("COMMUTANT_ROUNDS").map_or(60, |rounds| rounds.parse().unwrap())
}

/// Each round dwells on some of the features, so that its transactions meet often.
fn random_step(rng: &mut Rng, theme: u64) -> Step {
    let (key, small) = (rng.i64(-2..3), rng.i64(-4..6));
    let steps: [(&str, &[i64]); 20] = [
        ("get_x", &[]),
        ("get_y", &[]),
        ("set_x", &[small]),
        ("set_y", &[small]),
        ("cap_x", &[small + 3]),
        ("bump_x", &[small]),
        ("peek", &[rng.i64(97..99)]),
        ("give", &[rng.i64(97..99), small]),
        ("add_x", &[small]),
        ("add_n", &[rng.i64(-9..8)]),
        ("get_n", &[]),
        ("GET", &[]),
        ("DELETE", &[]),
        ("get", &[key]),
        ("put", &[key, small + 4]),
        ("bump", &[key]),
        ("add", &[key, small + 4]),
        ("remove", &[key]),
        ("len", &[]),
        ("range", &[key - 1, key + rng.i64(-1..4), rng.i64(0..8), rng.i64(1..4)]),
    ];
    let (op, args) = steps[rng.usize([0..20, 0..9, 8..11, 11..20, 13..20][theme as usize % 5].clone())];
    Step::new(IDS[usize::from(rng.u8(0..4) == 0)], op, args)
}

/// Lets the other clients run.
async fn pause() {
    let mut paused = false;
    std::future::poll_fn(|cx| {
        cx.waker().wake_by_ref();
        std::thread::yield_now();
        if std::mem::replace(&mut paused, true) { Poll::Ready(()) } else { Poll::Pending }
    })
    .await
}

async fn client(space: &Space, clock: &AtomicU64, seed: u64, number: u64) -> Vec<Seen> {
    let rng = Rng::with_seed(seed * CLIENTS + number);
    if number < FIRST_READER { writer(space, clock, seed, rng).await } else { reader(space, clock, seed, rng).await }
}

/// Runs calls as one request, under an idempotency key if there is one.
async fn one_shot(space: &Space, key: Option<String>, steps: &[Step], results: &mut Vec<Vec<i64>>) -> End {
    let calls: Vec<_> = steps.iter().map(Step::call).collect();
    let replies = match key {
        Some(key) => space.transact_once(&key, &calls).await,
        None => space.transact(&calls).await,
    };
    results.extend(replies.iter().flatten().map(numbers));
    assert_ne!(End::of(&replies), End::Aborted, "a one-shot transaction failed with a deadlock");
    End::of(&replies)
}

async fn step_by_step(txn: &mut Transaction, steps: &[Step], results: &mut Vec<Vec<i64>>) -> End {
    for step in steps {
        match step.run(txn).await {
            Ok(result) => results.push(result),
            failed => return End::of(&failed),
        }
        pause().await;
    }
    End::Committed
}

async fn reader(space: &Space, clock: &AtomicU64, seed: u64, mut rng: Rng) -> Vec<Seen> {
    let mut history = Vec::new();
    for _ in 0..TURNS {
        let count = rng.usize(1..5);
        let reads = std::iter::repeat_with(|| random_step(&mut rng, seed)).filter(Step::only_reads);
        let steps: Vec<Step> = reads.take(count).collect();
        let (began, mut results, mut moment) = (clock.fetch_add(1, SeqCst), Vec::new(), None);
        let end = if let [step] = &steps[..] {
            let result = step.run_alone(space).await;
            results.extend(result.iter().cloned());
            End::of(&result)
        } else if rng.bool() && steps.iter().all(Step::is_call) {
            one_shot(space, None, &steps, &mut results).await
        } else {
            let mut txn = space.begin_read_only();
            // Its place in the order is where it began, however long it lasts.
            moment = Some(clock.fetch_add(1, SeqCst));
            for _ in 0..rng.u8(0..8) {
                pause().await;
            }
            step_by_step(&mut txn, &steps, &mut results).await
        };
        assert_ne!(end, End::Aborted, "a reader was in a deadlock");
        let during = (began, moment.unwrap_or_else(|| clock.fetch_add(1, SeqCst)));
        history.push(Seen { steps, results, end, during });
        pause().await;
    }
    history
}

async fn writer(space: &Space, clock: &AtomicU64, seed: u64, mut rng: Rng) -> Vec<Seen> {
    let mut history = Vec::new();
    for _ in 0..TURNS {
        let steps: Vec<Step> = (0..rng.usize(1..5)).map(|_| random_step(&mut rng, seed)).collect();
        let (began, mut results) = (clock.fetch_add(1, SeqCst), Vec::new());
        let end = if rng.bool() && steps.iter().all(Step::is_call) {
            let key = (rng.u8(0..4) == 0).then(|| format!("{seed} {began}"));
            one_shot(space, key, &steps, &mut results).await
        } else {
            let mut txn = space.begin();
            match step_by_step(&mut txn, &steps, &mut results).await {
                End::Committed if rng.u8(0..5) == 0 => End::Aborted,
                End::Committed => End::of(&txn.commit().await),
                end => end,
            }
        };
        history.push(Seen { steps, results, end, during: (began, clock.fetch_add(1, SeqCst)) });
        pause().await;
    }
    history
}

fn on_one_thread(space: &Space, seed: u64) -> Vec<Seen> {
    let (clock, mut rng, mut history) = (AtomicU64::new(0), Rng::with_seed(seed), Vec::new());
    let mut clients: Vec<_> = (0..CLIENTS).map(|number| Box::pin(client(space, &clock, seed, number))).collect();
    while !clients.is_empty() {
        let chosen = rng.usize(..clients.len());
        if let Poll::Ready(seen) = poll_once(clients[chosen].as_mut()) {
            history.extend(seen);
            drop(clients.remove(chosen));
        }
    }
    history
}

fn on_threads(space: &Space, seed: u64) -> Vec<Seen> {
    let clock = &AtomicU64::new(0);
    std::thread::scope(|scope| {
        let clients: Vec<_> =
            (0..CLIENTS).map(|number| scope.spawn(move || client(space, clock, seed, number).wait())).collect();
        clients.into_iter().flat_map(|client| client.join().unwrap()).collect()
    })
}

fn round(space: &Space, seed: u64, first: &crate::model::State, run: fn(&Space, u64) -> Vec<Seen>) -> Vec<Seen> {
    let history = run(space, seed);
    let last = read_state(space, &IDS);
    assert!(
        is_strictly_serializable(&history, first, &last),
        "seed {seed}: from {first:?} to {last:?} by {history:#?}"
    );
    assert_eq!(space.locks(), [], "seed {seed}");
    history
}

#[test]
fn random_transactions_have_a_serial_order() {
    for &control in Control::ALL {
        for module in [CELL, &lazy_cell()] {
            let (space, mut ends) = (space_with(control, module), Vec::new());
            for seed in 0..rounds() {
                let run = if seed % 3 == 2 { on_threads } else { on_one_thread };
                ends.extend(round(&space, seed, &read_state(&space, &IDS), run).iter().map(|seen| seen.end));
            }
            assert!([End::Committed, End::Aborted, End::Rejected].iter().all(|end| ends.contains(end)));
            assert!(!space.contention().is_empty(), "nothing waited under {control}");
        }
    }
}

#[test]
fn so_do_those_that_run_without_a_shortcut() {
    let shortcuts = ["snapshot", "validation", "in-place", "lobby", "lane"];
    for (number, shortcut) in shortcuts.into_iter().enumerate() {
        for (turn, module) in [CELL, &lazy_cell()].into_iter().enumerate() {
            let control = Control::ALL[(number + 2 * turn) % Control::ALL.len()];
            let runtime = builder(control).without(shortcut).in_memory().unwrap();
            let space = default_space(&runtime);
            space.deploy("cell", module).wait().unwrap();
            for seed in 0..rounds() / 2 {
                let run = if seed % 3 == 2 { on_threads } else { on_one_thread };
                round(&space, seed, &read_state(&space, &IDS), run);
            }
            // A read-only transaction has no other way.
            assert_eq!(taken(&runtime, shortcut) > 0, shortcut == "snapshot", "without {shortcut}");
        }
    }
}

#[test]
fn so_do_those_that_find_their_values_on_disk() {
    for &control in Control::ALL {
        let folder = tempfile::tempdir().unwrap();
        let mut state = None;
        for seed in 0..rounds() / 6 {
            let runtime = builder(control).open(folder.path()).unwrap();
            let space = default_space(&runtime);
            let first = state.unwrap_or_else(|| {
                space.deploy("cell", lazy_cell()).wait().unwrap();
                read_state(&space, &IDS)
            });
            round(&space, seed, &first, on_threads);
            state = Some(read_state(&space, &IDS));
            runtime.close().wait().unwrap();
        }
    }
}
