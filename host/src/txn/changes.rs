//! What one transaction has changed in one object and not yet committed.

use crate::monitor::{Key, Slot, TxnId};
use crate::objects::Data;
use commutant_analyzer::{Value, Vector};
use smallvec::SmallVec;
use std::collections::BTreeMap;

/// The change to one field or map entry.
#[derive(Clone, Debug)]
pub(super) enum Change {
    Set {
        before: Option<Value>,
        after: Option<Value>,
    },
    /// A sum to add to whatever is committed by then, or to `base` if nothing is.
    Add {
        sum: Box<i128>,
        base: Value,
    },
}

impl Change {
    /// The value with this change, given the committed one.
    #[inline]
    pub fn apply(&self, committed: Option<&Value>) -> Option<Value> {
        match self {
            Change::Set { after, .. } => after.clone(),
            Change::Add { sum, base } => {
                let start = committed.unwrap_or(base);
                Value::from_integer(start.value_type(), start.as_integer()? + **sum)
            }
        }
    }
}

/// A transaction's buffer for one object.
#[derive(Default)]
pub(super) struct Changes {
    /// Whether the object was deleted before the other changes.
    pub deleted: bool,
    /// The slots with changes, in no particular mode.
    pub slots: Vector,
    /// Sorted by slot.
    pub fields: SmallVec<[(Slot, Change); 1]>,
    pub entries: BTreeMap<(Slot, Key), Change>,
    /// How much the `Set` entries make each map grow.
    growth: Vec<(Slot, i64)>,
    /// Where the transaction is listed in [`Data::adds`].
    open_adds: Vec<(Slot, Option<Key>)>,
}

impl Changes {
    #[inline]
    pub fn is_empty(&self) -> bool {
        !self.deleted && self.slots.is_empty()
    }

    #[inline]
    pub fn get(&self, slot: Slot, key: Option<&Key>) -> Option<&Change> {
        match key {
            None => self.fields.binary_search_by_key(&slot, |(slot, _)| *slot).ok().map(|index| &self.fields[index].1),
            Some(key) => self.entries.get(&(slot, key.clone())),
        }
    }

    #[inline]
    pub fn insert(&mut self, slot: Slot, key: Option<&Key>, change: Change) {
        self.slots.insert(slot, commutant_analyzer::Mode::Write);
        let Some(key) = key else {
            match self.fields.binary_search_by_key(&slot, |(slot, _)| *slot) {
                Ok(index) => self.fields[index].1 = change,
                Err(index) => self.fields.insert(index, (slot, change)),
            }
            return;
        };
        let growth = |change: &Change| match change {
            Change::Set { before, after } => i64::from(after.is_some()) - i64::from(before.is_some()),
            Change::Add { .. } => 0,
        };
        let more = growth(&change) - self.entries.insert((slot, key.clone()), change).as_ref().map_or(0, growth);
        match self.growth.iter_mut().find(|(other, _)| *other == slot) {
            Some((_, total)) => *total += more,
            None => self.growth.push((slot, more)),
        }
    }

    /// How many entries these changes add to a map, as it is committed now.
    pub fn growth(&self, slot: Slot, data: &Data) -> i64 {
        let set = self.growth.iter().find(|(other, _)| *other == slot).map_or(0, |(_, total)| *total);
        let creates = |(other, key): &&(Slot, Option<Key>)| {
            *other == slot
                && matches!(self.get(slot, key.as_ref()), Some(Change::Add { .. }))
                && data.lookup(slot, key.as_ref()) == Some(None)
        };
        set + self.open_adds.iter().filter(creates).count() as i64
    }

    /// The maps with changed entries.
    pub fn maps(&self) -> impl Iterator<Item = Slot> + '_ {
        self.growth.iter().map(|(slot, _)| *slot)
    }

    /// Deletes the object, which drops the changes so far.
    pub fn delete(&mut self) {
        *self = Changes { deleted: true, open_adds: std::mem::take(&mut self.open_adds), ..Changes::default() };
    }

    pub fn open_add(&mut self, slot: Slot, key: Option<Key>) {
        self.open_adds.push((slot, key));
    }

    #[inline]
    pub fn has_open_adds(&self) -> bool {
        !self.open_adds.is_empty()
    }

    /// Takes the transaction's adds off the object's list.
    #[inline]
    pub fn close_adds(&mut self, txn: TxnId, data: &mut Data) {
        for place in self.open_adds.drain(..) {
            if let Some(open) = data.adds.get_mut(&place) {
                open.retain(|add| add.txn != txn);
                if open.is_empty() {
                    data.adds.remove(&place);
                }
            }
            if data.adds.is_empty() {
                data.adds = BTreeMap::new();
            }
        }
    }
}
