//! What a server needs of a runtime and its spaces beyond the public API.

use super::runtime::SETTINGS;
use super::{Builder, Runtime, Space};
use crate::model::layout::{after_prefix, borrowed};
use crate::model::{Result, TypeDescription};
use crate::services::timers::Keyring;
use crate::services::transfer::{self, Backup, BackupContents};
use crate::storage::postgres::Postgres;
use crate::storage::{self, Record, Store};
use crate::system::Wait;
use crate::txn::{Batch, Unsettled, Way, commit_record};
use std::ops::Bound;
use std::sync::Arc;

impl Builder {
    /// Starts one node of a cluster.
    pub(crate) async fn connect(self, url: &str) -> Result<Runtime> {
        let store = Store::postgres(url, self.storage_options()).await?;
        self.start(store)
    }
}

impl Backup {
    /// As [`Backup::restore`], into an empty database.
    pub(crate) fn restore_to_database(file: impl std::io::Read, url: &str) -> Result<BackupContents> {
        Backup::restore_into(file, || Store::postgres(url, storage::Options::default()).wait())
    }
}

impl Runtime {
    pub(crate) fn keyring(&self) -> &Keyring {
        &self.provisions().keyring
    }

    /// Describes a module as a deploy into a new space would.
    pub(crate) async fn try_module(&self, module: Vec<u8>) -> Result<TypeDescription> {
        self.provisions().state.compiler.try_module(module).await
    }

    /// The bytes of old values that are kept for snapshot readers.
    pub(crate) fn snapshot_bytes(&self) -> usize {
        self.provisions().state.past_budget.used()
    }

    pub(crate) fn postgres(&self) -> Option<Arc<Postgres>> {
        if let Store::Postgres(postgres) = &*self.store().ok()? { Some(postgres.clone()) } else { None }
    }

    /// The settings whose keys start with `prefix`.
    pub(crate) async fn settings(&self, prefix: &str) -> Result<Vec<(String, Vec<u8>)>> {
        let start = format!("s{prefix}").into_bytes();
        let (low, high) = (Bound::Included(&*start), after_prefix(&start));
        let found = match self.postgres() {
            Some(postgres) => postgres.settings(low, borrowed(&high)).await?,
            None => {
                let storage = &self.open(SETTINGS, true).await?.state.storage;
                storage.flush().await?;
                storage.scan(low, borrowed(&high), false, usize::MAX).await?
            }
        };
        Ok(found.into_iter().map(|(key, value)| (String::from_utf8_lossy(&key[1..]).into_owned(), value)).collect())
    }

    /// Stores a setting durably, or with `None` removes it.
    pub(crate) async fn put_setting(&self, key: &str, value: Option<&[u8]>) -> Result<()> {
        let key = format!("s{key}").into_bytes();
        if let Some(postgres) = self.postgres() {
            return postgres.put_setting(key, value.map(<[u8]>::to_vec)).await;
        }
        let settings = &self.open(SETTINGS, true).await?.state;
        let mut record = Record::default();
        record.put(&key, None, value);
        commit_record(settings, record).await.settle(settings).await
    }
}

/// A server has many transactions in flight, and waits for the disk once for all of them.
impl Space {
    /// For short transactions that arrived together. `None` if they should each go through [`Space::submit`].
    #[inline]
    pub(crate) fn batch(&self) -> Option<Batch<'_>> {
        let state = self.state();
        state.runtime.ways.has(Way::Batch).then(|| Batch::new(state, self.caller()))
    }

    /// Counts transactions that a batch has run to their end.
    #[inline]
    pub(crate) fn count_batched(&self, transactions: usize) {
        self.state().runtime.ways.add(Way::Batch, transactions);
    }

    /// Whether its calls have been slow lately, so that each gives way to other work before it runs.
    pub(crate) fn is_heavy(&self) -> bool {
        self.state().cores.is_heavy()
    }

    /// Hints at the types and ids that a batch will use. Tells whether most of them were repeats.
    pub(crate) fn warm<'a>(&self, objects: impl Iterator<Item = (&'a [u8], &'a [u8])>) -> bool {
        self.state().catalog.warm(&self.state().runtime.cache, objects)
    }

    /// Waits until the log is durable up to `seq`.
    #[inline]
    pub(crate) async fn settled(&self, seq: u64) -> Result<()> {
        self.state().storage.settled(seq).await
    }

    #[inline]
    pub(crate) async fn settle<T>(&self, outcome: Unsettled<T>) -> Result<T> {
        outcome.settle(self.state()).await
    }

    pub(crate) fn check_import(&self) -> Result<()> {
        transfer::check_import(self.caller())
    }
}

/// In a cluster, a space can move to another node.
impl Space {
    pub(crate) fn is_gone(&self) -> bool {
        self.state().storage.is_gone()
    }

    /// Completes when this node has lost the space. It does not count as a user.
    pub(crate) fn gone(&self) -> impl Future<Output = ()> + use<> {
        let storage = self.state().storage.clone();
        async move { storage.gone().await }
    }

    /// Grows with the handles, transactions and subscriptions that use the space.
    pub(crate) fn users(&self) -> usize {
        Arc::strong_count(&self.open) + Arc::strong_count(self.state())
    }

    /// Finishes what has been committed. Later commits fail.
    pub(crate) async fn close(&self) -> Result<()> {
        self.state().close().await
    }
}
