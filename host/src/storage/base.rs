//! The base: every key as of the last checkpoint, in redb. The only file that knows redb.
//!
//! redb checks its own checksums only when asked to check the whole file, and may panic on a damaged page. So each
//! value carries a checksum of itself and its key, and every call into redb turns a panic into an error.

use std::ops::Bound::{self, Excluded, Included, Unbounded};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use redb::{BackendError, ReadableDatabase, ReadableTable, TableDefinition};

use super::disk::{Access, Disk, Doing, FORMAT, File, check_format, damaged, failed};
use super::layer::{Layer, prefix_end};
use super::{Entry, Seq};
use crate::Result;
use crate::limits::CHECKED_DATA_BYTES;

pub(super) const DATA_FILE: &str = "data.redb";
const NEW_DATA_FILE: &str = "data.new";
/// In memory, redb's cache would only hold second copies.
const MEMORY_CACHE_BYTES: usize = 4 << 20;

type Bytes = &'static [u8];
const DATA: TableDefinition<Bytes, Bytes> = TableDefinition::new("data");
/// Holds `format` and `seq`.
const META: TableDefinition<&str, u64> = TableDefinition::new("meta");

/// Where the base is, for messages.
#[derive(Debug)]
struct Place {
    path: PathBuf,
    /// redb's errors have no offset, but it finds damage in the page that it has just read.
    last_read: AtomicU64,
}

impl Place {
    fn new(path: PathBuf) -> Arc<Place> {
        Arc::new(Place { path, last_read: AtomicU64::new(0) })
    }

    fn guard<T>(&self, work: impl FnOnce() -> Result<T, redb::Error>) -> Result<T> {
        let damage = |what: &str| damaged(&self.path, self.last_read.load(Relaxed), what);
        match catch_unwind(AssertUnwindSafe(work)) {
            Ok(Ok(value)) => Ok(value),
            Ok(Err(redb::Error::Corrupted(what))) => {
                Err(damage(&format!("{what} (the offset is of the last page read)")))
            }
            Ok(Err(error)) => Err(failed(format_args!("cannot use {}: {error}", self.path.display()))),
            Err(_) => Err(damage("a page is malformed (the offset is of the last page read)")),
        }
    }
}

#[derive(Debug)]
struct Backend(Box<dyn File>, Arc<Place>);

impl redb::StorageBackend for Backend {
    fn len(&self) -> Result<u64, BackendError> {
        Ok(self.0.size()?)
    }

    fn read(&self, offset: u64, out: &mut [u8]) -> Result<(), BackendError> {
        self.1.last_read.store(offset, Relaxed);
        Ok(self.0.read(offset, out)?)
    }

    fn set_len(&self, len: u64) -> Result<(), BackendError> {
        Ok(self.0.resize(len)?)
    }

    fn sync_data(&self) -> Result<(), BackendError> {
        Ok(self.0.sync()?)
    }

    fn write(&self, offset: u64, data: &[u8]) -> Result<(), BackendError> {
        Ok(self.0.write(offset, data)?)
    }
}

pub(super) struct Base {
    database: redb::Database,
    place: Arc<Place>,
}

impl Base {
    pub fn in_memory() -> Result<Base> {
        Base::start(redb::backends::InMemoryBackend::new(), Place::new("memory".into()), MEMORY_CACHE_BYTES, false)
    }

    /// Makes an empty base. The file gets its name only once it is whole.
    pub fn create(disk: &dyn Disk, folder: &Path, cache: usize) -> Result<Base> {
        let (new, place) = (folder.join(NEW_DATA_FILE), Place::new(folder.join(DATA_FILE)));
        let file = disk.open(&new, Access::Create).doing("create", &new)?;
        let base = Base::start(Backend(file, place.clone()), place.clone(), cache, false)?;
        base.store(&[], 0)?;
        disk.rename(&new, &place.path).doing("rename", &new)?;
        disk.sync_folder(folder).doing("sync", folder)?;
        Ok(base)
    }

    /// Opens the base in `file`. A small one is checked in full, and any if `check` is set.
    pub fn open(file: Box<dyn File>, path: &Path, cache: usize, check: bool) -> Result<Base> {
        let size = file.size().doing("read", path)?;
        if size == 0 {
            return Err(damaged(path, 0, "the file is empty"));
        }
        let place = Place::new(path.into());
        Base::start(Backend(file, place.clone()), place, cache, check || size <= CHECKED_DATA_BYTES)
    }

