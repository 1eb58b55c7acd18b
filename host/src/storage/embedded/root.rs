//! What a store and its open spaces own together, and the rule that a space is open once at a time.

use std::collections::{BTreeMap, HashSet};
use std::sync::Arc;

use parking_lot::{Condvar, Mutex};

use super::files::folder::{Folder, FolderLock};
use super::pipeline::{Pipeline, Resources};
use crate::model::Result;
use crate::storage::errors::failed;

pub(super) enum Home {
    Memory(Mutex<BTreeMap<String, Arc<Pipeline>>>),
    Disk(Folder),
}

/// Lives as long as the store or any of its open spaces.
pub(super) struct Root {
    pub resources: Arc<Resources>,
    pub home: Home,
    open: Mutex<HashSet<String>>,
    released: Condvar,
    _lock: Option<FolderLock>,
}

impl Root {
    pub fn new(resources: Arc<Resources>, home: Home, lock: Option<FolderLock>) -> Arc<Root> {
        Arc::new(Root { resources, home, open: Mutex::default(), released: Condvar::new(), _lock: lock })
    }
}

impl Drop for Root {
    fn drop(&mut self) {
        self.resources.log_pool.stop();
        self.resources.checkpoint_pool.stop();
    }
}

/// The right to have one space open.
pub(super) struct Claim(pub Arc<Root>, pub String);

impl Claim {
    pub fn take(root: Arc<Root>, space: String) -> Result<Claim> {
        let mut open = root.open.lock();
        root.released.wait_while_for(&mut open, |open| open.contains(&space), root.resources.sizes.wait);
        if !open.insert(space.clone()) {
            return Err(failed(format_args!("the space {space} is already open")));
        }
        drop(open);
        Ok(Claim(root, space))
    }
}

impl Drop for Claim {
    fn drop(&mut self) {
        self.0.open.lock().remove(&self.1);
        self.0.released.notify_all();
    }
}
