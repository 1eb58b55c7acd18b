//! The file under redb, in which each page has a checksum.
//!
//! redb's own checksums are read only in a check of the whole file, so by itself it would follow a damaged index page
//! and call a key absent. Here each run of 1,024 of its pages follows a page with their checksums:
//!
//! ```text
//! | sums | 0 | 1 | … | 1023 | sums | 1024 | …
//! ```
//!
//! A page of sums is written before each sync, in place. That is safe, since redb never overwrites a page that its last
//! commit can reach: the sums that a crash can tear are of pages that nobody will read, and the others are written as
//! they were. It also needs every commit to have two phases, as `base` asks, so that a header names only synced pages.
//! Page 0, the header, has no sum here because redb checks it.

use std::collections::BTreeMap;
use std::collections::btree_map::Entry;
use std::io::{self, ErrorKind};
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, OnceLock};

use parking_lot::RwLock;
use redb::BackendError;

use crate::storage::embedded::files::disk::{File, pieces};
use crate::storage::record::u32_at;

const PAGE: u64 = 4096;
const SUM: u64 = 4;
/// The bytes of redb's that one page of sums covers.
const RUN: u64 = PAGE / SUM * PAGE;

/// Where the byte that redb has at `offset` is on disk.
fn on_disk(offset: u64) -> u64 {
    offset + (offset / RUN + 1) * PAGE
}

/// Where the sums of a run are on disk.
fn sums_on_disk(run: u64) -> u64 {
    run * (PAGE + RUN)
}

/// Where the sum of the page at `offset` is within its page of sums.
fn slot(offset: u64) -> usize {
    (offset % RUN / PAGE * SUM) as usize
}

/// It starts from the page's number, so a page in the wrong place fails.
fn checksum(offset: u64, page: &[u8]) -> u32 {
    crc32c::crc32c_append((offset / PAGE) as u32, page)
}

/// What redb's errors leave out. The offsets are on disk.
#[derive(Debug, Default)]
pub(super) struct Findings {
    /// The first bad read. After it redb fails all others, without saying why.
    pub damage: OnceLock<(u64, String)>,
    /// Damage that redb finds by itself is in the page that it has just read.
    pub last_read: AtomicU64,
}

#[derive(Debug)]
struct Sums {
    page: Vec<u8>,
    changed: bool,
}

#[derive(Debug)]
pub(super) struct Pages {
    file: Box<dyn File>,
    /// By run, from its first use on.
    sums: RwLock<BTreeMap<u64, Sums>>,
    findings: Arc<Findings>,
}

impl Pages {
    pub fn new(file: Box<dyn File>, findings: Arc<Findings>) -> Pages {
        Pages { file, sums: RwLock::default(), findings }
    }

    pub fn is_empty(&self) -> io::Result<bool> {
        Ok(self.file.size()? <= PAGE)
    }

    fn damage(&self, at: u64, what: String) -> io::Error {
        self.findings.damage.get_or_init(|| (at, what));
        ErrorKind::InvalidData.into()
    }

    fn read_disk(&self, at: u64, out: &mut [u8]) -> io::Result<()> {
        self.file.read(at, out).map_err(|error| match error.kind() {
            ErrorKind::UnexpectedEof => self.damage(at, "the file ends too early".into()),
            _ => error,
        })
    }

    /// Lets `work` use the sums of the run that has `offset`, and reads them first if need be.
    fn with_sums<T>(&self, offset: u64, work: impl FnOnce(&mut Sums) -> T) -> io::Result<T> {
        Ok(work(match self.sums.write().entry(offset / RUN) {
            Entry::Occupied(sums) => sums.into_mut(),
            Entry::Vacant(place) => {
                let mut page = vec![0; PAGE as usize];
                self.read_disk(sums_on_disk(offset / RUN), &mut page)?;
                place.insert(Sums { page, changed: false })
            }
        }))
    }

    fn check(&self, offset: u64, page: &[u8]) -> io::Result<()> {
        let sum = |sums: &Sums| u32_at(&sums.page, slot(offset));
        let known = self.sums.read().get(&(offset / RUN)).map(sum);
        if known.map_or_else(|| self.with_sums(offset, |sums| sum(sums)), Ok)? == checksum(offset, page) {
            return Ok(());
        }
        let sum_at = sums_on_disk(offset / RUN) + slot(offset) as u64;
        Err(self.damage(on_disk(offset), format!("the page does not match its checksum, which is at offset {sum_at}")))
    }
}

/// The pages among these bytes that have sums, each after its offset.
fn summed(offset: u64, bytes: &[u8]) -> impl Iterator<Item = (u64, &[u8])> {
    let whole = offset.is_multiple_of(PAGE) && (bytes.len() as u64).is_multiple_of(PAGE);
    assert!(whole || offset + bytes.len() as u64 <= PAGE, "redb uses whole pages, but for its header");
    pieces(offset, bytes.len(), PAGE).filter(|(offset, _)| *offset >= PAGE).map(|(offset, part)| (offset, &bytes[part]))
}

impl redb::StorageBackend for Pages {
    fn len(&self) -> Result<u64, BackendError> {
        let size = self.file.size()?;
        Ok(size / (PAGE + RUN) * RUN + (size % (PAGE + RUN)).saturating_sub(PAGE))
    }

    fn set_len(&self, len: u64) -> Result<(), BackendError> {
        self.sums.write().split_off(&len.div_ceil(RUN));
        Ok(self.file.resize(len + len.div_ceil(RUN) * PAGE)?)
    }

    fn read(&self, offset: u64, out: &mut [u8]) -> Result<(), BackendError> {
        self.findings.last_read.store(on_disk(offset), Relaxed);
        for (offset, part) in pieces(offset, out.len(), RUN) {
            self.read_disk(on_disk(offset), &mut out[part])?;
        }
        Ok(summed(offset, out).try_for_each(|(offset, page)| self.check(offset, page))?)
    }

    fn write(&self, offset: u64, bytes: &[u8]) -> Result<(), BackendError> {
        for (offset, part) in pieces(offset, bytes.len(), RUN) {
            self.file.write(on_disk(offset), &bytes[part])?;
        }
        for (offset, page) in summed(offset, bytes) {
            let sum = checksum(offset, page).to_le_bytes();
            self.with_sums(offset, |sums| {
                sums.page[slot(offset)..][..sum.len()].copy_from_slice(&sum);
                sums.changed = true;
            })?;
        }
        Ok(())
    }

    fn sync_data(&self) -> Result<(), BackendError> {
        // Copied, so that readers do not wait for the disk.
        let take =
            |(&run, sums): (&u64, &mut Sums)| std::mem::take(&mut sums.changed).then(|| (run, sums.page.clone()));
        let changed: Vec<_> = self.sums.write().iter_mut().filter_map(take).collect();
        changed.iter().try_for_each(|(run, page)| self.file.write(sums_on_disk(*run), page))?;
        Ok(self.file.sync()?)
    }
}
