//! Filling an empty store, all or nothing.
//!
//! The spaces are built in a folder beside `spaces`, straight into their data files and with empty logs. One rename
//! then puts them all in place.

use std::fs;
use std::io::ErrorKind;
use std::path::Path;
use std::sync::Arc;

use super::base::Base;
use super::files::disk::Doing;
use super::files::folder::{Folder, SPACES};
use super::layer::Layer;
use super::log::segment::SegmentWriter;
use crate::model::Result;
use crate::model::limits;
use crate::storage::{Entry, Record, Seq};

const STAGING: &str = "restoring";

/// Takes the spaces of a store, one after another. Nothing shows until [`Loader::finish`].
pub(crate) struct Loader<'a> {
    home: &'a Folder,
    staging: Folder,
    /// The space being filled, its seq, and its keys that are not stored yet.
    space: Option<(Base, Seq, Layer)>,
}

/// Removes what a restore that was killed left in a data folder.
pub(super) fn clear(home: &Folder) -> Result<()> {
    remove_all(&home.path.join(STAGING))
}

fn remove_all(path: &Path) -> Result<()> {
    match fs::remove_dir_all(path) {
        Err(error) if error.kind() == ErrorKind::NotFound => Ok(()),
        removed => removed.doing("remove", path),
    }
}

impl<'a> Loader<'a> {
    /// No space of `home` may be open or have a record.
    pub(super) fn new(home: &'a Folder) -> Result<Loader<'a>> {
        clear(home)?;
        let staging = Folder { disk: home.disk.clone(), path: home.path.join(STAGING) };
        let spaces = staging.path.join(SPACES);
        home.disk.create_folder(&spaces).doing("create", &spaces)?;
        Ok(Loader { home, staging, space: None })
    }

    pub(crate) async fn space(&mut self, name: &str, seq: Seq) -> Result<()> {
        self.end_space()?;
        if let Some(path) = self.staging.space(name, true)? {
            let disk = &*self.staging.disk;
            SegmentWriter::create(disk, &path, seq + 1)?;
            self.space = Some((Base::create(disk, &path, limits::TABLE_BYTES)?, seq, Layer::default()));
        }
        Ok(())
    }

    pub(crate) async fn put(&mut self, entries: &[Entry]) -> Result<()> {
        let Some((base, seq, layer)) = &mut self.space else { return Ok(()) };
        let mut record = Record::default();
        entries.iter().for_each(|(key, value)| record.put(key, None, Some(value)));
        layer.apply(&[record.bytes()]);
        if layer.bytes() >= limits::TABLE_BYTES {
            base.store(&[Arc::new(std::mem::take(layer))], *seq)?;
        }
        Ok(())
    }

    pub(crate) async fn finish(mut self) -> Result<()> {
        self.end_space()?;
        let (disk, spaces) = (&self.home.disk, self.home.path.join(SPACES));
        // No space that is there has a record.
        remove_all(&spaces)?;
        disk.rename(&self.staging.path.join(SPACES), &spaces).doing("rename", &spaces)?;
        disk.sync_folder(&self.home.path).doing("sync", &self.home.path)
    }

    fn end_space(&mut self) -> Result<()> {
        let Some((base, seq, layer)) = self.space.take() else { return Ok(()) };
        base.store(&[Arc::new(layer)], seq)?;
        base.close()
    }
}

impl Drop for Loader<'_> {
    fn drop(&mut self) {
        self.space = None;
        if let Err(error) = clear(self.home) {
            tracing::warn!("{error}");
        }
    }
}
