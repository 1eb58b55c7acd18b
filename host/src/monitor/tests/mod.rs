//! The monitor's tests: short scripts in `scripts/`, which `UPDATE_GOLDENFILES=1` refreshes, and the paper's lemmas.

mod interleavings;
mod lemmas;

use super::waits::Queued;
use super::{Locks, Request, TxnId, Victim, Waits, Want};
use crate::model::{Key, Span};
use commutant_analyzer::{Mode, Vector};
use goldenscript::Command;
use parking_lot::Mutex;
use std::collections::BTreeMap;
use std::error::Error;
use std::ops::Bound;
use std::sync::Arc;

#[derive(Default)]
struct Object(Mutex<Locks>);

impl AsRef<Mutex<Locks>> for Object {
    fn as_ref(&self) -> &Mutex<Locks> {
        &self.0
    }
}

/// Some objects, and transactions that are numbered from the oldest.
struct Bench<'a> {
    waits: &'a Waits<Object>,
    objects: Vec<Arc<Object>>,
    queued: BTreeMap<u64, Queued<'a, Object>>,
    lenient: bool,
}

fn id(number: u64) -> TxnId {
    TxnId { born: 0, number }
}

impl<'a> Bench<'a> {
    fn new(waits: &'a Waits<Object>) -> Self {
        Bench { waits, objects: (0..3).map(|_| Arc::default()).collect(), queued: BTreeMap::new(), lenient: false }
    }

    /// Whether it was granted at once.
    fn ask(&mut self, txn: u64, object: usize, want: Want) -> bool {
        let request = Request { txn: id(txn), label: 0, brief: false, lenient: self.lenient };
        if self.objects[object].0.lock().try_acquire(request, &want) {
            return true;
        }
        let held = self.objects.iter().map(|object| &**object);
        self.queued.insert(txn, self.waits.enqueue(&self.objects[object], request, want, held, usize::MAX).unwrap());
        false
    }

    fn end(&mut self, txn: u64) {
        self.queued.remove(&txn);
        self.objects.iter().for_each(|object| object.0.lock().release(id(txn)));
    }

    /// The answers that have come since the last look. Victims abort.
    fn answers(&mut self) -> Vec<(u64, Result<(), Victim>)> {
        let mut answers = Vec::new();
        while let Some((txn, answer)) =
            self.queued.iter_mut().find_map(|(txn, queued)| Some((*txn, queued.answer.try_recv().ok()?)))
        {
            self.queued.remove(&txn);
            if answer.is_err() {
                self.end(txn);
            }
            answers.push((txn, answer));
        }
        answers
    }
}

/// `t1 call x=write y=read on=1` asks for a static vector and `t1 done x=read` drops to a dynamic one. `key 5=write`,
/// `range 1 9` and `commit` ask for the other kinds of lock, and `end` releases everything. `recoverable` sets that rule.
impl goldenscript::Runner for Bench<'_> {
    fn run(&mut self, command: &Command) -> Result<String, Box<dyn Error>> {
        let mut args = command.consume_args();
        let object = args.lookup_parse("on")?.unwrap_or(0);
        let Some(txn) = command.name.strip_prefix('t').and_then(|number| number.parse().ok()) else {
            self.lenient = command.name == "recoverable";
            return Ok(String::new());
        };
        let (verb, rest) = (args.next_pos().ok_or("no verb")?.value.as_str(), args.rest());
        let mode = |index: usize| serde_json::from_value::<Mode>(rest[index].value.as_str().into()).unwrap();
        let vector = || -> Vector {
            (0..rest.len()).map(|i| (usize::from(rest[i].name().as_bytes()[0] - b'x'), mode(i))).collect()
        };
        let key = |text: &str| Key::Int(text.parse().unwrap());
        let want = match verb {
            "call" => Some(Want::Fields(vector())),
            "key" => Some(Want::Key(9, key(rest[0].name()), mode(0))),
            "range" => Some(Want::Range(
                9,
                Span { low: Bound::Included(key(&rest[0].value)), high: Bound::Excluded(key(&rest[1].value)) },
            )),
            "commit" => Some(Want::Commit),
            _ => None,
        };
        match verb {
            "done" => self.objects[object].0.lock().downgrade(id(txn), &vector(), &Vector::default()),
            "end" => self.end(txn),
            _ if want.is_none() => return Err(format!("unknown verb {verb}").into()),
            _ => {}
        }
        let granted = want.map(|want| self.ask(txn, object, want));
        let mut events: Vec<String> =
            granted.map(|granted| format!("t{txn} {}", if granted { "runs" } else { "waits" })).into_iter().collect();
        let fate = |answer: Result<(), Victim>| if answer.is_ok() { "is let in" } else { "is the victim" };
        events.extend(self.answers().into_iter().map(|(txn, answer)| format!("t{txn} {}", fate(answer))));
        Ok(events.join(", "))
    }
}

#[test]
fn scripts() {
    let scripts: Vec<_> =
        std::fs::read_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/src/monitor/tests/scripts")).unwrap().collect();
    assert!(!scripts.is_empty());
    for script in scripts {
        goldenscript::run(&mut Bench::new(&Waits::default()), script.unwrap().path()).unwrap();
    }
}
