//! The embedded store: it lists, opens and creates spaces. Every future here is `Send`, and needs no async runtime.

use std::path::Path;
use std::sync::Arc;

use parking_lot::Mutex;

use super::files::disk::Doing;
use super::files::folder::{self, Folder, FolderLock};
use super::files::real_disk::RealDisk;
use super::loader::{self, Loader};
use super::open_space::Storage;
use super::pipeline::sizes::Sizes;
use super::pipeline::threads::ThreadPool;
use super::pipeline::{Pipeline, Resources};
use super::root::{Claim, Home, Root};
use crate::model::Result;
use crate::model::limits;
use crate::storage::Options;
use crate::storage::errors::{failed, not_empty};

/// All spaces of one runtime.
pub(crate) struct Store(Arc<Root>);

impl Store {
    pub(crate) fn memory(options: Options) -> Store {
        let kept_log = options.log_retention.min(limits::MEMORY_LOG_BYTES);
        let sizes = Sizes { kept_log, table: limits::MEMORY_TABLE_BYTES, ..Sizes::new(&options) };
        Store::new(None, None, sizes, true)
    }

    pub(crate) fn disk(folder: &Path, options: Options) -> Result<Store> {
        let path = std::path::absolute(folder).doing("find", folder)?;
        folder::create_all(&path)?;
        let lock = FolderLock::take(&path)?;
        let folder = Folder { disk: Arc::new(RealDisk), path };
        folder.prepare()?;
        loader::clear(&folder)?;
        Ok(Store::new(Some(folder), Some(lock), Sizes::new(&options), true))
    }

    /// A store in a prepared folder, or in memory. Without `threads`, a test runs the background tasks.
    pub(crate) fn new(folder: Option<Folder>, lock: Option<FolderLock>, sizes: Sizes, threads: bool) -> Store {
        let pool = |name, most| ThreadPool::new(name, if threads { most } else { 0 });
        let resources = Arc::new(Resources {
            sizes,
            log_pool: pool("log", limits::LOG_THREADS),
            checkpoint_pool: pool("checkpoint", limits::CHECKPOINT_THREADS),
            crowd: Arc::default(),
        });
        let home = folder.map_or_else(|| Home::Memory(Mutex::default()), Home::Disk);
        Store(Root::new(resources, home, lock))
    }

    #[cfg(test)]
    pub(crate) fn resources(&self) -> Arc<Resources> {
        self.0.resources.clone()
    }

    pub(crate) async fn spaces(&self) -> Result<Vec<String>> {
        let folder = match &self.0.home {
            Home::Memory(spaces) => return Ok(spaces.lock().keys().cloned().collect()),
            Home::Disk(folder) => folder,
        };
        let mut names = Vec::new();
        for path in folder.space_paths()? {
            names.extend(folder.space_name(&path)?);
        }
        names.sort();
        Ok(names)
    }

    pub(crate) async fn load(&self) -> Result<Loader<'_>> {
        for name in self.spaces().await? {
            if self.open(&name, false).await?.is_some_and(|space| space.durable() > 0) {
                return Err(not_empty(&name));
            }
        }
        match &self.0.home {
            Home::Memory(_) => Err(failed("a store in memory cannot be restored into")),
            Home::Disk(folder) => Loader::new(folder),
        }
    }

    pub(crate) async fn open(&self, space: &str, create: bool) -> Result<Option<Storage>> {
        let (root, name) = (self.0.clone(), space.to_owned());
        let open = move || {
            let claim = Claim::take(root, name)?;
            let Claim(root, name) = &claim;
            let space = match &root.home {
                Home::Memory(spaces) => {
                    let mut spaces = spaces.lock();
                    if create && !spaces.contains_key(name) {
                        spaces.insert(name.clone(), Pipeline::in_memory(root.resources.clone()));
                    }
                    spaces.get(name).cloned().inspect(|space| space.handoff.resume())
                }
                Home::Disk(folder) => {
                    let recover = |path| Pipeline::recover(root.resources.clone(), folder.disk.clone(), path);
                    folder.space(name, create)?.map(recover).transpose()?
                }
            };
            let pool = root.resources.log_pool.clone();
            Ok(space.map(|space| Storage::new(space, pool, claim)))
        };
        self.0.resources.log_pool.call(open).await
    }
}
