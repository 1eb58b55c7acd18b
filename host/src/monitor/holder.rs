//! What one transaction holds on one object.

use super::{TxnId, Want};
use crate::model::{Key, Slot, SpanSet};
use commutant_analyzer::{Mode, Vector};
use std::collections::BTreeMap;

/// One transaction's share of an object's control vectors.
#[derive(Clone, Debug)]
pub(crate) struct Holder {
    pub txn: TxnId,
    /// Names the latest operation, for reports.
    pub label: u32,
    /// Whether it runs to its end without waiting for a client.
    pub brief: bool,
    /// What its finished calls keep.
    pub kept: Vector,
    /// What its running call, and the calls that it has announced, may still use. Empty between calls.
    pub running: Vector,
    pub keys: BTreeMap<(Slot, Key), Mode>,
    pub ranges: SpanSet,
}

impl Holder {
    pub(super) fn new(txn: TxnId, label: u32, brief: bool) -> Holder {
        Holder {
            txn,
            label,
            brief,
            kept: Vector::default(),
            running: Vector::default(),
            keys: BTreeMap::new(),
            ranges: SpanSet::default(),
        }
    }

    /// Everything held on fields.
    pub fn fields(&self) -> Vector {
        let mut all = self.kept.clone();
        all.join(&self.running);
        all
    }

    /// The part of `want` that is not held yet, in the modes that the holder will then have.
    pub(super) fn missing(&self, want: &Want) -> Option<Want> {
        match want {
            Want::Fields(wanted) => {
                let held = self.fields();
                let lacking = wanted.iter().filter(|&(slot, mode)| !held.allows(slot, mode));
                let missing: Vector =
                    lacking.map(|(slot, mode)| (slot, held.get(slot).map_or(mode, |m| m.join(mode)))).collect();
                (!missing.is_empty()).then_some(Want::Fields(missing))
            }
            Want::Key(slot, key, mode) => match self.keys.get(&(*slot, key.clone())) {
                Some(held) if held.covers(*mode) => None,
                _ if *mode == Mode::Read && self.ranges.contains(*slot, key) => None,
                held => Some(Want::Key(*slot, key.clone(), held.map_or(*mode, |held| held.join(*mode)))),
            },
            Want::Range(slot, span) => (!self.ranges.covers(*slot, span)).then(|| want.clone()),
            Want::Commit => Some(Want::Commit),
        }
    }

    #[inline]
    pub(super) fn grant(&mut self, want: &Want) {
        match want {
            Want::Fields(vector) => self.running.join(vector),
            Want::Key(slot, key, mode) => {
                self.keys.entry((*slot, key.clone())).and_modify(|held| *held = held.join(*mode)).or_insert(*mode);
            }
            Want::Range(slot, span) => self.ranges.insert(*slot, span),
            Want::Commit => {}
        }
    }

    /// The slot on which this holder keeps `want` waiting. A `lenient` request ignores the reads of finished calls.
    pub(super) fn blocks(&self, want: &Want, lenient: bool) -> Option<Slot> {
        let reads_count = !lenient || !self.running.is_empty();
        let clashes = |held: Mode, mode: Mode| !held.commutes_with(mode) && (held != Mode::Read || reads_count);
        match want {
            Want::Fields(wanted) => {
                let held = self.fields();
                if held.commutes_with(wanted) {
                    return None;
                }
                let finished_read = |slot| held.get(slot) == Some(Mode::Read) && self.running.get(slot).is_none();
                let clashing =
                    wanted.iter().filter(|&(slot, mode)| held.get(slot).is_some_and(|m| !m.commutes_with(mode)));
                clashing.map(|(slot, _)| slot).find(|&slot| !(lenient && finished_read(slot)))
            }
            Want::Key(slot, key, mode) => {
                let on_key = self.keys.get(&(*slot, key.clone())).is_some_and(|&held| clashes(held, *mode));
                (on_key || clashes(Mode::Read, *mode) && self.ranges.contains(*slot, key)).then_some(*slot)
            }
            Want::Range(slot, span) => {
                self.keys.range(span.within(*slot)).any(|(_, &held)| held != Mode::Read).then_some(*slot)
            }
            Want::Commit => None,
        }
    }

    /// A slot on which this holder has read something that `writer` changed.
    pub(super) fn read_change_of(&self, writer: &Holder) -> Option<Slot> {
        let fields = self.fields();
        let read = |mode: Option<Mode>| mode.is_some_and(|mode| mode != Mode::Add);
        let field = writer.kept.iter().find(|&(slot, mode)| mode != Mode::Read && read(fields.get(slot)));
        field.map(|(slot, _)| slot).or_else(|| {
            let mut changed = writer.keys.iter().filter(|&(_, &mode)| mode != Mode::Read).map(|(place, _)| place);
            changed
                .find(|place| read(self.keys.get(place).copied()) || self.ranges.contains(place.0, &place.1))
                .map(|place| place.0)
        })
    }
}
