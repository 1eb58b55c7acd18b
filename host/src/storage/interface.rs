//! The interface of storage, and what each method promises, for both the embedded store and PostgreSQL.
//!
//! The futures of the PostgreSQL side are boxed, so that they add nothing to the size of a call's own.

#[cfg(feature = "server")]
use super::postgres;
use super::{Entry, Options, Record, Seq, embedded};
use crate::model::Result;
use std::ops::Bound;
use std::path::Path;

/// Declares an enum with one variant for each kind of store.
macro_rules! kinds {
    ($(#[$attribute:meta])* $name:ident$(<$life:lifetime>)?($embedded:ty, $postgres:ty)) => {
        $(#[$attribute])*
        pub(crate) enum $name$(<$life>)? {
            Embedded($embedded),
            #[cfg(feature = "server")]
            Postgres($postgres),
        }
    };
}

/// Evaluates the first expression on the embedded kind, and the second, or else the same, on PostgreSQL.
macro_rules! either {
    ($this:expr, $it:ident => $both:expr) => {
        either!($this, $it => $both, $both)
    };
    ($this:expr, $it:ident => $embedded:expr, $postgres:expr) => {
        match $this {
            #[allow(unused_variables)]
            Self::Embedded($it) => $embedded,
            #[cfg(feature = "server")]
            Self::Postgres($it) => $postgres,
        }
    };
}

kinds!(
    /// All spaces of one runtime.
    Store(embedded::Store, std::sync::Arc<postgres::Postgres>)
);
kinds!(
    /// One open space.
    Storage(embedded::Storage, postgres::Storage)
);
kinds!(
    /// A space as it was after one record, whatever is written later. An embedded one reads only while the space is
    /// open.
    #[derive(Clone)]
    Snapshot(embedded::Snapshot, postgres::Snapshot)
);
kinds!(
    /// Fills an empty store, all or nothing.
    Loader<'a>(Box<embedded::Loader<'a>>, postgres::Loader)
);

impl Store {
    /// A store without files. Its spaces last as long as it does, open or not.
    pub fn memory(options: Options) -> Store {
        Store::Embedded(embedded::Store::memory(options))
    }

    /// Opens or creates a data folder. It stays locked until the store is dropped and its spaces are closed.
    pub fn disk(folder: &Path, options: Options) -> Result<Store> {
        embedded::Store::disk(folder, options).map(Store::Embedded)
    }

    /// Connects to the database that the nodes of a cluster share.
    #[cfg(feature = "cli")]
    pub async fn postgres(url: &str, options: Options) -> Result<Store> {
        Ok(Store::Postgres(postgres::Postgres::connect(url, options).await?.into()))
    }

    /// The names of all spaces, sorted.
    pub async fn spaces(&self) -> Result<Vec<String>> {
        either!(self, it => it.spaces().await)
    }

    /// Opens and recovers a space. `None` if it is absent and `create` is not set.
    ///
    /// A space is open once at a time. In the embedded store, a second opener waits a while for the first to close it,
    /// and then fails. On PostgreSQL only the node that owns the space may open it, which shuts out the last opener.
    pub async fn open(&self, space: &str, create: bool) -> Result<Option<Storage>> {
        Ok(match self {
            Store::Embedded(it) => it.open(space, create).await?.map(Storage::Embedded),
            #[cfg(feature = "server")]
            Store::Postgres(it) => it.open(space, create).await?.map(Storage::Postgres),
        })
    }

    /// A snapshot of a space, if the store can give one without opening it.
    pub async fn shared_snapshot(&self, space: &str) -> Result<Option<Snapshot>> {
        let _ = space;
        Ok(either!(self, it => None, Some(Snapshot::Postgres(it.snapshot(space).await?))))
    }

    /// Begins to fill a store in which nothing was ever written. No space may be open until the loader is gone.
    pub async fn load(&self) -> Result<Loader<'_>> {
        Ok(either!(self, it => Loader::Embedded(Box::new(it.load().await?)), Loader::Postgres(it.load().await?)))
    }
}

impl Storage {
    /// Gives the record its place in the log, without waiting for I/O. A later call gets a greater seq.
    #[inline]
    pub fn append(&self, record: &Record) -> Result<Seq> {
        either!(self, it => it.append(record))
    }

    /// Whether a transaction may start. Ask while holding no lock: in memory, this is where the queue gets applied.
    #[inline]
    pub fn has_room(&self) -> bool {
        either!(self, it => it.has_room())
    }

    /// Waits until a transaction may start, and fails with `overloaded` if that takes too long.
    pub async fn room(&self) -> Result<()> {
        either!(self, it => it.room().await, Box::pin(it.room()).await)
    }

    /// Waits until the replies of any transactions that wrote or saw records up to `seq` may be sent. They are
    /// durable by then. `seq` is 0 or came from this space.
    #[inline]
    pub async fn settled(&self, seq: Seq) -> Result<()> {
        either!(self, it => it.settled(seq).await, Box::pin(it.settled()).await)
    }

    /// As [`Storage::settled`], for one transaction. `seq` is its own record if it `wrote`. After a retryable error,
    /// nothing of it took effect.
    #[inline]
    pub async fn concluded(&self, seq: Seq, wrote: bool) -> Result<()> {
        let _ = wrote;
        either!(self, it => it.settled(seq).await, match wrote {
            true => Box::pin(it.committed(seq)).await,
            false => Box::pin(it.confirmed()).await,
        })
    }

