//! One type's current version, and the gate that is held while it is loaded or replaced.

use super::{Catalog, StoredType, Version};
use crate::model::{Error, ErrorCode, Result, layout, limits};
use crate::objects::ObjectType;
use crate::storage::Storage;
use arc_swap::{ArcSwapOption, Guard};
use std::sync::{Arc, Weak};
use std::time::{Duration, Instant};
use tokio::sync::{Mutex, MutexGuard};

/// Why a transaction pins a version. A deploy may have to wait for writers, and never waits for readers.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Purpose {
    /// Only to read from a snapshot.
    Reading,
    Writing,
}

/// A version as it is handed out for one [`Purpose`]. Its reference count tells whether anyone still has it.
pub(super) struct Lease(Arc<Version>);

/// A version that is in use. Pinning it writes to no memory that other threads use.
pub(super) struct Pinned(Guard<Option<Arc<Lease>>>);

impl std::ops::Deref for Pinned {
    type Target = Version;

    #[inline]
    fn deref(&self) -> &Version {
        &self.0.as_ref().expect("only a version that exists is pinned").0
    }
}

impl From<Arc<Version>> for Pinned {
    fn from(version: Arc<Version>) -> Pinned {
        Pinned(Guard::from_inner(Some(Arc::new(Lease(version)))))
    }
}

/// One type that exists, or is being deployed for the first time.
pub(crate) struct TypeCell {
    pub ty: Arc<ObjectType>,
    /// For each [`Purpose`]. `None` until its code is first needed, while a deploy has it closed, and once it is removed.
    current: [ArcSwapOption<Lease>; 2],
    gate: Mutex<History>,
}

#[derive(Default)]
struct History {
    /// The earlier versions, which writers may still have pinned.
    replaced: Vec<Weak<Lease>>,
    /// The last load, if it failed.
    failure: Option<(Instant, Error)>,
}

/// The right to change a type's version. Dropping it opens the type again as it was.
pub(crate) struct Gate<'a> {
    cell: &'a TypeCell,
    history: MutexGuard<'a, History>,
    /// What has been taken out of `current`.
    closed: [Option<Arc<Lease>>; 2],
}

impl TypeCell {
    pub(super) fn new(stored: &StoredType, storage: &Arc<Storage>) -> Arc<TypeCell> {
        let ty = ObjectType::new(stored.number, &stored.name, storage);
        Arc::new(TypeCell { ty, current: Default::default(), gate: Default::default() })
    }

    /// Pins the current version, unless it is closed or not yet loaded.
    #[inline]
    pub(super) fn pin(&self, purpose: Purpose) -> Option<Pinned> {
        Some(self.current[purpose as usize].load()).filter(|lease| lease.is_some()).map(Pinned)
    }

    /// Takes the gate, and leaves the type open.
    pub async fn gate(&self) -> Gate<'_> {
        Gate { cell: self, history: self.gate.lock().await, closed: Default::default() }
    }

    /// Takes the gate, closes the type to new writers, and waits for the end of those that use it.
    ///
    /// One of those may be waiting for a lock of a transaction that now waits for the type. So the type is opened again
    /// after a while, and closed for twice as long the next time.
    pub async fn close_to_writers(&self, patience: Duration) -> Result<Gate<'_>> {
        let (since, mut window) = (Instant::now(), Duration::from_millis(50));
        loop {
            let mut gate = self.gate().await;
            gate.close(Purpose::Writing);
            let until = Instant::now() + window.min(patience.saturating_sub(since.elapsed()));
            while gate.has_writers() && Instant::now() < until {
                tokio::time::sleep(Duration::from_millis(1)).await;
            }
            if !gate.has_writers() {
                return Ok(gate);
            }
            drop(gate);
            if since.elapsed() >= patience {
                let name = &self.ty.name;
                return Err(ErrorCode::LockTimeout.error(format_args!(
                    "gave up after {patience:?} while waiting for open transactions on type {name}"
                )));
            }
            tokio::time::sleep(Duration::from_millis(20)).await;
            window *= 2;
        }
    }

    /// Waits for a deploy that has the type closed, or loads its code.
    pub(super) async fn wait(&self, catalog: &Catalog, purpose: Purpose) -> Result<Pinned> {
        let mut gate = self.gate().await;
        if let Some(pinned) = self.pin(purpose) {
            return Ok(pinned);
        }
        let name = &self.ty.name;
        let stored = catalog.stored(self.ty.number).filter(|ty| !ty.removed).ok_or_else(|| catalog.no_type(name))?;
        // Thousands may be waiting, and each would fail as slowly.
        if let Some((_, error)) = gate.history.failure.as_ref().filter(|(at, _)| at.elapsed() < limits::LOAD_PAUSE) {
            return Err(error.clone());
        }
        let load = async {
            let module = catalog.storage.get(&[layout::module(stored.number)]).await?.pop().flatten();
            let module = module.ok_or_else(|| layout::damaged("its module is missing"))?;
            Version::new(catalog, self.ty.clone(), &stored, catalog.compile_stored(module, &stored).await?)
        };
        match load.await {
            Ok(version) => gate.install(Arc::new(version)),
            Err(error) => {
                let error = error.code().error(format_args!("type {name} cannot be loaded: {error}"));
                gate.history.failure = (!error.is_retryable()).then(|| (Instant::now(), error.clone()));
                return Err(error);
            }
        }
        self.pin(purpose).ok_or_else(|| catalog.no_type(name))
    }
}

impl Gate<'_> {
    /// Makes those who come for this purpose wait for the gate.
    pub fn close(&mut self, purpose: Purpose) {
        let taken = self.cell.current[purpose as usize].swap(None);
        self.closed[purpose as usize] = taken.or(self.closed[purpose as usize].take());
    }

    /// Makes `version` the current one.
    pub fn install(&mut self, version: Arc<Version>) {
        let [_, for_writers] = self.cell.current.each_ref().map(|slot| slot.swap(Some(Lease(version.clone()).into())));
        let [_, closed] = std::mem::take(&mut self.closed);
        self.history.failure = None;
        self.history.replaced.retain(|lease| lease.strong_count() > 0);
        self.history.replaced.extend(for_writers.or(closed).as_ref().map(Arc::downgrade));
    }

    /// Leaves what has been closed closed for good.
    pub fn retire(&mut self) {
        self.closed = Default::default();
    }

    fn has_writers(&self) -> bool {
        self.closed[Purpose::Writing as usize].iter().any(|lease| Arc::strong_count(lease) > 1)
            || self.history.replaced.iter().any(|lease| lease.strong_count() > 0)
    }
}

impl Drop for Gate<'_> {
    fn drop(&mut self) {
        for (slot, closed) in self.cell.current.iter().zip(&mut self.closed).filter(|(_, closed)| closed.is_some()) {
            slot.store(closed.take());
        }
    }
}
