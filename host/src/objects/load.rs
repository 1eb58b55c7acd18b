//! Brings an object's values from storage into the cache.

use super::{Cache, Data, Object};
use crate::model::MapField;
use crate::model::{Key, Result, Slot, Span, layout};
use crate::storage::{Seq, Storage};
use commutant_analyzer::{Value, ValueType};
use std::sync::atomic::Ordering::{Acquire, Release};

/// One value to load.
#[derive(Clone, Debug)]
pub(crate) enum Load {
    Field(Slot, ValueType),
    Length(Slot),
    Entry(Slot, Key, ValueType),
}

impl Load {
    #[inline]
    pub fn place(&self) -> (Slot, Option<&Key>) {
        match self {
            Load::Field(slot, _) | Load::Length(slot) => (*slot, None),
            Load::Entry(slot, key, _) => (*slot, Some(key)),
        }
    }
}

/// Some entries of a map, as storage showed them.
#[derive(Debug, Default)]
pub(crate) struct Scanned {
    pub entries: Vec<(Key, Value)>,
    /// What storage had applied beforehand.
    pub applied: Seq,
}

impl Object {
    /// Whether these plain fields and lengths are all cached. Once it has said so, it takes no lock to say so again.
    #[inline]
    pub fn has(&self, loads: &[Load]) -> bool {
        let (loaded, bit) = (self.loaded.load(Acquire), |load: &Load| 1_u32.unbounded_shl(load.place().0 as u32));
        loads.iter().all(|load| loaded & bit(load) != 0) || {
            let data = self.data.lock();
            let has_all = loads.iter().all(|load| data.lookup(load.place().0, None).is_some());
            if has_all {
                self.loaded.store(loads.iter().map(bit).fold(loaded, |all, bit| all | bit), Release);
            }
            has_all
        }
    }

    /// Loads those of `loads` that are not cached. A map entry may be gone again by the time that it is looked up.
    pub async fn load(&self, cache: &Cache, storage: &Storage, loads: &[Load]) -> Result<()> {
        let missing: Vec<&Load> = {
            let data = self.data.lock();
            loads.iter().filter(|load| data.lookup(load.place().0, load.place().1).is_none()).collect()
        };
        let key_of = |load: &&Load| layout::place(self.ty.number, &self.id, load.place().0, load.place().1);
        let applied = storage.applied();
        let found = storage.get(&missing.iter().map(key_of).collect::<Vec<_>>()).await?;

        let fill = |data: &mut Data, load: &Load, bytes: Option<Vec<u8>>| {
            let parse = |ty| bytes.as_deref().map(|bytes| layout::parse_value(ty, bytes)).transpose();
            match load {
                Load::Field(slot, ty) => data.fill(*slot, None, parse(*ty)?),
                Load::Length(slot) => data.fill_length(*slot, parse(ValueType::U64)?),
                Load::Entry(slot, key, ty) if data.agrees_with(applied) => data.fill(*slot, Some(key), parse(*ty)?),
                Load::Entry(..) => {}
            }
            Ok(())
        };
        cache.edit(self, |data| missing.iter().zip(found).try_for_each(|(load, bytes)| fill(data, load, bytes)))
    }

    /// Reads up to `limit` entries of a map from storage, past the cache.
    pub async fn scan(
        &self,
        storage: &Storage,
        map: MapField,
        span: &Span,
        reverse: bool,
        limit: usize,
    ) -> Result<Scanned> {
        let (low, high, prefix) = layout::entries(self.ty.number, &self.id, map.slot, span);
        let applied = storage.applied();
        let found = storage.scan(layout::borrowed(&low), layout::borrowed(&high), reverse, limit).await?;
        let parse = |(key, value): &(Vec<u8>, Vec<u8>)| {
            Ok((layout::parse_key(map.key, &key[prefix..])?, layout::parse_value(map.value, value)?))
        };
        Ok(Scanned { entries: found.iter().map(parse).collect::<Result<_>>()?, applied })
    }
}
