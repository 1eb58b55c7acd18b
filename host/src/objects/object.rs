//! One object in memory, and what it has in common with the others of its type.

use super::Data;
use crate::monitor::Locks;
use crate::storage::{Seq, Storage};
use crate::system::sync;
use parking_lot::Mutex;
use smol_str::SmolStr;
use std::sync::atomic::{AtomicBool, AtomicU32};
use std::sync::{Arc, Weak};

/// The labels of what the host itself does to an object. Reports show them in place of an operation.
pub(crate) mod labels {
    pub(super) const NAMES: [&str; 5] = ["_get", "_delete", "_commit", "_timer", "_request"];
    pub const GET: u32 = 0;
    pub const DELETE: u32 = 1;
    pub const COMMIT: u32 = 2;
    pub const TIMER: u32 = 3;
    pub const REQUEST: u32 = 4;
}

const FIRST_LABEL: u32 = labels::NAMES.len() as u32;

/// What all objects of one type share, whatever its version.
pub(crate) struct ObjectType {
    pub number: u32,
    pub name: String,
    pub storage: Weak<Storage>,
    /// The names behind the monitor's labels, after those of the host.
    labels: Mutex<Vec<Arc<str>>>,
}

impl ObjectType {
    pub fn new(number: u32, name: &str, storage: &Arc<Storage>) -> Arc<ObjectType> {
        Arc::new(ObjectType { number, name: name.into(), storage: Arc::downgrade(storage), labels: Mutex::default() })
    }

    /// Gives each name a number that stays the same across deploys.
    pub fn labels<'a>(&self, names: impl Iterator<Item = &'a str>) -> Vec<u32> {
        let mut labels = self.labels.lock();
        let known: hashbrown::HashMap<Arc<str>, u32> = labels.iter().cloned().zip(FIRST_LABEL..).collect();
        let mut add = |name: &str| {
            labels.push(name.into());
            FIRST_LABEL + labels.len() as u32 - 1
        };
        names.map(|name| known.get(name).copied().unwrap_or_else(|| add(name))).collect()
    }

    pub fn label_name(&self, label: u32) -> String {
        match label.checked_sub(FIRST_LABEL) {
            Some(index) => self.labels.lock().get(index as usize).map_or_else(String::new, |name| name.to_string()),
            None => labels::NAMES[label as usize].into(),
        }
    }
}

/// One object. Aligned so that two threads on different objects share no cache line, and in an order that keeps
/// what each commit writes on few lines, away from what is only read.
#[repr(C, align(64))]
pub(crate) struct Object {
    pub locks: Mutex<Locks>,
    pub data: sync::Mutex<Data>,
    pub ty: Arc<ObjectType>,
    pub id: SmolStr,
    /// A bit for each of the first slots that has been seen in `data`, where it then stays.
    pub(super) loaded: AtomicU32,
    pub(super) shard: u8,
    pub(super) used: AtomicBool,
}

impl AsRef<Mutex<Locks>> for Object {
    fn as_ref(&self) -> &Mutex<Locks> {
        &self.locks
    }
}

impl Object {
    /// The order in which transactions that know their objects beforehand lock them.
    pub fn rank(&self) -> (u32, &str) {
        (self.ty.number, &self.id)
    }

    #[inline]
    pub fn is(&self, ty: &Arc<ObjectType>, id: &str) -> bool {
        Arc::ptr_eq(&self.ty, ty) && self.id == id
    }

    pub(super) fn base_size(&self) -> usize {
        size_of::<Object>() + 96 + if self.id.is_heap_allocated() { self.id.len() + 16 } else { 0 }
    }

    pub(super) fn applied(&self) -> Seq {
        self.ty.storage.upgrade().map_or(Seq::MAX, |storage| storage.applied())
    }
}
