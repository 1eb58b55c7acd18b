//! The types of a space: which version of each is current, and what is stored about it. It runs no transaction.
//!
//! A transaction pins the version of a type that it first uses ([`Pins`]), and sees no other. Fields keep their slots
//! from one version to the next, so after most deploys the old and the new version simply run side by side. A deploy
//! that takes something away first closes the type to writers, and waits for those that have it pinned ([`Gate`]).

mod cell;
mod compiler;
mod editor;
mod hint;
mod pins;
mod stored;
mod version;

pub(crate) use cell::{Gate, Purpose, TypeCell};
pub(crate) use compiler::Compiler;
pub(crate) use editor::Editor;
pub(crate) use pins::Pins;
pub(crate) use stored::{StoredField, StoredType};
pub(crate) use version::{Plan, Version};

use crate::model::{Error, ErrorCode, Result, Slot, layout, limits};
use crate::objects::ObjectType;
use crate::sandbox::{InstanceShare, Sandbox};
use crate::storage::Storage;
use arc_swap::ArcSwap;
use hashbrown::HashMap;
use parking_lot::RwLock;
use std::ops::Bound;
use std::sync::{Arc, OnceLock};

pub(crate) struct Catalog {
    cells: ArcSwap<HashMap<String, Arc<TypeCell>>>,
    /// The first types that were used, which calls find here without a hash or a write. One may have been removed.
    first_cells: [OnceLock<Arc<TypeCell>>; 8],
    /// By number. A removed type stays at least as long as the log names it.
    stored: RwLock<HashMap<u32, Arc<StoredType>>>,
    /// Held by the one [`Editor`].
    editing: tokio::sync::Mutex<()>,
    /// Held while a new module is made ready, and while a stored one is.
    deploying: tokio::sync::Mutex<()>,
    loading: tokio::sync::Semaphore,
    instances: InstanceShare,
    compiler: Arc<Compiler>,
    storage: Arc<Storage>,
}

impl Catalog {
    /// Reads the catalog. Code is compiled only when a type is first used.
    pub async fn open(storage: &Arc<Storage>, compiler: &Arc<Compiler>) -> Result<Catalog> {
        let end = layout::after_prefix(layout::TYPES);
        let entries = storage.scan(Bound::Included(layout::TYPES), layout::borrowed(&end), false, usize::MAX).await?;
        let stored: Vec<StoredType> =
            entries.iter().map(|(_, bytes)| StoredType::decode(bytes)).collect::<Result<_>>()?;
        let cells = stored.iter().filter(|ty| !ty.removed).map(|ty| (ty.name.clone(), TypeCell::new(ty, storage)));
        Ok(Catalog {
            cells: ArcSwap::from_pointee(cells.collect()),
            first_cells: Default::default(),
            stored: RwLock::new(stored.into_iter().map(|ty| (ty.number, Arc::new(ty))).collect()),
            editing: Default::default(),
            deploying: Default::default(),
            loading: tokio::sync::Semaphore::new(limits::LOADING_TYPES),
            instances: Sandbox::share(),
            compiler: compiler.clone(),
            storage: storage.clone(),
        })
    }

    /// The names of the types, in order.
    pub fn names(&self) -> Vec<String> {
        let mut names: Vec<String> = self.cells.load().keys().cloned().collect();
        names.sort_unstable();
        names
    }

    pub fn stored(&self, number: u32) -> Option<Arc<StoredType>> {
        self.stored.read().get(&number).cloned()
    }

    /// The catalog entry of a type that exists.
    pub fn find(&self, name: &str) -> Result<Arc<StoredType>> {
        self.stored(self.cell(name)?.ty.number).ok_or_else(|| self.no_type(name))
    }

    /// The type with this number, unless it has been removed.
    pub fn object_type(&self, number: u32) -> Option<Arc<ObjectType>> {
        let ty = self.cells.load().get(&self.stored(number)?.name)?.ty.clone();
        (ty.number == number).then_some(ty)
    }

    /// What reports call a slot. The host's own start with `_`, which no field's name does.
    pub fn slot_name(&self, number: u32, slot: Slot) -> String {
        match slot {
            layout::WHOLE => "_object".into(),
            layout::GUARD => "_invariants".into(),
            layout::TIMERS => "_timers".into(),
            _ => self.stored(number).and_then(|ty| Some(ty.slot(slot)?.name.clone())).unwrap_or_default(),
        }
    }

    /// Hints that calls are coming for these types and ids. Tells whether most were repeats.
    #[cfg(feature = "server")]
    pub fn warm<'a>(&self, cache: &crate::objects::Cache, objects: impl Iterator<Item = (&'a [u8], &'a [u8])>) -> bool {
        let (cells, mut last) = (self.cells.load(), None::<&TypeCell>);
        cache.warm(objects.filter_map(|(ty, id)| {
            if last.is_none_or(|cell| cell.ty.name.as_bytes() != ty) {
                last = cells.get(str::from_utf8(ty).ok()?).map(|cell| &**cell);
            }
            Some((&last?.ty, id))
        }))
    }

    pub fn cell(&self, name: &str) -> Result<Arc<TypeCell>> {
        self.cells.load().get(name).cloned().ok_or_else(|| self.no_type(name))
    }

    #[cold]
    fn no_type(&self, name: &str) -> Error {
        not_found("type", name, "", self.cells.load().keys().map(String::as_str))
    }
}

/// Says that a name is unknown, and which one may have been meant.
#[cold]
fn not_found<'a>(kind: &str, name: &str, place: &str, known: impl Iterator<Item = &'a str>) -> Error {
    let name: String = name.chars().take(140).collect();
    let distances =
        known.map(|other| (strsim::damerau_levenshtein(&name.to_lowercase(), &other.to_lowercase()), other));
    let near = distances.min().filter(|(distance, _)| *distance <= 2.min(name.len() / 3));
    let hint = near.map_or_else(String::new, |(_, other)| format!("; did you mean {other}?"));
    ErrorCode::NotFound.error(format_args!("there is no {kind} {name:?}{place}{hint}"))
}
