//! The anomalies of Martin Kleppmann's Hermitage list, each as the interleaving that would show it, under every rule.
//!
//! A transaction that has to wait falls behind the script, and catches up when it can. Every object starts with
//! `x = 10`, `y = 20` and the map `{1: 10, 2: 20}`.
//!
//! Each script is played twice: its transactions that only read first take locks, and then read a snapshot. After every
//! line an onlooker reads the whole object with a single request, which must not wait and must fit the serial order.

use crate::common::*;
use crate::model::{Cell, End, Seen, Step, is_strictly_serializable, read_state};
use commutant::{Control, Space, Transaction, Wait};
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

/// How a transaction that only reads is begun.
type Begin = fn(&Space) -> Transaction;

/// Runs one transaction's lines, each once the script has reached it.
async fn follow(
    space: &Space,
    begin_reader: Begin,
    lines: Vec<(usize, Step)>,
    reached: &Shared<usize>,
    idle: &Shared<bool>,
) -> Seen {
    let turn = |line: usize| {
        std::future::poll_fn(move |_| {
            idle.set(reached.get() < line);
            if idle.get() { Poll::Pending } else { Poll::Ready(()) }
        })
    };
    turn(lines[0].0).await;
    let only_reads = lines.iter().all(|(_, step)| step.only_reads() || step.op == "commit");
    let mut txn = if only_reads { begin_reader(space) } else { space.begin() };
    let mut seen = Seen { steps: Vec::new(), results: Vec::new(), end: End::Aborted, during: (0, u64::MAX) };
    for (line, step) in lines {
        turn(line).await;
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

fn look(space: &Space, line: u64) -> Seen {
    let steps = [("get_x", &[][..]), ("get_y", &[]), ("len", &[]), ("range", &[0, 9, 0, 9])];
    let steps = Vec::from(steps.map(|(op, args)| Step::new("a", op, args)));
    let replies = proceeds(space, space.transact(&steps.iter().map(Step::call).collect::<Vec<_>>()));
    Seen { steps, results: replies.iter().map(numbers).collect(), end: End::Committed, during: (line, line + 1) }
}

/// What the script's transactions saw, and what the onlooker did.
fn play(space: &Space, begin_reader: Begin, script: &str) -> (Vec<Seen>, Vec<Seen>) {
    let mut lines: Vec<Vec<(usize, Step)>> = Vec::new();
    for (number, line) in script.split(';').enumerate() {
        let words: Vec<&str> = line.split_whitespace().collect();
        let (txn, args): (usize, Vec<i64>) =
            (words[0][1..].parse().unwrap(), words[2..].iter().map(|n| n.parse().unwrap()).collect());
        lines.resize(lines.len().max(txn), Vec::new());
        lines[txn - 1].push((number, Step::new("a", words[1], &args)));
    }
    let (reached, idle, mut looks) = (Shared::new(0), vec![Shared::new(false); lines.len()], Vec::new());
    let start = |(lines, idle)| Err(Box::pin(follow(space, begin_reader, lines, &reached, idle)));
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
        if busy == waiters(space) && reached.get() < script.split(';').count() {
            looks.push(look(space, reached.get() as u64));
            reached.set(reached.get() + 1);
        }
    }
    (txns.into_iter().flatten().collect(), looks)
}

#[track_caller]
fn prevented(script: &str, anomaly: impl Fn(&Outcome) -> bool) {
    static SPACES: std::sync::LazyLock<Vec<(Control, parking_lot::Mutex<Space>)>> = std::sync::LazyLock::new(|| {
        let spaces = |&control| [CELL, &lazy_cell()].map(|module| (control, space_with(control, module).into()));
        Control::ALL.iter().flat_map(spaces).collect()
    });
    let readers: [Begin; 2] = [Space::begin, Space::begin_read_only];
    for ((control, space), begin_reader) in SPACES.iter().flat_map(|space| readers.map(|begin| (space, begin))) {
        let space = space.lock();
        space.delete("cell", "a").wait().unwrap();
        play(&space, begin_reader, "T1 set_x 10; T1 set_y 20; T1 put 1 10; T1 put 2 20; T1 commit");
        let first = read_state(&space, &["a"]);
        let (history, looks) = play(&space, begin_reader, script);
        let last = read_state(&space, &["a"]);
        let all = [history.clone(), looks].concat();
        assert!(is_strictly_serializable(&all, &first, &last), "under {control}: {all:#?}");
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

/// Fekete's example: T1 must come before T2, so a reader that sees T2 must see T1 as well.
#[test]
fn g2_with_a_transaction_that_only_reads() {
    let script = "T1 get_x; T1 get_y; T2 set_y 25; T2 commit; T3 get_x; T3 get_y; T3 commit; T1 set_x 0; T1 commit";
    prevented(script, |o| o.all_committed() && o.read(3) == [10, 25]);
}
