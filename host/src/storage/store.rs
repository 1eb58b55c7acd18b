//! The embedded store: a [`Store`] of spaces, the [`Storage`] of one, and its [`Snapshot`]s.
//!
//! Every future here is `Send`, and needs no async runtime.

use std::collections::{BTreeMap, HashSet};
use std::ops::Bound;
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::time::Duration;

use parking_lot::{Condvar, Mutex};

use super::disk::{Doing, RealDisk, failed};
use super::folder::{self, Folder, Lock};
use super::loader::{self, Loader};
use super::pool::Pool;
use super::space::Space;
use super::table::View;
use super::{Entry, Record, Seq};
use crate::{Result, limits};

#[derive(Clone, Debug)]
pub(crate) struct Options {
    /// The bytes that the log of each space may take.
    pub log_retention: u64,
    /// The bytes of redb's cache, for each space.
    pub read_cache: usize,
}

/// The sizes in force. Tests shrink them, so that a few records reach every path.
#[derive(Clone, Debug)]
pub(super) struct Sizes {
    pub stripes: usize,
    pub queue: usize,
    pub group: usize,
    pub segment: u64,
    pub table: usize,
    pub checkpoint_log: u64,
    /// The log left after a checkpoint: the retention, less what may be written before the next one ends.
    pub kept_log: u64,
    pub read_cache: usize,
    pub wait: Duration,
}

impl Sizes {
    pub fn new(options: &Options) -> Sizes {
        let part = |parts: u64, (least, most): (u64, u64)| (options.log_retention / parts).clamp(least, most);
        let cores = std::thread::available_parallelism().map_or(1, usize::from);
        let checkpoint_log = part(4, limits::CHECKPOINT_LOG_BYTES);
        let segment = part(16, limits::LOG_SEGMENT_BYTES);
        Sizes {
            stripes: (2 * cores).next_power_of_two().clamp(8, 64),
            queue: limits::LOG_QUEUE_BYTES,
            group: limits::LOG_GROUP_BYTES,
            segment,
            table: limits::TABLE_BYTES,
            checkpoint_log,
            kept_log: options.log_retention.saturating_sub(2 * checkpoint_log + segment).max(2 * segment),
            read_cache: options.read_cache,
            wait: limits::STORAGE_WAIT,
        }
    }
}

/// What the spaces of a store have in common.
pub(super) struct Shared {
    pub sizes: Sizes,
    pub log_pool: Arc<Pool>,
    pub checkpoint_pool: Arc<Pool>,
    /// The bytes in the tables of all spaces on disk.
    pub table_bytes: AtomicUsize,
}

enum Home {
    Memory(Mutex<BTreeMap<String, Arc<Space>>>),
    Disk(Folder),
}

/// Lives as long as the store or any of its open spaces.
struct Root {
    shared: Arc<Shared>,
    home: Home,
    open: Mutex<HashSet<String>>,
    released: Condvar,
    _lock: Option<Lock>,
}

impl Drop for Root {
    fn drop(&mut self) {
        self.shared.log_pool.stop();
        self.shared.checkpoint_pool.stop();
    }
}

/// The right to have one space open.
struct Claim(Arc<Root>, String);

