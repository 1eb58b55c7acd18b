//! Making, checking and restoring a backup, through storage's interface only.

use super::archive::{Frame, Reader, Writer};
use crate::model::{Result, layout, limits};
use crate::storage::{Options, Snapshot, Store};
use crate::system::{Background, Pieces, Wait, now};
use std::io::Read;
use std::ops::Bound::{self, Excluded, Unbounded};
use std::path::Path;

/// The bytes of a backup file, as they are made; see [`Runtime::backup`](crate::Runtime::backup).
pub struct Backup(Pieces<Vec<u8>>);

/// What a backup file holds.
#[derive(Clone, Debug, Default, PartialEq, Eq, serde::Serialize)]
#[non_exhaustive]
pub struct BackupContents {
    /// The names of the spaces.
    pub spaces: Vec<String>,
    /// The stored keys: fields, map entries, timers, modules, tokens and so on.
    pub keys: u64,
    /// The file's size.
    pub bytes: u64,
}

impl BackupContents {
    fn count(&mut self, frame: &Frame, offset: u64) {
        self.bytes = offset;
        match frame {
            // The runtime's own spaces start with `_`.
            Frame::Space(name, _) if !name.starts_with('_') => self.spaces.push(name.clone()),
            Frame::Keys(entries) => self.keys += entries.len() as u64,
            _ => {}
        }
    }
}

impl Backup {
    /// Starts a backup of the spaces with these names. `snapshot_of` may block.
    pub(crate) fn start(
        background: &Background,
        mut names: Vec<String>,
        snapshot_of: impl Fn(&str) -> Result<Snapshot> + Send + 'static,
    ) -> Backup {
        names.sort_unstable();
        let (mut names, mut writer) = (Some(names.into_iter()), Writer::default());
        let mut reading: Option<(Snapshot, Bound<Vec<u8>>)> = None;
        let step = move || {
            if let Some((snapshot, low)) = reading.take() {
                let page = snapshot.page(layout::borrowed(&low), Unbounded, limits::BACKUP_PAGE_BYTES).wait()?;
                if let Some((last, _)) = page.last() {
                    reading = Some((snapshot, Excluded(last.clone())));
                    return Ok(Some(writer.frame(&Frame::Keys(page))));
                }
            }
            let Some(name) = names.as_mut().map(Iterator::next) else { return Ok(None) };
            let Some(name) = name else {
                names = None;
                return Ok(Some(writer.frame(&Frame::End)));
            };
            let snapshot = snapshot_of(&name)?;
            let frame = Frame::Space(name, snapshot.seq());
            reading = Some((snapshot, Unbounded));
            Ok(Some(writer.frame(&frame)))
        };
        Backup(Pieces::start(background, step))
    }

    /// The next bytes, or `None` at the end of the file.
    #[allow(clippy::should_implement_trait, reason = "it is async")]
    pub async fn next(&mut self) -> Result<Option<Vec<u8>>> {
        self.0.next().await
    }

    /// Reads all of a backup file. An error says where it is damaged. It blocks.
    pub fn verify(file: impl Read) -> Result<BackupContents> {
        let (mut reader, mut contents) = (Reader::open(file)?, BackupContents::default());
        loop {
            let frame = reader.frame()?;
            contents.count(&frame, reader.offset);
            if frame == Frame::End {
                return Ok(contents);
            }
        }
    }

    /// Restores a backup file into a data folder that is new or empty. If it fails or is killed, the folder stays
    /// empty. It blocks.
    pub fn restore(file: impl Read, folder: impl AsRef<Path>) -> Result<BackupContents> {
        Backup::restore_into(file, || Store::disk(folder.as_ref(), Options::default()))
    }

    /// As [`Backup::restore`], for any store. It is opened only once the file looks like a backup.
    pub(crate) fn restore_into(file: impl Read, open: impl FnOnce() -> Result<Store>) -> Result<BackupContents> {
        let (mut reader, mut contents) = (Reader::open(file)?, BackupContents::default());
        let store = open()?;
        let mut loader = store.load().wait()?;
        // The old store went on after the backup, and its clients may remember those seqs. Starting from the clock
        // passes them all, so that none is ever taken for a record of this store.
        let now = now().unsigned_abs();
        loop {
            let frame = reader.frame()?;
            contents.count(&frame, reader.offset);
            match frame {
                Frame::Space(name, seq) => loader.space(&name, now.max(seq + 1)).wait()?,
                Frame::Keys(entries) => loader.put(&entries).wait()?,
                Frame::End => return loader.finish().wait().map(|()| contents),
            }
        }
    }
}