    /// Whether [`Storage::concluded`] would succeed at once. It may say no although that would.
    #[inline]
    pub fn has_concluded(&self, seq: Seq) -> bool {
        either!(self, _it => _it.has_settled(seq), false)
    }

    /// The last record that has its place in the log.
    #[inline]
    pub fn appended(&self) -> Seq {
        either!(self, it => it.appended())
    }

    /// Whether `get` and `scan` are done at their first poll.
    #[inline]
    pub fn is_local(&self) -> bool {
        either!(self, _it => true, false)
    }

    /// The last durable record.
    #[inline]
    pub fn durable(&self) -> Seq {
        either!(self, it => it.durable())
    }

    /// Waits until a record after `after` is durable, and returns the last that is. Fails once the space is closed.
    pub async fn advanced(&self, after: Seq) -> Result<Seq> {
        either!(self, it => it.advanced(after).await)
    }

    /// `get` and `scan` reflect at least every record up to this one. It advances by itself.
    #[inline]
    pub fn applied(&self) -> Seq {
        either!(self, it => it.applied(), it.durable())
    }

    /// Makes all that was appended durable and applied, and returns the last of it.
    ///
    /// The caller has appended nothing itself, or has waited for that with [`Storage::concluded`].
    pub async fn flush(&self) -> Result<Seq> {
        either!(self, it => it.flush().await, it.confirmed().await.map(|()| it.durable()))
    }

    /// The values of the keys, all at one place in the log. It never shows a write that is not durable.
    pub async fn get(&self, keys: &[Vec<u8>]) -> Result<Vec<Option<Vec<u8>>>> {
        either!(self, it => it.get(keys).await, Box::pin(it.get(keys)).await)
    }

    /// Exactly `limit` entries between the bounds, unless the range ends first. With `reverse`, from the high end down.
    pub async fn scan(&self, low: Bound<&[u8]>, high: Bound<&[u8]>, reverse: bool, limit: usize) -> Result<Vec<Entry>> {
        either!(self, it => it.scan(low, high, reverse, limit).await, Box::pin(it.scan(low, high, reverse, limit)).await)
    }

    /// As [`Snapshot::page`], of what `scan` would show.
    pub async fn page(&self, low: Bound<&[u8]>, high: Bound<&[u8]>, bytes: usize) -> Result<Vec<Entry>> {
        either!(self, it => it.page(low, high, bytes).await)
    }

    /// Flushes, and freezes the space there. While it lives, the snapshot keeps what it shows from being freed.
    pub async fn snapshot(&self) -> Result<Snapshot> {
        either!(self, it => it.snapshot().await.map(Snapshot::Embedded), it.snapshot().await.map(Snapshot::Postgres))
    }

    /// Up to `limit` durable records after `after`, or from the oldest kept. A page of large records is shorter, but
    /// never empty while there are more. Fails with `log_truncated` if records after `after` are gone.
    pub async fn log(&self, after: Option<Seq>, limit: usize) -> Result<Vec<(Seq, Record)>> {
        either!(self, it => it.log(after, limit).await)
    }

    /// Makes all that was appended durable, and lets go of the space. Dropping an embedded one does the same, but
    /// blocks.
    pub async fn close(&self) -> Result<()> {
        either!(self, it => it.close().await)
    }

    /// Whether the space has left this node, or must be opened anew. An embedded one never does.
    #[inline]
    pub fn is_gone(&self) -> bool {
        either!(self, it => false, it.is_gone())
    }

    /// Waits until [`Storage::is_gone`] is true.
    #[cfg(feature = "server")]
    pub async fn gone(&self) {
        either!(self, it => std::future::pending().await, it.gone().await)
    }
}

impl Snapshot {
    /// The last record that it reflects.
    pub fn seq(&self) -> Seq {
        either!(self, it => it.seq())
    }

    /// As [`Storage::get`].
    pub async fn get(&self, keys: &[Vec<u8>]) -> Result<Vec<Option<Vec<u8>>>> {
        either!(self, it => it.get(keys).await)
    }

    /// As [`Storage::scan`].
    pub async fn scan(&self, low: Bound<&[u8]>, high: Bound<&[u8]>, reverse: bool, limit: usize) -> Result<Vec<Entry>> {
        either!(self, it => it.scan(low, high, reverse, limit).await)
    }

    /// The first entries between the bounds, up to the one that takes them past `bytes`. Empty only if there are none.
    pub async fn page(&self, low: Bound<&[u8]>, high: Bound<&[u8]>, bytes: usize) -> Result<Vec<Entry>> {
        either!(self, it => it.page(low, high, bytes).await)
    }
}

impl Loader<'_> {
    /// Begins a space whose next record will follow `seq`.
    pub async fn space(&mut self, name: &str, seq: Seq) -> Result<()> {
        either!(self, it => it.space(name, seq).await)
    }

    /// Adds keys to the space. They follow all of its earlier keys.
    pub async fn put(&mut self, entries: &[Entry]) -> Result<()> {
        either!(self, it => it.put(entries).await)
    }

    /// Makes the spaces the store's, durably and in one step.
    pub async fn finish(self) -> Result<()> {
        either!(self, it => it.finish().await)
    }
}