impl Claim {
    fn take(root: Arc<Root>, space: String) -> Result<Claim> {
        let mut open = root.open.lock();
        root.released.wait_while_for(&mut open, |open| open.contains(&space), root.shared.sizes.wait);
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

/// All spaces of one runtime.
pub(crate) struct Store(Arc<Root>);

impl Store {
    /// A store without files. Its spaces last as long as it does, open or not.
    pub(crate) fn memory(options: Options) -> Store {
        let kept_log = options.log_retention.min(limits::MEMORY_LOG_BYTES);
        let sizes = Sizes { kept_log, table: limits::MEMORY_TABLE_BYTES, ..Sizes::new(&options) };
        Store::new(None, None, sizes, true)
    }

    /// Opens or creates a data folder. It stays locked until the store is dropped and its spaces are closed.
    pub(crate) fn disk(folder: &Path, options: Options) -> Result<Store> {
        let path = std::path::absolute(folder).doing("find", folder)?;
        folder::create_all(&path)?;
        let lock = Lock::take(&path)?;
        let folder = Folder { disk: Arc::new(RealDisk), path };
        folder.prepare()?;
        loader::clear(&folder)?;
        Ok(Store::new(Some(folder), Some(lock), Sizes::new(&options), true))
    }

    /// A store in a prepared folder, or in memory. Without `threads`, a test runs the background jobs.
    pub(super) fn new(folder: Option<Folder>, lock: Option<Lock>, sizes: Sizes, threads: bool) -> Store {
        let pool = |name, most| Pool::new(name, if threads { most } else { 0 });
        let shared = Arc::new(Shared {
            sizes,
            log_pool: pool("log", limits::LOG_THREADS),
            checkpoint_pool: pool("checkpoint", limits::CHECKPOINT_THREADS),
            table_bytes: AtomicUsize::new(0),
        });
        let home = folder.map_or_else(|| Home::Memory(Mutex::default()), Home::Disk);
        Store(Arc::new(Root { shared, home, open: Mutex::default(), released: Condvar::new(), _lock: lock }))
    }

    #[cfg(test)]
    pub(super) fn shared(&self) -> Arc<Shared> {
        self.0.shared.clone()
    }

    /// The names of all spaces, sorted.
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

    /// Begins to fill a store in which nothing was ever written. No space may be open until the loader is gone.
    pub(crate) async fn load(&self) -> Result<Loader<'_>> {
        for name in self.spaces().await? {
            if self.open(&name, false).await?.is_some_and(|space| space.durable() > 0) {
                let what = if name.starts_with('_') { "tokens".into() } else { format!("the space {name}") };
                return Err(crate::ErrorCode::InvalidRequest.error(format_args!("it is not empty: it has {what}")));
            }
        }
        match &self.0.home {
            Home::Memory(_) => Err(failed("a store in memory cannot be restored into")),
            Home::Disk(folder) => Loader::new(folder),
        }
    }

    /// Opens and recovers a space. `None` if it is absent and `create` is not set.
    ///
    /// A space is open once at a time: a second opener waits a while for the first to close it, and then fails.
    pub(crate) async fn open(&self, space: &str, create: bool) -> Result<Option<Storage>> {
        let (root, name) = (self.0.clone(), space.to_owned());
        let open = move || {
            let claim = Claim::take(root, name)?;
            let Claim(root, name) = &claim;
            let space = match &root.home {
                Home::Memory(spaces) => {
                    let mut spaces = spaces.lock();
                    if create && !spaces.contains_key(name) {
                        spaces.insert(name.clone(), Space::in_memory(root.shared.clone()));
                    }
                    spaces.get(name).cloned().inspect(|space| space.handoff.resume())
                }
                Home::Disk(folder) => {
                    let recover = |path| Space::recover(root.shared.clone(), folder.disk.clone(), path);
                    folder.space(name, create)?.map(recover).transpose()?
                }
            };
            let pool = root.shared.log_pool.clone();
            Ok(space.map(|space| Storage { space, pool, claim: Arc::new(Mutex::new(Some(claim))) }))
        };
        self.0.shared.log_pool.call(open).await
    }
}

/// One open space.
pub(crate) struct Storage {
    space: Arc<Space>,
    pool: Arc<Pool>,
    /// `None` once it is closed.
    claim: Arc<Mutex<Option<Claim>>>,
}

impl Storage {
    /// Gives the record its place in the log, without waiting for I/O. A later call gets a greater seq.
    #[inline]
    pub(crate) fn append(&self, record: &Record) -> Result<Seq> {
        self.space.append(record)
    }

    /// Whether a transaction may start. Ask while holding no lock: in memory, this is where the queue gets applied.
    #[inline]
    pub(crate) fn has_room(&self) -> bool {
        self.space.has_room()
    }

    /// Waits until a transaction may start, and fails with `overloaded` if that takes too long.
    pub(crate) async fn room(&self) -> Result<()> {
        self.space.room().await
    }

    /// Waits until every record up to `seq` is durable. `seq` is 0 or came from this space.
    #[inline]
    pub(crate) async fn settled(&self, seq: Seq) -> Result<()> {
        if self.space.is_in_memory() { Ok(()) } else { self.space.handoff.settled(seq).await }
    }

    /// The last durable record.
    #[inline]
    pub(crate) fn durable(&self) -> Seq {
        self.space.durable()
    }

    /// Waits until a record after `after` is durable, and returns the last that is. Fails once the space is closed.
    pub(crate) async fn advanced(&self, after: Seq) -> Result<Seq> {
        self.space.advanced(after).await
    }

    /// `get` and `scan` reflect at least every record up to this one. It advances by itself.
    #[inline]
    pub(crate) fn applied(&self) -> Seq {
        self.space.handoff.settled_seq()
    }

