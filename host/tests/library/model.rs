//! What `cell` objects do when transactions run one at a time, and a search for the order that explains a history.

use crate::common::{args, numbers};
use commutant::{Call, ErrorCode, Named, Page, Result, Space, Transaction, Value, Wait};
use std::collections::{BTreeMap, HashSet};
use std::ops::{Bound, RangeBounds};

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Cell {
    pub x: i64,
    pub y: i64,
    pub n: i64,
    pub m: BTreeMap<i64, i64>,
}

impl Default for Cell {
    fn default() -> Cell {
        Cell { x: 0, y: 0, n: 10, m: BTreeMap::new() }
    }
}

pub type State = BTreeMap<String, Cell>;

/// A call, or `DELETE` or `GET` of a whole object.
#[derive(Clone, Debug)]
pub struct Step {
    pub id: String,
    pub op: String,
    pub args: Vec<i64>,
}

impl Step {
    pub fn new(id: &str, op: &str, args: &[i64]) -> Step {
        Step { id: id.into(), op: op.into(), args: args.into() }
    }

    pub fn call(&self) -> Call<'_> {
        Call::new("cell", &self.id, &self.op, args(&self.args))
    }

    pub async fn run(&self, txn: &mut Transaction) -> Result<Vec<i64>> {
        match self.op.as_str() {
            "DELETE" => txn.delete("cell", &self.id).await.map(|()| Vec::new()),
            "GET" => txn.get("cell", &self.id).await.map(field_numbers),
            _ => txn.execute(&self.call()).await.map(|reply| numbers(&reply)),
        }
    }

    /// Runs it as a transaction of its own.
    pub async fn run_alone(&self, space: &Space) -> Result<Vec<i64>> {
        match self.op.as_str() {
            "DELETE" => space.delete("cell", &self.id).await.map(|()| Vec::new()),
            "GET" => space.get("cell", &self.id).await.map(field_numbers),
            _ => space.execute(&self.call()).await.map(|reply| numbers(&reply)),
        }
    }

    pub fn is_call(&self) -> bool {
        self.op.starts_with(char::is_lowercase)
    }

    pub fn only_reads(&self) -> bool {
        ["GET", "get_x", "get_y", "get_n", "len", "get", "range", "peek"].contains(&self.op.as_str())
    }

    /// The results, or `None` for a rejection.
    pub fn apply(&self, state: &mut State) -> Option<Vec<i64>> {
        let cell = state.get_mut(&self.id).unwrap();
        let other = |letter: i64| Some(char::from(letter as u8).to_string()).filter(|id| *id != self.id);
        match (self.op.as_str(), &self.args[..]) {
            ("GET", []) => return Some(vec![cell.x, cell.y, cell.n, cell.m.len() as i64]),
            ("get_x", []) => return Some(vec![cell.x]),
            ("get_y", []) => return Some(vec![cell.y]),
            ("get_n", []) => return Some(vec![cell.n]),
            ("len", []) => return Some(vec![cell.m.len() as i64]),
            ("get", [key]) => return Some(vec![cell.m.get(key).copied().unwrap_or(-1)]),
            ("range", &[low, high, flags, limit]) => return Some(cell.range(low, high, flags, limit as usize)),
            ("bump_x", [amount]) => {
                cell.x += amount;
                return Some(vec![cell.x]);
            }
            ("DELETE", []) => *cell = Cell::default(),
            ("set_x", &[x]) => cell.x = x,
            ("set_y", &[y]) => cell.y = y,
            ("cap_x", &[most]) => cell.x = cell.x.min(most),
            ("add_x", [amount]) => cell.x += amount,
            ("add_n", [amount]) => cell.n = Some(cell.n + amount).filter(|n| *n >= 0)?,
            ("put", &[key, value]) => _ = cell.m.insert(key, value),
            ("fill", &[from, to]) => cell.m.extend((from..to).map(|key| (key, key))),
            ("bump", &[key]) => *cell.m.entry(key).or_insert(-1) += 1,
            ("add", &[key, amount]) => *cell.m.entry(key).or_insert(0) += amount,
            ("remove", [key]) => _ = cell.m.remove(key),
            ("give", &[to, amount]) => {
                cell.x -= amount;
                state.get_mut(&other(to)?).unwrap().x += amount;
            }
            ("peek", &[at]) => return Some(vec![cell.x, state[&other(at)?].x]),
            _ => panic!("the model does not know {self:?}"),
        }
        Some(Vec::new())
    }
}

fn field_numbers(fields: Named<Value>) -> Vec<i64> {
    let fields = serde_json::to_value(fields).unwrap();
    [&fields["x"], &fields["y"], &fields["n"], &fields["m"]["length"]].map(|n| n.as_i64().unwrap()).into()
}

