//! Who holds and who waits for locks.

use crate::model::layout::{self, WHOLE};
use crate::model::{Caller, Key, Named, Slot, Span};
use crate::monitor::{Control, Holder, Request, Want};
use crate::objects::Object;
use crate::txn::SpaceState;
use commutant_analyzer::{Mode, Value, ValueType, Vector};
use serde::Serialize;
use std::ops::Bound;

/// The keys and ranges that the report shows for one holder.
const KEYS_SHOWN: usize = 100;

/// The monitor of one object.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct ObjectLocks {
    /// The object's type.
    #[serde(rename = "type")]
    pub ty: String,
    /// The object's id.
    pub id: String,
    /// What is held.
    pub holders: Vec<Lock>,
    /// What is waited for, first in line first.
    pub waiters: Vec<Lock>,
}

/// What one transaction holds or waits for on one object.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Lock {
    /// A number that stands for the transaction.
    pub transaction: u64,
    /// Its latest operation here. What the host does itself starts with `_`, as in `_get` and `_commit`.
    pub operation: String,
    /// Its modes on fields. On a map, that is on its length. `_object` is the whole object.
    pub fields: Named<Mode>,
    /// Its first hundred map keys and ranges.
    pub keys: Vec<KeyLock>,
}

/// A lock on one key of a map, or on a range of keys.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct KeyLock {
    /// The map.
    pub field: String,
    /// The key.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub key: Option<Value>,
    /// The range, written as an interval: `[1, 5)`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub range: Option<String>,
    /// The mode.
    pub mode: Mode,
}

pub(crate) fn read(space: &SpaceState, caller: Option<&Caller>) -> Vec<ObjectLocks> {
    let mut objects = space.runtime.cache.busy(&space.storage);
    objects.retain(|object| caller.is_none_or(|caller| caller.may_see(&object.ty.name, &object.id)));
    objects.sort_unstable_by(|a, b| a.rank().cmp(&b.rank()));
    objects.iter().filter_map(|object| Namer { space, caller, object }.show()).collect()
}

/// Names the locks of one object, and leaves out the fields that the caller may not read.
struct Namer<'a> {
    space: &'a SpaceState,
    caller: Option<&'a Caller>,
    object: &'a Object,
}

impl Namer<'_> {
    fn show(&self) -> Option<ObjectLocks> {
        let locks = self.object.locks.lock();
        let holders: Vec<Lock> = locks.holders().iter().filter_map(|holder| self.holder(holder)).collect();
        let waiters: Vec<Lock> = locks.waiters().filter_map(|(request, want)| self.waiter(request, want)).collect();
        let (ty, id) = (self.object.ty.name.clone(), self.object.id.to_string());
        (!holders.is_empty() || !waiters.is_empty()).then_some(ObjectLocks { ty, id, holders, waiters })
    }

    fn holder(&self, holder: &Holder) -> Option<Lock> {
        let keys = holder.keys.iter().filter_map(|((slot, key), mode)| self.key(*slot, key, *mode));
        let ranges = holder.ranges.iter().filter_map(|(slot, span)| self.range(slot, &span));
        self.lock(holder.txn.number, holder.label, &holder.fields(), keys.chain(ranges).take(KEYS_SHOWN).collect())
    }

    fn waiter(&self, Request { txn, label, .. }: Request, want: &Want) -> Option<Lock> {
        let none = Vector::default();
        match want {
            Want::Fields(vector) => self.lock(txn.number, label, vector, Vec::new()),
            Want::Key(slot, key, mode) => {
                self.lock(txn.number, label, &none, self.key(*slot, key, *mode).into_iter().collect())
            }
            Want::Range(slot, span) => {
                self.lock(txn.number, label, &none, self.range(*slot, span).into_iter().collect())
            }
            Want::Commit => self.lock(txn.number, label, &none, Vec::new()),
        }
    }

    fn lock(&self, transaction: u64, label: u32, vector: &Vector, keys: Vec<KeyLock>) -> Option<Lock> {
        // Every call reads the whole object's slot, which says something only if it has nothing else.
        let by_object = self.space.runtime.control == Control::Object;
        let telling = vector.iter().filter(|&mode| by_object || mode != (WHOLE, Mode::Read));
        let fields: Named<Mode> = telling.filter_map(|(slot, mode)| Some((self.field(slot)?, mode))).collect();
        let visible = !fields.is_empty() || !keys.is_empty() || self.field(WHOLE).is_some();
        visible.then(|| Lock { transaction, operation: self.object.ty.label_name(label), fields, keys })
    }

    fn field(&self, slot: Slot) -> Option<String> {
        let name = self.space.catalog.slot_name(self.object.ty.number, slot);
        self.caller.is_none_or(|caller| caller.may_read(&self.object.ty.name, &self.object.id, &name)).then_some(name)
    }

    fn value(&self, slot: Slot, key: &Key) -> Value {
        let stored = self.space.catalog.stored(self.object.ty.number);
        layout::value_of(stored.and_then(|ty| ty.slot(slot)?.key).unwrap_or(ValueType::String), key)
    }

    fn key(&self, slot: Slot, key: &Key, mode: Mode) -> Option<KeyLock> {
        Some(KeyLock { field: self.field(slot)?, key: Some(self.value(slot, key)), range: None, mode })
    }

    fn range(&self, slot: Slot, span: &Span) -> Option<KeyLock> {
        let end = |bound: &Bound<Key>, closed, open| match bound {
            Bound::Included(key) => (closed, self.value(slot, key).to_string()),
            Bound::Excluded(key) => (open, self.value(slot, key).to_string()),
            Bound::Unbounded => (open, "…".into()),
        };
        let ((left, low), (right, high)) = (end(&span.low, '[', '('), end(&span.high, ']', ')'));
        Some(KeyLock {
            field: self.field(slot)?,
            key: None,
            range: Some(format!("{left}{low}, {high}{right}")),
            mode: Mode::Read,
        })
    }
}