    /// Makes all that was appended durable and applied, and returns the last of it.
    pub(crate) async fn flush(&self) -> Result<Seq> {
        let last = self.space.handoff.appended();
        if self.space.is_in_memory() && self.applied() < last {
            self.space.flush_now()?;
        }
        self.space.handoff.settled(last).await?;
        Ok(last)
    }

    /// The values of the keys, all at one place in the log. It never shows a write that is not durable.
    pub(crate) async fn get(&self, keys: &[Vec<u8>]) -> Result<Vec<Option<Vec<u8>>>> {
        let table = self.space.table.read();
        let recent: Vec<_> = keys.iter().map(|key| Some(table.active.get(key)?.map(<[u8]>::to_vec))).collect();
        let below = table.below();
        drop(table);
        recent.into_iter().zip(keys).map(|(recent, key)| recent.map_or_else(|| below.get(key), Ok)).collect()
    }

    /// Exactly `limit` entries between the bounds, unless the range ends first. With `reverse`, from the high end down.
    pub(crate) async fn scan(
        &self,
        low: Bound<&[u8]>,
        high: Bound<&[u8]>,
        reverse: bool,
        limit: usize,
    ) -> Result<Vec<Entry>> {
        let view = self.space.table.write().freeze();
        view.scan(low, high, reverse, limit)
    }

    /// Flushes, and freezes the space there. While it lives, the snapshot keeps what it shows from being freed.
    pub(crate) async fn snapshot(&self) -> Result<Snapshot> {
        self.flush().await?;
        let snapshot = {
            let mut table = self.space.table.write();
            Snapshot { view: table.freeze(), seq: table.seq }
        };
        // The table is a moment ahead of `durable`.
        self.space.handoff.settled(snapshot.seq).await?;
        Ok(snapshot)
    }

    /// Up to `limit` durable records after `after`, or from the oldest kept. A page of large records is shorter, but
    /// never empty while there are more. Fails with `log_truncated` if records after `after` are gone.
    pub(crate) async fn log(&self, after: Option<Seq>, limit: usize) -> Result<Vec<(Seq, Record)>> {
        self.space.log(after, limit)
    }

    /// Makes all that was appended durable, and lets go of the files. Dropping does the same, but blocks.
    pub(crate) async fn close(&self) -> Result<()> {
        let (space, claim) = (self.space.clone(), self.claim.clone());
        if claim.try_lock().is_some_and(|claim| claim.is_none()) {
            return Ok(());
        }
        // The claim comes back to be dropped here, since the last one stops the pool.
        let (closed, _claim) = self.pool.call(move || Ok(close(&space, &claim))).await?;
        closed
    }
}

fn close(space: &Space, claim: &Mutex<Option<Claim>>) -> (Result<()>, Option<Claim>) {
    let mut claim = claim.lock();
    (if claim.is_some() { space.close() } else { Ok(()) }, claim.take())
}

impl Drop for Storage {
    fn drop(&mut self) {
        if let (Err(error), _) = close(&self.space, &self.claim) {
            tracing::warn!("a space did not close cleanly: {error}");
        }
    }
}

/// A space as it was after one record, whatever is written later. It reads only while the space is open.
#[derive(Clone)]
pub(crate) struct Snapshot {
    view: Arc<View>,
    seq: Seq,
}

impl Snapshot {
    /// The last record that it reflects.
    pub(crate) fn seq(&self) -> Seq {
        self.seq
    }

    /// As [`Storage::get`].
    pub(crate) async fn get(&self, keys: &[Vec<u8>]) -> Result<Vec<Option<Vec<u8>>>> {
        keys.iter().map(|key| self.view.get(key)).collect()
    }

    /// As [`Storage::scan`].
    pub(crate) async fn scan(
        &self,
        low: Bound<&[u8]>,
        high: Bound<&[u8]>,
        reverse: bool,
        limit: usize,
    ) -> Result<Vec<Entry>> {
        self.view.scan(low, high, reverse, limit)
    }

    /// The first entries between the bounds, up to the one that takes them past `bytes`. Empty only if there are none.
    pub(crate) async fn page(&self, low: Bound<&[u8]>, high: Bound<&[u8]>, bytes: usize) -> Result<Vec<Entry>> {
        let mut taken = 0;
        self.view.scan_while(low, high, false, |found| {
            taken += found.last().map_or(0, |(key, value)| key.len() + value.len() + size_of::<Entry>());
            taken <= bytes
        })
    }
}
