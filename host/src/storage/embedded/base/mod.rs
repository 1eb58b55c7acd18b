//! The base: every key as of the last checkpoint, in redb. Only this file and `pages` know redb.
//!
//! Every call into redb goes through [`BaseFile::guard`], which turns a panic into an error and gives damage its place.

mod pages;

use std::io::ErrorKind;
use std::ops::Bound::{self, Excluded, Included, Unbounded};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use redb::{ReadableDatabase, ReadableTable, TableDefinition};

use super::files::disk::{Disk, Doing, FORMAT, File, OpenMode, check_format, damaged};
use super::layer::Layer;
use crate::model::{Error, Result};
use crate::storage::errors::failed;
use crate::storage::keys::prefix_end;
use crate::storage::{Entry, Seq};
use pages::{Findings, Pages};

pub(crate) const DATA_FILE: &str = "data.redb";
const NEW_DATA_FILE: &str = "data.new";
/// In memory, redb's cache would only hold second copies.
const MEMORY_CACHE_BYTES: usize = 4 << 20;

type Bytes = &'static [u8];
const DATA: TableDefinition<Bytes, Bytes> = TableDefinition::new("data");
/// Holds `format` and `seq`.
const META: TableDefinition<&str, u64> = TableDefinition::new("meta");

/// Where the base is, for messages.
struct BaseFile {
    path: PathBuf,
    findings: Arc<Findings>,
}

impl BaseFile {
    fn new(path: PathBuf) -> Arc<BaseFile> {
        Arc::new(BaseFile { path, findings: Arc::default() })
    }

    fn guard<T>(&self, work: impl FnOnce() -> Result<T, redb::Error>) -> Result<T> {
        let malformed = |_| Err(redb::Error::Corrupted("a page is malformed".into()));
        catch_unwind(AssertUnwindSafe(work)).unwrap_or_else(malformed).map_err(|error| self.explain(&error))
    }

    #[cold]
    fn explain(&self, error: &redb::Error) -> Error {
        let Findings { damage, last_read } = &*self.findings;
        match (damage.get(), error) {
            (Some((offset, what)), _) => damaged(&self.path, *offset, what),
            (None, redb::Error::Io(cause)) if cause.kind() == ErrorKind::InvalidData => {
                damaged(&self.path, last_read.load(Relaxed), cause)
            }
            (None, redb::Error::Io(_) | redb::Error::PreviousIo | redb::Error::DatabaseClosed) => {
                failed(format_args!("cannot use {}: {error}", self.path.display()))
            }
            (None, _) => {
                let what = format_args!("{error} (the offset is of the last page read)");
                damaged(&self.path, last_read.load(Relaxed), what)
            }
        }
    }
}

pub(crate) struct Base {
    database: redb::Database,
    base_file: Arc<BaseFile>,
}

impl Base {
    pub fn in_memory() -> Result<Base> {
        Base::start(redb::backends::InMemoryBackend::new(), BaseFile::new("memory".into()), MEMORY_CACHE_BYTES, false)
    }

    /// Makes an empty base. The file gets its name only once it is whole.
    pub fn create(disk: &dyn Disk, folder: &Path, cache: usize) -> Result<Base> {
        let (new, path) = (folder.join(NEW_DATA_FILE), folder.join(DATA_FILE));
        let (file, base_file) = (disk.open(&new, OpenMode::Create).doing("create", &new)?, BaseFile::new(new.clone()));
        let base = Base::start(Pages::new(file, base_file.findings.clone()), base_file, cache, false)?;
        base.store(&[], 0)?;
        base.close()?;
        disk.rename(&new, &path).doing("rename", &new)?;
        disk.sync_folder(folder).doing("sync", folder)?;
        Base::open(disk.open(&path, OpenMode::Write).doing("open", &path)?, &path, cache, false)
    }

    /// Opens the base in `file`. Pages are checked as they are read, and with `check` all of them now.
    pub fn open(file: Box<dyn File>, path: &Path, cache: usize, check: bool) -> Result<Base> {
        let base_file = BaseFile::new(path.into());
        let pages = Pages::new(file, base_file.findings.clone());
        // redb would make it a new database.
        if pages.is_empty().doing("read", path)? {
            return Err(damaged(path, 0, "the file is empty"));
        }
        Base::start(pages, base_file, cache, check)
    }

