//! Files that stay open for as long as their space does, without each holding a descriptor.
//!
//! There may be far more spaces than the process may have descriptors. So past a share of them, the file that was
//! opened longest ago is closed, and opened again at its next use. A file with writes that are not synced stays open,
//! since a new descriptor might never be told that they failed.

use std::collections::VecDeque;
use std::fs;
use std::io;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::sync::{Arc, Weak};

use parking_lot::{Mutex, RwLock, RwLockWriteGuard};

use super::disk::File;
use crate::model::limits::STORAGE_DESCRIPTOR_SHARE;

/// The files that have a descriptor, or had one when they were dropped, oldest first.
static OPEN: Mutex<VecDeque<Weak<Descriptor>>> = Mutex::new(VecDeque::new());

#[derive(Debug)]
struct Descriptor {
    path: PathBuf,
    file: RwLock<Option<fs::File>>,
    unsynced: AtomicBool,
}

impl Descriptor {
    /// Closes the file unless it is in use.
    fn close(&self) -> bool {
        let file = self.file.try_write().filter(|_| !self.unsynced.load(SeqCst));
        file.map(|mut file| *file = None).is_some()
    }
}

/// It must not be used after it was renamed.
#[derive(Debug)]
pub(super) struct LastingFile(Arc<Descriptor>);

impl LastingFile {
    pub fn new(path: &Path, file: fs::File) -> LastingFile {
        let slot = Arc::new(Descriptor { path: path.into(), file: RwLock::new(Some(file)), unsynced: false.into() });
        admit(&slot);
        LastingFile(slot)
    }

    fn with<T>(&self, work: impl FnOnce(&fs::File) -> io::Result<T>) -> io::Result<T> {
        let mut file = self.0.file.read();
        loop {
            if let Some(file) = &*file {
                return work(file);
            }
            drop(file);
            let mut closed = self.0.file.write();
            if closed.is_none() {
                admit(&self.0);
                *closed = Some(fs::File::options().read(true).write(true).open(&self.0.path)?);
            }
            file = RwLockWriteGuard::downgrade(closed);
        }
    }
}

/// Counts a file as open, and closes others to make room for it.
fn admit(slot: &Arc<Descriptor>) {
    let mut allowed = libc::rlimit { rlim_cur: libc::RLIM_INFINITY, rlim_max: libc::RLIM_INFINITY };
    // SAFETY: `allowed` is valid for the write.
    unsafe { libc::getrlimit(libc::RLIMIT_NOFILE, &raw mut allowed) };
    let most = (allowed.rlim_cur as usize).min(1 << 20) / STORAGE_DESCRIPTOR_SHARE;
    let mut open = OPEN.lock();
    for _ in 0..open.len() {
        if open.len() < most {
            break;
        }
        let in_use = open.pop_front().filter(|oldest| oldest.upgrade().is_some_and(|oldest| !oldest.close()));
        open.extend(in_use);
    }
    open.push_back(Arc::downgrade(slot));
}

impl File for LastingFile {
    fn size(&self) -> io::Result<u64> {
        self.with(File::size)
    }

    fn read(&self, offset: u64, out: &mut [u8]) -> io::Result<()> {
        self.with(|file| file.read(offset, out))
    }

    fn write(&self, offset: u64, bytes: &[u8]) -> io::Result<()> {
        self.with(|file| {
            let written = file.write(offset, bytes);
            self.0.unsynced.store(true, SeqCst);
            written
        })
    }

    /// This keeps no file open. redb shrinks a file after its last sync, and a sync through any descriptor covers a
    /// length.
    fn resize(&self, size: u64) -> io::Result<()> {
        self.with(|file| file.resize(size))
    }

    fn sync(&self) -> io::Result<()> {
        self.with(|file| {
            self.0.unsynced.store(false, SeqCst);
            file.sync()
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_file_is_closed_only_once_it_is_synced_and_then_opens_again() {
        let named = tempfile::NamedTempFile::new().unwrap();
        let (file, mut bytes) = (LastingFile::new(named.path(), named.reopen().unwrap()), [0; 2]);
        for offset in 0..2 {
            file.write(offset, b"x").unwrap();
            assert!(!file.0.close());
            file.sync().unwrap();
            assert!(file.0.close() && file.0.file.read().is_none());
        }
        file.read(0, &mut bytes).unwrap();
        assert_eq!(&bytes, b"xx");
        file.resize(1).unwrap();
        assert!(file.0.close());
    }
}
