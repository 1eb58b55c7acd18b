//! Adding to an integer without seeing it (escrow).
//!
//! Open adds share a value, so each must fit whichever of the others commit. With a `u32` at 10, T1 adds -6: that fits.
//! T2 adds -11: that does not fit 10 and is rejected. T3 adds -6: that fits 10 but not 10 - 6, so it depends on T1. T3
//! asks to write instead, which waits for T1's end, and then decides.

use super::changes::{Addition, Buffered};
use super::{Access, Admission, Place, TxnObject};
use crate::model::{Halt, Retry, limits};
use crate::monitor::Want;
use crate::objects::OpenAdd;
use commutant_analyzer::{Mode, Value};

/// Whether a sum fits its type.
enum Fit {
    Always,
    Never,
    DependsOnOthers,
}

impl Access<'_> {
    /// Returns false if the sum does not fit the place's type.
    pub fn add(&mut self, place: Place<'_>, amount: i64) -> Result<bool, Halt> {
        let (slot, key, _) = place.parts();
        let base = match place {
            Place::Field(_, default) => default.clone(),
            Place::Entry(map, _) => map.value.zero(),
        };
        self.claim(slot, key, Mode::Add)?;
        let has_locks = matches!(self.txn.admission, Admission::Locks);
        let earlier = match self.change(slot, key) {
            Some(Buffered::Add(earlier)) if has_locks => Some(earlier.sum),
            None if !self.txn.objects[self.object].changes.deleted => None,
            _ => return self.add_alone(place, amount, &base),
        };
        let committed = self.committed(place)?;
        if committed.is_none() {
            self.claim(slot, None, Mode::Add)?;
        }
        let sum = earlier.unwrap_or(0) + i128::from(amount);
        let change = Buffered::Add(Box::new(Addition { sum, base: base.clone(), creates: false }));
        if has_locks {
            if !self.reserve(place, sum, &base, earlier.is_some())? {
                return Ok(false);
            }
        } else if change.apply(committed.as_ref()).is_none() {
            // The refusal depends on the value, which must then be validated.
            return self.add_alone(place, amount, &base);
        }
        self.txn.spend(if earlier.is_none() { limits::CHANGE_BYTES } else { 0 })?;
        self.txn.buffer(self.object, slot, key, change);
        Ok(true)
    }

    /// Adds by reading and writing, for a transaction that has the value to itself.
    fn add_alone(&mut self, place: Place<'_>, amount: i64, base: &Value) -> Result<bool, Halt> {
        let start = self.read(place)?.unwrap_or_else(|| base.clone());
        let sum = start.as_integer().and_then(|n| Value::from_integer(start.value_type(), n + i128::from(amount)));
        sum.map_or(Ok(false), |sum| self.write(place, Some(&sum)).map(|()| true))
    }

    /// Reads a value that the transaction has added to.
    pub(super) fn read_sum(&mut self, place: Place<'_>) -> Result<Option<Value>, Halt> {
        let ((slot, key, _), before) = (place.parts(), self.committed(place)?);
        let after = self.change(slot, key).and_then(|change| change.apply(before.as_ref()));
        if matches!(self.txn.admission, Admission::Validation) {
            // Having been seen, the value may no longer move. If it has since the add, the sum may not even fit.
            after.as_ref().ok_or(Retry::Stale)?;
            self.txn.buffer(self.object, slot, key, Buffered::Set { before, after: after.clone() });
        }
        Ok(after)
    }

    /// Lists the transaction's sum among the open adds, if it fits. Where that depends on them, it waits for their end.
    fn reserve(&mut self, place: Place<'_>, sum: i128, base: &Value, has_added: bool) -> Result<bool, Halt> {
        let (slot, key, _) = place.parts();
        loop {
            match self.fit(place, sum, base)? {
                Fit::Always => return Ok(true),
                Fit::Never => return Ok(false),
                Fit::DependsOnOthers => {}
            }
            if !has_added {
                self.cached().locks.lock().forgo_add(self.txn.id, slot, key);
                if key.is_none() {
                    self.granted.remove(slot);
                }
            }
            let exclusive = match key {
                None => Want::Fields([(slot, Mode::Write)].into_iter().collect()),
                Some(key) => Want::Key(slot, key.clone(), Mode::Write),
            };
            self.txn.acquire(self.cx, self.object, self.label, &exclusive)?;
        }
    }

    fn fit(&mut self, place: Place<'_>, sum: i128, base: &Value) -> Result<Fit, Halt> {
        let ((slot, key, _), txn) = (place.parts(), self.txn.id);
        loop {
            let TxnObject { cached, changes, .. } = &mut self.txn.objects[self.object];
            let mut data = cached.data.lock();
            self.txn.seen = self.txn.seen.max(data.seq);
            let Some(committed) = data.lookup(slot, key) else {
                drop(data);
                self.load(place)?;
                continue;
            };
            let alone = committed.unwrap_or(base).as_integer().map(|start| start + sum);
            let Some((alone, range)) = alone.zip(base.value_type().range()).filter(|(n, range)| range.contains(n))
            else {
                return Ok(Fit::Never);
            };
            let open = data.adds.entry((slot, key.cloned())).or_default();
            let others = || open.iter().filter(|add| add.txn != txn);
            let extremes: [i128; 2] = [others().map(|add| add.lowest).sum(), others().map(|add| add.highest).sum()];
            if !extremes.iter().all(|extreme| range.contains(&(alone + extreme))) {
                return Ok(Fit::DependsOnOthers);
            }
            match open.iter_mut().find(|add| add.txn == txn) {
                Some(mine) => (mine.lowest, mine.highest) = (mine.lowest.min(sum), mine.highest.max(sum)),
                None => {
                    open.push(OpenAdd { txn, lowest: sum.min(0), highest: sum.max(0) });
                    changes.open_add(slot, key.cloned());
                }
            }
            return Ok(Fit::Always);
        }
    }
}
