//! The anomalies of Martin Kleppmann's Hermitage list, each as the interleaving that would show it, under every rule.
//!
//! A transaction that has to wait falls behind the script, and catches up when it can. Every object starts with
//! `x = 10`, `y = 20` and the map `{1: 10, 2: 20}`.

use crate::common::*;
use crate::model::{Cell, End, Seen, Step, is_strictly_serializable, read_state};
use commutant::{Control, Space, Wait};
use std::cell::Cell as Shared;
use std::task::Poll;

/// What came of a script.
struct Outcome {
    history: Vec<Seen>,
    last: Cell,
}

impl Outcome {
    /// The first result of each step of a transaction that has one.
    fn read(&self, txn: usize) -> Vec<i64> {
        self.history[txn - 1].results.iter().filter_map(|results| results.first().copied()).collect()
    }

    fn all_committed(&self) -> bool {
        self.history.iter().all(|seen| seen.end == End::Committed)
    }
}

/// Runs one transaction's lines, each once the script has reached it.
async fn follow(space: &Space, lines: Vec<(usize, Step)>, reached: &Shared<usize>, idle: &Shared<bool>) -> Seen {
    let (mut txn, mut seen) =
        (space.begin(), Seen { steps: Vec::new(), results: Vec::new(), end: End::Aborted, during: (0, 1) });
    for (line, step) in lines {
        let due = |_: &mut std::task::Context<'_>| {
            idle.set(reached.get() < line);
            if idle.get() { Poll::Pending } else { Poll::Ready(()) }
        };
        std::future::poll_fn(due).await;
        match step.op.as_str() {
            "abort" => break,
            "commit" => return Seen { end: End::of(&txn.commit().await), ..seen },
            _ => seen.steps.push(step.clone()),
        }
        match step.run(&mut txn).await {
            Ok(results) => seen.results.push(results),
            failed => return Seen { end: End::of(&failed), ..seen },
        }
    }
    seen
}

fn play(space: &Space, script: &str) -> Vec<Seen> {
    let mut lines: Vec<Vec<(usize, Step)>> = Vec::new();
    for (number, line) in script.split(';').enumerate() {
        let words: Vec<&str> = line.split_whitespace().collect();
        let (txn, args): (usize, Vec<i64>) =
            (words[0][1..].parse().unwrap(), words[2..].iter().map(|n| n.parse().unwrap()).collect());
        lines.resize(lines.len().max(txn), Vec::new());
        lines[txn - 1].push((number, Step::new("a", words[1], &args)));
    }
    let (reached, idle) = (Shared::new(0), vec![Shared::new(false); lines.len()]);
    let start = |(lines, idle)| Err(Box::pin(follow(space, lines, &reached, idle)));
    let mut txns: Vec<Result<Seen, _>> = lines.into_iter().zip(&idle).map(start).collect();
    while txns.iter().any(Result::is_err) {
        let mut busy = 0;
        for (txn, idle) in txns.iter_mut().zip(&idle) {
            match txn.as_mut().err().map(|running| poll_once(running.as_mut())) {
                Some(Poll::Ready(seen)) => *txn = Ok(seen),
                Some(Poll::Pending) => busy += usize::from(!idle.get()),
                None => {}
            }
        }
        if busy == waiters(space) {
            reached.set(reached.get() + 1);
        }
    }
    txns.into_iter().flatten().collect()
}