    fn start(backend: impl redb::StorageBackend, place: Arc<Place>, cache: usize, check: bool) -> Result<Base> {
        let mut builder = redb::Builder::new();
        builder.set_cache_size(cache).set_check_integrity_on_open(check);
        Ok(Base { database: place.guard(|| Ok(builder.create_with_backend(backend)?))?, place })
    }

    /// The last checkpoint.
    pub fn version(&self) -> Result<Arc<Version>> {
        let (format, seq, data) = self.place.guard(|| {
            let read = self.database.begin_read()?;
            let meta = read.open_table(META)?;
            let number = |name: &str| match meta.get(name)? {
                Some(number) => Ok(number.value()),
                None => Err(redb::Error::Corrupted(format!("it has no {name}"))),
            };
            Ok((number("format")?, number("seq"), read.open_table(DATA)))
        })?;
        check_format(&self.place.path, format)?;
        self.place.guard(|| Ok(Arc::new(Version { seq: seq?, data: data?, place: self.place.clone() })))
    }

    /// Stores the layers, oldest first, and the seq that they reach, in one durable transaction.
    pub fn store(&self, layers: &[Arc<Layer>], seq: Seq) -> Result<()> {
        self.place.guard(|| {
            let mut write = self.database.begin_write()?;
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
        self.place.guard(|| Ok(self.database.close()?))
    }
}

fn store_layer(data: &mut redb::Table<Bytes, Bytes>, layer: &Layer) -> Result<(), redb::Error> {
    for prefix in layer.erased() {
        let end = prefix_end(prefix);
        data.retain_in((Included(prefix), end.as_deref().map_or(Unbounded, Excluded)), |_, _| false)?;
    }
    let mut stored = Vec::new();
    let last = data.last()?.map(|(key, _)| key.value().to_vec());
    let order = layer.order();
    let (among, beyond) = order.split_at(order.partition_point(|&at| Some(layer.entry(at).0) <= last.as_deref()));
    for (key, value) in among.iter().map(|&at| layer.entry(at)) {
        match value {
            Some(value) => _ = data.insert(key, with_checksum(key, value, &mut stored))?,
            None => _ = data.remove(key)?,
        }
    }
    // A cursor builds whole pages from the keys that follow all others.
    let mut cursor = data.upper_bound_mut(Unbounded::<&[u8]>)?;
    for (key, value) in beyond.iter().map(|&at| layer.entry(at)) {
        if let Some(value) = value {
            cursor.insert_before(key, with_checksum(key, value, &mut stored))?;
        }
    }
    Ok(cursor.close()?)
}

fn checksum(key: &[u8], value: &[u8]) -> [u8; 4] {
    crc32c::crc32c_append(crc32c::crc32c(key), value).to_le_bytes()
}

fn with_checksum<'a>(key: &[u8], value: &[u8], stored: &'a mut Vec<u8>) -> &'a [u8] {
    stored.clear();
    stored.extend_from_slice(value);
    stored.extend_from_slice(&checksum(key, value));
    stored
}

fn checked(key: &[u8], stored: &[u8]) -> Result<Vec<u8>, redb::Error> {
    match stored.split_last_chunk() {
        Some((value, sum)) if *sum == checksum(key, value) => Ok(value.to_vec()),
        _ => Err(redb::Error::Corrupted(format!("the value of key \"{}\" fails its checksum", key.escape_ascii()))),
    }
}

/// The base as one checkpoint left it. Later ones do not change it.
pub(super) struct Version {
    pub seq: Seq,
    data: redb::ReadOnlyTable<Bytes, Bytes>,
    place: Arc<Place>,
}

impl Version {
    pub fn get(&self, key: &[u8]) -> Result<Option<Vec<u8>>> {
        self.place.guard(|| self.data.get(key)?.map(|stored| checked(key, stored.value())).transpose())
    }

    pub fn range<'a>(
        &'a self,
        low: Bound<&[u8]>,
        high: Bound<&[u8]>,
        reverse: bool,
    ) -> Result<impl Iterator<Item = Result<Entry>> + use<'a>> {
        let mut range = self.place.guard(|| Ok(self.data.range((low, high))?))?;
        Ok(std::iter::from_fn(move || {
            let next = || match if reverse { range.next_back() } else { range.next() }.transpose()? {
                Some((key, stored)) => Ok(Some((key.value().to_vec(), checked(key.value(), stored.value())?))),
                None => Ok(None),
            };
            self.place.guard(next).transpose()
        }))
    }
}
