//! One open space of the embedded store. `storage::interface` says what each method promises.

use std::ops::Bound;
use std::sync::Arc;

use parking_lot::Mutex;

use super::pipeline::Pipeline;
use super::pipeline::threads::ThreadPool;
use super::root::Claim;
use super::snapshot::Snapshot;
use crate::model::Result;
use crate::storage::{Entry, Record, Seq};

pub(crate) struct Storage {
    pipeline: Arc<Pipeline>,
    pool: Arc<ThreadPool>,
    /// `None` once it is closed.
    claim: Arc<Mutex<Option<Claim>>>,
}

impl Storage {
    pub(super) fn new(pipeline: Arc<Pipeline>, pool: Arc<ThreadPool>, claim: Claim) -> Storage {
        Storage { pipeline, pool, claim: Arc::new(Mutex::new(Some(claim))) }
    }

    #[inline]
    pub(crate) fn append(&self, record: &Record) -> Result<Seq> {
        self.pipeline.append(record)
    }

    #[inline]
    pub(crate) fn has_room(&self) -> bool {
        self.pipeline.has_room()
    }

    pub(crate) async fn room(&self) -> Result<()> {
        self.pipeline.room().await
    }

    /// Waits until every record up to `seq` is durable. `seq` is 0 or came from this space.
    #[inline]
    pub(crate) async fn settled(&self, seq: Seq) -> Result<()> {
        if self.pipeline.is_in_memory() { Ok(()) } else { self.pipeline.handoff.settled(seq).await }
    }

    #[inline]
    pub(crate) fn has_settled(&self, seq: Seq) -> bool {
        self.pipeline.is_in_memory() || seq <= self.pipeline.handoff.settled_seq()
    }

    #[inline]
    pub(crate) fn appended(&self) -> Seq {
        self.pipeline.handoff.appended()
    }

    #[inline]
    pub(crate) fn durable(&self) -> Seq {
        self.pipeline.durable()
    }

    pub(crate) async fn advanced(&self, after: Seq) -> Result<Seq> {
        self.pipeline.advanced(after).await
    }

    #[inline]
    pub(crate) fn applied(&self) -> Seq {
        self.pipeline.handoff.settled_seq()
    }

    pub(crate) async fn flush(&self) -> Result<Seq> {
        let last = self.pipeline.handoff.appended();
        if self.pipeline.is_in_memory() && self.applied() < last {
            self.pipeline.flush_now()?;
        }
        self.pipeline.handoff.settled(last).await?;
        Ok(last)
    }

    pub(crate) async fn get(&self, keys: &[Vec<u8>]) -> Result<Vec<Option<Vec<u8>>>> {
        let table = self.pipeline.table.read();
        let recent: Vec<_> = keys.iter().map(|key| Some(table.active.get(key)?.map(<[u8]>::to_vec))).collect();
        let below = table.below();
        drop(table);
        recent.into_iter().zip(keys).map(|(recent, key)| recent.map_or_else(|| below.get(key), Ok)).collect()
    }

    pub(crate) async fn scan(
        &self,
        low: Bound<&[u8]>,
        high: Bound<&[u8]>,
        reverse: bool,
        limit: usize,
    ) -> Result<Vec<Entry>> {
        self.freeze().scan(low, high, reverse, limit).await
    }

    pub(crate) async fn page(&self, low: Bound<&[u8]>, high: Bound<&[u8]>, bytes: usize) -> Result<Vec<Entry>> {
        self.freeze().page(low, high, bytes).await
    }

    pub(crate) async fn snapshot(&self) -> Result<Snapshot> {
        self.flush().await?;
        let snapshot = self.freeze();
        // The table is a moment ahead of `durable`.
        self.pipeline.handoff.settled(snapshot.seq).await?;
        Ok(snapshot)
    }

    fn freeze(&self) -> Snapshot {
        let mut table = self.pipeline.table.write();
        Snapshot { stack: table.freeze(), seq: table.seq }
    }

    pub(crate) async fn log(&self, after: Option<Seq>, limit: usize) -> Result<Vec<(Seq, Record)>> {
        self.pipeline.log(after, limit)
    }

    pub(crate) async fn close(&self) -> Result<()> {
        let (pipeline, claim) = (self.pipeline.clone(), self.claim.clone());
        if claim.try_lock().is_some_and(|claim| claim.is_none()) {
            return Ok(());
        }
        // The claim comes back to be dropped here, since the last one stops the pool.
        let (closed, _claim) = self.pool.call(move || Ok(close(&pipeline, &claim))).await?;
        closed
    }
}

fn close(pipeline: &Pipeline, claim: &Mutex<Option<Claim>>) -> (Result<()>, Option<Claim>) {
    let mut claim = claim.lock();
    (if claim.is_some() { pipeline.close() } else { Ok(()) }, claim.take())
}

impl Drop for Storage {
    fn drop(&mut self) {
        if let (Err(error), _) = close(&self.pipeline, &self.claim) {
            tracing::warn!("a space did not close cleanly: {error}");
        }
    }
}