    fn start(backend: impl redb::StorageBackend, base_file: Arc<BaseFile>, cache: usize, check: bool) -> Result<Base> {
        let mut builder = redb::Builder::new();
        builder.set_cache_size(cache).set_check_integrity_on_open(check);
        Ok(Base { database: base_file.guard(|| Ok(builder.create_with_backend(backend)?))?, base_file })
    }

    /// The last checkpoint.
    pub fn last_checkpoint(&self) -> Result<Arc<Checkpoint>> {
        let (format, seq, data) = self.base_file.guard(|| {
            let read = self.database.begin_read()?;
            let meta = read.open_table(META)?;
            let number = |name: &str| match meta.get(name)? {
                Some(number) => Ok(number.value()),
                None => Err(redb::Error::Corrupted(format!("it has no {name}"))),
            };
            Ok((number("format")?, number("seq"), read.open_table(DATA)))
        })?;
        check_format(&self.base_file.path, format)?;
        self.base_file.guard(|| Ok(Arc::new(Checkpoint { seq: seq?, data: data?, base_file: self.base_file.clone() })))
    }

    /// Stores the layers, oldest first, and the seq that they reach, in one durable transaction.
    pub fn store(&self, layers: &[Arc<Layer>], seq: Seq) -> Result<()> {
        self.base_file.guard(|| {
            let mut write = self.database.begin_write()?;
            // This also commits in two phases, which `pages` needs.
            write.set_quick_repair(true);
            {
                let mut meta = write.open_table(META)?;
                meta.insert("format", u64::from(FORMAT))?;
                meta.insert("seq", seq)?;
                let mut data = write.open_table(DATA)?;
                layers.iter().try_for_each(|layer| store_layer(&mut data, layer))?;
            }
            Ok(write.commit()?)
        })
    }

    pub fn close(self) -> Result<()> {
        self.base_file.guard(|| Ok(self.database.close()?))
    }
}

fn store_layer(data: &mut redb::Table<Bytes, Bytes>, layer: &Layer) -> Result<(), redb::Error> {
    for prefix in layer.erased() {
        let end = prefix_end(prefix);
        data.retain_in((Included(prefix), end.as_deref().map_or(Unbounded, Excluded)), |_, _| false)?;
    }
    let last = data.last()?.map(|(key, _)| key.value().to_vec());
    let order = layer.order();
    let (among, beyond) = order.split_at(order.partition_point(|&at| Some(layer.entry(at).0) <= last.as_deref()));
    for (key, value) in among.iter().map(|&at| layer.entry(at)) {
        match value {
            Some(value) => _ = data.insert(key, value)?,
            None => _ = data.remove(key)?,
        }
    }
    // A cursor builds whole pages from the keys that follow all others.
    let mut cursor = data.upper_bound_mut(Unbounded::<&[u8]>)?;
    for (key, value) in beyond.iter().map(|&at| layer.entry(at)) {
        if let Some(value) = value {
            cursor.insert_before(key, value)?;
        }
    }
    Ok(cursor.close()?)
}

/// The base as one checkpoint left it. Later ones do not change it.
pub(crate) struct Checkpoint {
    pub seq: Seq,
    data: redb::ReadOnlyTable<Bytes, Bytes>,
    base_file: Arc<BaseFile>,
}

impl Checkpoint {
    pub fn get(&self, key: &[u8]) -> Result<Option<Vec<u8>>> {
        self.base_file.guard(|| Ok(self.data.get(key)?.map(|value| value.value().to_vec())))
    }

    pub fn range<'a>(
        &'a self,
        low: Bound<&[u8]>,
        high: Bound<&[u8]>,
        reverse: bool,
    ) -> Result<impl Iterator<Item = Result<Entry>> + use<'a>> {
        let mut range = self.base_file.guard(|| Ok(self.data.range((low, high))?))?;
        Ok(std::iter::from_fn(move || {
            let next = || {
                let entry = if reverse { range.next_back() } else { range.next() }.transpose()?;
                Ok(entry.map(|(key, value)| (key.value().to_vec(), value.value().to_vec())))
            };
            self.base_file.guard(next).transpose()
        }))
    }
}