impl Cell {
    fn range(&self, low: i64, high: i64, flags: i64, limit: usize) -> Vec<i64> {
        let low = if flags & 2 == 0 { Bound::Included(low) } else { Bound::Excluded(low) };
        let high = if flags & 4 == 0 { Bound::Excluded(high) } else { Bound::Included(high) };
        let mut found: Vec<_> = self.m.iter().filter(|(key, _)| (low, high).contains(*key)).collect();
        if flags & 1 == 1 {
            found.reverse();
        }
        found.truncate(limit);
        let hash = found
            .iter()
            .flat_map(|(key, value)| [**key, **value])
            .fold(0i64, |hash, n| hash.wrapping_mul(31).wrapping_add(n));
        vec![found.len() as i64, hash]
    }
}

/// What the objects really hold.
pub fn read_state(space: &Space, ids: &[&str]) -> State {
    let read = |id: &&str| {
        let fields = space.get("cell", id).wait().unwrap();
        let number = |value: &Value| value.as_integer().unwrap() as i64;
        let entries = space.entries("cell", id, "m", &Page::default().limit(100_000)).wait().unwrap().entries;
        let m: BTreeMap<i64, i64> = entries.iter().map(|entry| (number(&entry.key), number(&entry.value))).collect();
        assert_eq!(fields["m"].to_string(), format!(r#"{{"length":{}}}"#, m.len()));
        (id.to_string(), Cell { x: number(&fields["x"]), y: number(&fields["y"]), n: number(&fields["n"]), m })
    };
    ids.iter().map(read).collect()
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum End {
    Committed,
    /// By its client, or by a deadlock.
    Aborted,
    /// A step after those with results, or the commit, was rejected.
    Rejected,
}

impl End {
    pub fn of<T>(result: &Result<T>) -> End {
        match result.as_ref().map_err(commutant::Error::code) {
            Ok(_) => End::Committed,
            Err(ErrorCode::Rejected) => End::Rejected,
            Err(ErrorCode::Deadlock) => End::Aborted,
            Err(_) => panic!("unexpected {:?}", result.as_ref().err()),
        }
    }
}

/// One transaction, as its client saw it.
#[derive(Clone, Debug)]
pub struct Seen {
    pub steps: Vec<Step>,
    /// Of the first steps, as far as it learned any.
    pub results: Vec<Vec<i64>>,
    pub end: End,
    /// Readings of a shared counter, from before it began and after it ended.
    pub during: (u64, u64),
}

impl Seen {
    /// The state after it, if running it alone on `state` would show the same. What an aborted one saw counts too.
    fn explain(&self, state: &State) -> Option<State> {
        let mut next = state.clone();
        let steps = if self.end == End::Aborted { &self.steps[..self.results.len()] } else { &self.steps };
        let results: Vec<Vec<i64>> = steps.iter().map_while(|step| step.apply(&mut next)).collect();
        let succeeds = results.len() == steps.len() && next.values().all(|cell| cell.x + cell.y >= 0);
        match self.end {
            End::Committed => (succeeds && results == self.results).then_some(next),
            End::Aborted => (results == self.results).then(|| state.clone()),
            End::Rejected => (!succeeds && results.starts_with(&self.results)).then(|| state.clone()),
        }
    }
}

/// Whether some serial order that keeps to real time leads from `first` to `last` with the same results.
pub fn is_strictly_serializable(history: &[Seen], first: &State, last: &State) -> bool {
    let mut visited = HashSet::new();
    let mut open = vec![(0u64, first.clone())];
    while let Some((done, state)) = open.pop() {
        let left = || history.iter().enumerate().filter(|(index, _)| done >> index & 1 == 0);
        let Some(first_end) = left().map(|(_, seen)| seen.during.1).min() else {
            if state == *last {
                return true;
            }
            continue;
        };
        for (index, seen) in left().filter(|(_, seen)| seen.during.0 < first_end) {
            let next = seen.explain(&state).map(|state| (done | 1 << index, state));
            open.extend(next.filter(|next| visited.insert(next.clone())));
        }
    }
    false
}

#[test]
fn the_search_finds_a_lost_update_and_a_stale_read() {
    let state = |x| State::from([("a".into(), Cell { x, ..Cell::default() })]);
    let seen = |op, args: &[i64], result, during| Seen {
        steps: vec![Step::new("a", op, args)],
        results: vec![vec![result]],
        end: End::Committed,
        during,
    };
    let (first, lost) = (seen("bump_x", &[1], 1, (0, 2)), seen("bump_x", &[1], 1, (1, 3)));
    assert!(!is_strictly_serializable(&[first.clone(), lost], &state(0), &state(1)));
    assert!(is_strictly_serializable(&[first.clone(), seen("get_x", &[], 0, (1, 4))], &state(0), &state(1)));
    assert!(!is_strictly_serializable(&[first, seen("get_x", &[], 0, (3, 4))], &state(0), &state(1)));
}
