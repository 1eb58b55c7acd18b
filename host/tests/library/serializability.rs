//! Random concurrent transactions that mix every feature, checked against a serial model.
//!
//! `COMMUTANT_ROUNDS` sets the number of rounds. The interleaving on one thread follows the seed.

use crate::common::*;
use crate::model::{End, Seen, Step, is_strictly_serializable, read_state};
use commutant::{Control, Space, Wait};
use fastrand::Rng;
use std::sync::atomic::{AtomicU64, Ordering::SeqCst};
use std::task::Poll;

const IDS: [&str; 2] = ["a", "b"];
const CLIENTS: u64 = 4;

fn rounds() -> u64 {
    std::env::var("COMMUTANT_ROUNDS").map_or(60, |rounds| rounds.parse().unwrap())
}

/// Each round dwells on some of the features, so that its transactions meet often.
fn random_step(rng: &mut Rng, theme: u64) -> Step {
    let (key, small) = (rng.i64(-2..3), rng.i64(-4..6));
    let steps: [(&str, &[i64]); 19] = [
        ("get_x", &[]),
        ("get_y", &[]),
        ("set_x", &[small]),
        ("set_y", &[small]),
        ("cap_x", &[small + 3]),
        ("bump_x", &[small]),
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
    let (op, args) = steps[rng.usize([0..19, 0..8, 7..10, 10..19, 12..19][theme as usize % 5].clone())];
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
    let (mut rng, mut history) = (Rng::with_seed(seed * CLIENTS + number), Vec::new());
    for _ in 0..5 {
        let steps: Vec<Step> = (0..rng.usize(1..5)).map(|_| random_step(&mut rng, seed)).collect();
        let (began, mut results) = (clock.fetch_add(1, SeqCst), Vec::new());
        let end = if rng.bool() && steps.iter().all(|step| step.op.starts_with(char::is_lowercase)) {
            let replies = space.transact(&steps.iter().map(Step::call).collect::<Vec<_>>()).await;
            results.extend(replies.iter().flatten().map(numbers));
            assert_ne!(End::of(&replies), End::Aborted, "a one-shot transaction failed with a deadlock");
            End::of(&replies)
        } else {
            let mut txn = space.begin();
            let stepped = async {
                for step in &steps {
                    results.push(step.run(&mut txn).await?);
                    pause().await;
                }
                Ok(())
            };
            match End::of(&stepped.await) {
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
