//! A transaction that its client drives step by step.

use super::Space;
use crate::model::{Args, Call, Entries, Error, ErrorCode, Named, Page, Reply, Result};
use crate::txn::requests::{Delete, Get, GetEntries, OneCall};
use crate::txn::{OpenTxn, Work};
use commutant_analyzer::Value;

/// An open transaction. It keeps its locks, or its snapshot, until it is committed, aborted or dropped.
///
/// A step that fails, or whose future is dropped, ends it, and nothing of it remains. After an error that
/// [is retryable](Error::is_retryable), such as a deadlock, begin again.
#[must_use = "a transaction is aborted when it is dropped"]
pub struct Transaction {
    /// Taken out during each step, so that a step that is dropped takes it along.
    open: Option<Box<OpenTxn>>,
    space: Space,
}

impl std::fmt::Debug for Transaction {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Transaction")
            .field("space", &self.space)
            .field("is_open", &self.is_open())
            .finish_non_exhaustive()
    }
}

impl Transaction {
    pub(super) fn new(space: &Space, open: Box<OpenTxn>) -> Transaction {
        Transaction { open: Some(open), space: space.clone() }
    }

    /// As [`Space::call`].
    pub async fn call(&mut self, ty: &str, id: &str, op: &str, args: impl Into<Args<'_>>) -> Result<Reply> {
        let call = Call::new(ty, id, op, args.into());
        self.execute(&call).await
    }

    /// As [`Space::execute`].
    pub async fn execute(&mut self, call: &Call<'_>) -> Result<Reply> {
        self.step(OneCall::new(call)).await
    }

    /// As [`Space::get`].
    pub async fn get(&mut self, ty: &str, id: &str) -> Result<Named<Value>> {
        self.step(Get::new(ty, id, None)).await
    }

    /// As [`Space::get_fields`].
    pub async fn get_fields(&mut self, ty: &str, id: &str, fields: &[&str]) -> Result<Named<Value>> {
        self.step(Get::new(ty, id, Some(fields))).await
    }

    /// As [`Space::entries`].
    pub async fn entries(&mut self, ty: &str, id: &str, field: &str, page: &Page) -> Result<Entries> {
        self.step(GetEntries::new(ty, id, field, page)).await
    }

    /// As [`Space::delete`].
    pub async fn delete(&mut self, ty: &str, id: &str) -> Result<()> {
        self.step(Delete::new(ty, id)).await
    }

    /// Commits, and returns once that is durable.
    pub async fn commit(mut self) -> Result<()> {
        self.open.take().ok_or_else(ended)?.commit().await
    }

    /// Undoes everything, as dropping it does.
    pub fn abort(self) {}

    /// Whether it can go on.
    pub fn is_open(&self) -> bool {
        self.open.is_some()
    }

    async fn step<W: Work + 'static>(&mut self, work: W) -> Result<W::Output> {
        let (open, output) = self.open.take().ok_or_else(ended)?.step(work).await?;
        self.open = Some(open);
        Ok(output)
    }
}

fn ended() -> Error {
    ErrorCode::NotFound.error("the transaction has ended")
}
