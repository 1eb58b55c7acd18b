//! The versions that one transaction uses.

use super::cell::Pinned;
use super::{Catalog, Purpose, Version};
use crate::model::{ErrorCode, Result, limits};
use hashbrown::HashMap;
use parking_lot::Mutex;
use std::sync::{Arc, OnceLock};
use std::time::Duration;

/// Up to this many types are found by comparing their names.
const FEW: usize = 6;
const BLOCK: usize = 128;

/// A list that only grows, so that a version can be borrowed from it while more are pinned.
#[derive(Default)]
pub(crate) struct Pins {
    /// The first version, if it was known from the start. Most transactions need no other.
    start: Option<Pinned>,
    later: OnceLock<Box<Later>>,
}

#[derive(Default)]
struct Later {
    few: [OnceLock<Pinned>; FEW],
    many: OnceLock<Many>,
}

#[derive(Default)]
struct Many {
    by_name: Mutex<HashMap<String, usize>>,
    versions: Blocks,
}

#[derive(Default)]
struct Blocks {
    these: OnceLock<Box<[OnceLock<Pinned>]>>,
    next: OnceLock<Box<Blocks>>,
}

impl Blocks {
    /// Each block is twice as large as the one before.
    fn place(&self, index: usize, size: usize) -> &OnceLock<Pinned> {
        match index.checked_sub(size) {
            Some(beyond) => self.next.get_or_init(Box::default).place(beyond, 2 * size),
            None => &self.these.get_or_init(|| (0..size).map(|_| OnceLock::new()).collect())[index],
        }
    }
}

impl Pins {
    /// Pins a version that is not current.
    pub fn of(version: Arc<Version>) -> Pins {
        Pins { start: Some(version.into()), later: OnceLock::new() }
    }

    /// Has the current version of a type pinned, if there is one to be had now.
    #[inline]
    pub fn starting_with(catalog: &Catalog, name: &str, purpose: Purpose) -> Pins {
        Pins { start: catalog.pin(name, purpose), later: OnceLock::new() }
    }

    /// The version with an index that [`Pins::pin`] has given. The start has 0, whether it is there or not.
    #[inline]
    pub fn get(&self, index: usize) -> &Version {
        let later = |index: usize| {
            let Later { few, many } = self.later.get()?.as_ref();
            few.get(index).or_else(|| Some(many.get()?.versions.place(index - FEW, BLOCK)))?.get()
        };
        index.checked_sub(1).map_or(self.start.as_ref(), later).expect("the index is of a pinned version")
    }

    /// The version of a type that this transaction uses, and its index here. `None` if there is none to be had now,
    /// and [`Pins::wait`] will tell why.
    #[inline]
    pub fn pin(&self, catalog: &Catalog, name: &str, purpose: Purpose) -> Option<(usize, &Version)> {
        self.find(name).or_else(|| Some(self.push(catalog.pin(name, purpose)?)))
    }

    /// As [`Pins::pin`], once the type's code is loaded and no deploy has it closed.
    pub async fn wait(
        &self,
        catalog: &Arc<Catalog>,
        name: &str,
        purpose: Purpose,
        patience: Duration,
    ) -> Result<(usize, &Version)> {
        if let Some(found) = self.pin(catalog, name, purpose) {
            return Ok(found);
        }
        let (cell, owner, background) = (catalog.cell(name)?, catalog.clone(), &catalog.compiler.background);
        // In a task of its own, so that the work is not lost when this caller gives up.
        let loading = background.spawn(async move { cell.wait(&owner, purpose).await });
        let patience = patience.max(limits::LOAD_TIME);
        let pinned = background.timeout(patience, loading).await.ok_or_else(|| {
            ErrorCode::LockTimeout.error(format_args!(
                "gave up after {patience:?} while waiting for type {name} to be deployed or loaded"
            ))
        })?;
        Ok(self.push(pinned?))
    }

    #[inline]
    fn find(&self, name: &str) -> Option<(usize, &Version)> {
        if let Some(version) = self.start.as_deref().filter(|version| version.ty.name == name) {
            return Some((0, version));
        }
        let later = self.later.get()?;
        for (index, pin) in (1..).zip(&later.few) {
            let version = pin.get()?;
            if version.ty.name == name {
                return Some((index, version));
            }
        }
        let index = *later.many.get()?.by_name.lock().get(name)?;
        Some((index, self.get(index)))
    }

    fn push(&self, version: Pinned) -> (usize, &Version) {
        let Later { few, many } = &**self.later.get_or_init(Box::default);
        if let Some((index, place)) = (1..).zip(few).find(|(_, pin)| pin.get().is_none()) {
            return (index, place.get_or_init(|| version));
        }
        let Many { by_name, versions } = many.get_or_init(Many::default);
        let mut by_name = by_name.lock();
        let count = by_name.len();
        by_name.insert(version.ty.name.clone(), 1 + FEW + count);
        (1 + FEW + count, versions.place(count, BLOCK).get_or_init(|| version))
    }
}

impl Catalog {
    #[inline]
    fn pin(&self, name: &str, purpose: Purpose) -> Option<Pinned> {
        let mut named = self.first_cells.iter().map_while(OnceLock::get).filter(|cell| cell.ty.name == name);
        named.find_map(|cell| cell.pin(purpose)).or_else(|| self.pin_any(name, purpose))
    }

    #[inline(never)]
    fn pin_any(&self, name: &str, purpose: Purpose) -> Option<Pinned> {
        let cells = self.cells.load();
        let cell = cells.get(name)?;
        let pinned = cell.pin(purpose)?;
        if self.first_cells.last().is_some_and(|last| last.get().is_none()) {
            _ = self.first_cells.iter().any(|place| Arc::ptr_eq(place.get_or_init(|| cell.clone()), cell));
        }
        Some(pinned)
    }
}
