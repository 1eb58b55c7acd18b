//! Stores on a simulated disk.

use super::SimulatedDisk;
use crate::model::Result;
use crate::storage::embedded::pipeline::sizes::Sizes;
use crate::storage::{Options, Store, embedded};

impl Store {
    /// A store on a simulated disk, with real threads, and sizes so small that a few records cause a checkpoint.
    pub fn simulated(disk: &SimulatedDisk, options: Options) -> Result<Store> {
        embedded::Store::simulated(disk, options).map(Store::Embedded)
    }
}

impl embedded::Store {
    pub(crate) fn simulated(disk: &SimulatedDisk, options: Options) -> Result<embedded::Store> {
        let sizes = Sizes { segment: 2048, checkpoint_log: 4096, ..Sizes::new(&options) };
        embedded::Store::simulated_with(disk, sizes, true)
    }

    pub(crate) fn simulated_with(disk: &SimulatedDisk, sizes: Sizes, threads: bool) -> Result<embedded::Store> {
        let folder = disk.folder();
        folder.prepare()?;
        Ok(embedded::Store::new(Some(folder), None, sizes, threads))
    }
}
