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
    first: [OnceLock<Pinned>; FEW],
    more: OnceLock<Box<Many>>,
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
        let pins = Pins::default();
        pins.push(version.into());
        pins
    }

    /// The version with an index that [`Pins::pin`] has given.
    #[inline]
    pub fn get(&self, index: usize) -> &Version {
        let place = self.first.get(index).unwrap_or_else(|| self.many().versions.place(index - FEW, BLOCK));
        place.get().expect("the index is of a pinned version")
    }

    /// The version of a type that this transaction uses, and its index here. `None` if there is none to be had now,
    /// and [`Pins::wait`] will tell why.
    #[inline]
    pub fn pin(&self, catalog: &Catalog, name: &str, purpose: Purpose) -> Option<(usize, &Version)> {
        self.find(name).or_else(|| Some(self.push(catalog.cells.load().get(name)?.pin(purpose)?)))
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
        for (index, pin) in self.first.iter().enumerate() {
            let version = pin.get()?;
            if version.ty.name == name {
                return Some((index, version));
            }
        }
        let index = *self.more.get()?.by_name.lock().get(name)?;
        Some((index, self.get(index)))
    }

    #[inline]
    fn push(&self, version: Pinned) -> (usize, &Version) {
        if let Some(index) = self.first.iter().position(|pin| pin.get().is_none()) {
            return (index, self.first[index].get_or_init(|| version));
        }
        let Many { by_name, versions } = self.many();
        let mut by_name = by_name.lock();
        let count = by_name.len();
        by_name.insert(version.ty.name.clone(), FEW + count);
        (FEW + count, versions.place(count, BLOCK).get_or_init(|| version))
    }

    #[cold]
    fn many(&self) -> &Many {
        self.more.get_or_init(Box::default)
    }
}