#[track_caller]
fn prevented(script: &str, anomaly: impl Fn(&Outcome) -> bool) {
    static SPACES: std::sync::LazyLock<Vec<(Control, parking_lot::Mutex<Space>)>> = std::sync::LazyLock::new(|| {
        let spaces = |&control| [CELL, &lazy_cell()].map(|module| (control, space_with(control, module).into()));
        Control::ALL.iter().flat_map(spaces).collect()
    });
    for (control, space) in SPACES.iter() {
        let space = space.lock();
        space.delete("cell", "a").wait().unwrap();
        play(&space, "T1 set_x 10; T1 set_y 20; T1 put 1 10; T1 put 2 20; T1 commit");
        let first = read_state(&space, &["a"]);
        let history = play(&space, script);
        let last = read_state(&space, &["a"]);
        assert!(is_strictly_serializable(&history, &first, &last), "under {control}: {history:#?}");
        assert!(history.iter().any(|seen| seen.end == End::Committed), "under {control} nothing committed");
        let outcome = Outcome { history, last: last["a"].clone() };
        assert!(!anomaly(&outcome), "under {control}: {:#?}", outcome.history);
    }
}

#[test]
fn g0_write_cycles() {
    prevented("T1 set_x 11; T2 set_x 12; T2 set_y 22; T1 set_y 21; T1 commit; T2 commit", |o| {
        o.last.y != o.last.x + 10
    });
}

#[test]
fn g1a_aborted_reads() {
    prevented("T1 set_x 101; T2 get_x; T1 abort; T2 get_x; T2 commit", |o| o.read(2) != [10, 10]);
}

#[test]
fn g1b_intermediate_reads() {
    prevented("T1 set_x 101; T2 get_x; T1 set_x 11; T1 commit; T2 get_x; T2 commit", |o| o.read(2).contains(&101));
}

#[test]
fn g1c_circular_information_flow() {
    prevented("T1 set_x 11; T2 set_y 22; T1 get_y; T2 get_x; T1 commit; T2 commit", |o| {
        o.read(1) == [22] && o.read(2) == [11]
    });
}

#[test]
fn otv_observed_transaction_vanishes() {
    let script =
        "T1 set_x 11; T1 set_y 19; T2 set_x 12; T1 commit; T3 get_x; T2 set_y 18; T3 get_y; T2 commit; T3 commit";
    prevented(script, |o| matches!(o.read(3)[..], [x, y] if x + y != 30));
}

#[test]
fn pmp_predicate_many_preceders() {
    prevented("T1 range 3 9 0 9; T2 put 3 30; T2 commit; T1 range 3 9 0 9; T1 commit", |o| o.read(1).contains(&1));
    prevented("T1 len; T2 add 3 30; T2 commit; T1 len; T1 commit", |o| o.read(1).contains(&3));
    prevented("T1 range 0 9 0 9; T2 DELETE; T2 commit; T1 range 0 9 0 9; T1 commit", |o| o.read(1).contains(&0));
}

#[test]
fn p4_lost_update() {
    prevented("T1 get_x; T2 get_x; T1 set_x 11; T2 set_x 11; T1 commit; T2 commit", Outcome::all_committed);
    prevented("T1 get 1; T2 get 1; T1 put 1 11; T2 put 1 11; T1 commit; T2 commit", Outcome::all_committed);
}

#[test]
fn g_single_read_skew() {
    prevented("T1 get_x; T2 get_x; T2 get_y; T2 set_x 12; T2 set_y 18; T2 commit; T1 get_y; T1 commit", |o| {
        o.read(1) == [10, 18]
    });
    prevented("T1 get_x; T2 add_x 2; T2 add 2 -2; T2 commit; T1 get 2; T1 commit", |o| o.read(1) == [10, 18]);
}

#[test]
fn g2_item_write_skew() {
    prevented(
        "T1 get_x; T1 get_y; T2 get_x; T2 get_y; T1 set_x 11; T2 set_y 21; T1 commit; T2 commit",
        Outcome::all_committed,
    );
}

#[test]
fn g2_anti_dependency_cycles() {
    prevented(
        "T1 range 3 9 0 9; T2 range 3 9 0 9; T1 put 3 30; T2 put 4 42; T1 commit; T2 commit",
        Outcome::all_committed,
    );
    prevented("T1 len; T2 len; T1 put 3 30; T2 remove 1; T1 commit; T2 commit", Outcome::all_committed);
}
