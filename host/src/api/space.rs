//! A space: its types, its objects and the transactions on them.

use super::Transaction;
use super::open_space::OpenSpace;
use crate::catalog::{Pins, Purpose};
use crate::model::{
    Args, Call, Caller, DeployOptions, Deployed, Entries, GuestLine, LogRecord, Named, Objects, Page, Replies, Reply,
    Result, Timer, TypeDescription, Watch, limits,
};
use crate::services::deploy;
use crate::services::idempotency::Once;
use crate::services::reports::{self, Contention, ObjectLocks};
use crate::services::timers::{self, Remedy};
use crate::services::transfer::{self, Export, Imported};
use crate::services::watch::{Subscriber, Subscription};
use crate::txn::requests::{Delete, Get, GetEntries};
use crate::txn::{self, Context, OpenTxn, SpaceState, Unsettled, Work, one_shot};
use commutant_analyzer::Value;
use std::sync::Arc;

/// A set of types and objects. A transaction stays within one space. Clones share it.
///
/// Unless it says otherwise, each method is a transaction of its own: strictly serializable, and durable before it
/// returns. None of those fails with a deadlock, and one that only reads takes no locks. Dropping the future of one that
/// has not committed aborts it.
#[derive(Clone)]
pub struct Space {
    pub(super) open: Arc<OpenSpace>,
    caller: Option<Arc<Caller>>,
}

impl std::fmt::Debug for Space {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Space").field("name", &self.name()).field("caller", &self.caller).finish_non_exhaustive()
    }
}

impl Space {
    pub(super) fn new(open: Arc<OpenSpace>) -> Space {
        Space { open, caller: None }
    }

    /// The space's name.
    pub fn name(&self) -> &str {
        &self.state().name
    }

    /// The same space, in which only what `caller` may do succeeds and only what it may read is shown.
    ///
    /// It replaces any caller that this handle has, and so can widen its rights.
    #[must_use]
    pub fn with_caller(&self, caller: impl Into<Arc<Caller>>) -> Space {
        Space { open: self.open.clone(), caller: Some(caller.into()) }
    }

    /// Deploys a module, as binary or text, as the type `ty`. Transactions that are using an older version keep it.
    pub async fn deploy(&self, ty: &str, module: impl AsRef<[u8]>) -> Result<TypeDescription> {
        Ok(self.deploy_with(ty, module, &DeployOptions::default()).await?.description)
    }

    /// As [`Space::deploy`], with options.
    pub async fn deploy_with(&self, ty: &str, module: impl AsRef<[u8]>, options: &DeployOptions) -> Result<Deployed> {
        self.check(|caller| caller.check_deploy("deploy types"))?;
        let (space, ty, module, options) =
            (self.state().clone(), ty.to_owned(), module.as_ref().to_vec(), options.clone());
        self.state().runtime.background.spawn(async move { deploy::deploy(&space, &ty, module, options).await }).await
    }

    /// Removes a type with its objects and their timers, once the transactions that use it have ended.
    pub async fn remove_type(&self, ty: &str) -> Result<()> {
        self.check(|caller| caller.check_deploy("remove types"))?;
        let (space, ty) = (self.state().clone(), ty.to_owned());
        self.state().runtime.background.spawn(async move { deploy::remove(&space, &ty).await }).await
    }

    /// The names of the types, in order.
    pub fn types(&self) -> Vec<String> {
        let mut names = self.state().catalog.names();
        names.retain(|ty| self.caller().is_none_or(|caller| caller.may_see_type(ty)));
        names
    }

    /// Describes a type.
    pub async fn describe(&self, ty: &str) -> Result<TypeDescription> {
        self.check(|caller| caller.check_type(ty))?;
        let pins = Pins::default();
        let cx = Context { space: self.state(), pins: &pins, caller: None };
        let description = cx.wait_for_type(ty, Purpose::Reading).await?.1.describe();
        drop(pins);
        self.confirm().await.map(|()| description)
    }

    /// Calls an operation of an object.
    #[inline]
    pub async fn call(&self, ty: &str, id: &str, op: &str, args: impl Into<Args<'_>>) -> Result<Reply> {
        self.execute(&Call::new(ty, id, op, args.into())).await
    }

    /// Makes a call.
    #[inline]
    pub async fn execute(&self, call: &Call<'_>) -> Result<Reply> {
        let (state, mut replies) = (self.state(), Replies::new());
        txn::transact(state, self.caller.as_ref(), std::slice::from_ref(call), &mut replies)
            .await
            .settle(state)
            .await?;
        Ok(replies.pop().expect("each call has a reply"))
    }

    /// Makes several calls, all or nothing.
    pub async fn transact(&self, calls: &[Call<'_>]) -> Result<Vec<Reply>> {
        Ok(self.submit(calls).await.settle(self.state()).await?.into_vec())
    }

    /// As [`Space::transact`], but if calls have committed under this key before, it repeats their replies instead.
    ///
    /// Each caller has its own keys. A key that was used for other calls is refused, and one whose calls failed is unused.
    pub async fn transact_once(&self, idempotency_key: &str, calls: &[Call<'_>]) -> Result<Vec<Reply>> {
        Ok(self.submit_once(idempotency_key, calls).await.settle(self.state()).await?.into_vec())
    }

    /// Reads an object's fields. A map shows as `{"length": n}`.
    pub async fn get(&self, ty: &str, id: &str) -> Result<Named<Value>> {
        self.run(Get::new(ty, id, None)).await
    }

    /// Reads only the named fields.
    pub async fn get_fields(&self, ty: &str, id: &str, fields: &[&str]) -> Result<Named<Value>> {
        self.run(Get::new(ty, id, Some(fields))).await
    }

    /// Reads a page of a map.
    pub async fn entries(&self, ty: &str, id: &str, field: &str, page: &Page) -> Result<Entries> {
        self.run(GetEntries::new(ty, id, field, page)).await
    }

    /// Returns an object to its defaults, and cancels its timers.
    pub async fn delete(&self, ty: &str, id: &str) -> Result<()> {
        self.run(Delete::new(ty, id)).await
    }

    /// Lists the objects of a type that have something stored. It shows only what is committed, and takes no locks.
    pub async fn objects(&self, ty: &str, page: &Page) -> Result<Objects> {
        self.check(|caller| caller.check_type(ty))?;
        reports::objects::read(self.state(), self.caller(), ty, page).await
    }

    /// Begins a transaction of several steps. It locks what it reads and writes.
    pub fn begin(&self) -> Transaction {
        Transaction::new(self, OpenTxn::begin(self.state(), self.caller.clone(), false))
    }

    /// Begins a transaction of several steps that sees the space as it is now, whatever commits later.
    ///
    /// It takes no locks, so it never waits for a writer and no writer waits for it. A step that tries to write fails.
    /// If it stays open while [too much](crate::Builder::snapshot_memory) changes, it gets a retryable error.
    pub fn begin_read_only(&self) -> Transaction {
        Transaction::new(self, OpenTxn::begin(self.state(), self.caller.clone(), true))
    }

    /// Follows an object, some of its fields, or a whole type: a snapshot, then each durable change in commit order.
    ///
    /// ```
    /// # use commutant::{Event, Runtime, Wait, Watch};
    /// # let runtime = Runtime::builder().in_memory()?;
    /// # let space = runtime.space("default").wait()?;
    /// # space.deploy("counter", r#"(module (global $n (export "n") (mut i64) (i64.const 0))
    /// #   (func (export "set") (param i64) (global.set $n (local.get 0))))"#).wait()?;
    /// let mut subscription = space.watch(Watch::object("counter", "a")).wait()?;
    /// space.call("counter", "a", "set", [5]).wait()?;
    /// loop {
    ///     if let Event::Change { images, .. } = subscription.next().wait()? {
    ///         break assert_eq!(images[0].after, Some(5i64.into()));
    ///     }
    /// }
    /// # Ok::<(), commutant::Error>(())
    /// ```
    pub async fn watch(&self, watch: Watch) -> Result<Subscription> {
        let (space, tail, caller) = (self.state().clone(), self.open.tail.clone(), self.caller.clone());
        Subscriber { space, tail, caller }.watch(watch).await
    }

    /// Starts to export the stored objects of these types, or of all types if none is named, as they are at one moment.
    /// It takes no locks, and leaves out what the caller may not read.
    pub async fn export(&self, types: &[&str]) -> Result<Export> {
        let names = if types.is_empty() { self.types() } else { types.iter().map(|&ty| ty.into()).collect() };
        Export::start(self.state(), self.caller.as_ref(), names, !types.is_empty()).await
    }

    /// Imports the text of an [export](Space::export), in UTF-8 or UTF-16, as one transaction. Each object in it
    /// replaces the stored one. An error names the line. A caller must be allowed to deploy, and to delete each object.
    pub async fn import(&self, text: impl Into<Vec<u8>>) -> Result<Imported> {
        transfer::import(self.state(), self.caller.clone(), text.into()).await
    }

    /// Reads up to `limit` records of the log, from just after the `seq` given or from the oldest that is kept.
    pub async fn log(&self, after: Option<u64>, limit: usize) -> Result<Vec<LogRecord>> {
        reports::history::read(self.state(), self.caller(), after, limit.min(limits::RANGE_ENTRIES)).await
    }

    /// Who holds and who waits for locks now.
    pub fn locks(&self) -> Vec<ObjectLocks> {
        reports::locks::read(self.state(), self.caller())
    }

    /// The fields and pairs of operations that have waited, longest first.
    pub fn contention(&self) -> Vec<Contention> {
        reports::contention::read(self.state(), self.caller())
    }

    /// The recent lines that guests have logged, from just after the number given. A caller sees them if it may deploy.
    pub fn guest_logs(&self, after: u64) -> Vec<GuestLine> {
        if self.caller().is_none_or(|caller| caller.deploy) { self.state().guest_log.after(after) } else { Vec::new() }
    }

    /// The next `limit` timers, soonest first.
    pub async fn timers(&self, limit: usize) -> Result<Vec<Timer>> {
        timers::list(self.state(), &self.open.due, self.caller(), limit.min(limits::RANGE_ENTRIES)).await
    }

    /// Removes an object's timer, and stops its call if that is waiting. A caller must be allowed to deploy.
    pub async fn cancel_timer(&self, ty: &str, id: &str, name: &str) -> Result<()> {
        timers::manage(self.state(), &self.open.due, self.caller(), [ty, id, name], Remedy::Cancel).await
    }

    /// Makes a timer that has failed due now, without its usual pause. A caller must be allowed to deploy.
    pub async fn retry_timer(&self, ty: &str, id: &str, name: &str) -> Result<()> {
        timers::manage(self.state(), &self.open.due, self.caller(), [ty, id, name], Remedy::Retry).await
    }

    /// Fails unless this node still has the space.
    pub(crate) async fn confirm(&self) -> Result<()> {
        self.state().storage.concluded(0, false).await
    }

    /// As [`Space::transact`], without the wait for the disk.
    #[inline]
    pub(crate) async fn submit(&self, calls: &[Call<'_>]) -> Unsettled<Replies> {
        let mut replies = Replies::new();
        txn::transact(self.state(), self.caller.as_ref(), calls, &mut replies).await.map(|()| replies)
    }

    /// As [`Space::transact_once`], without the wait for the disk.
    pub(crate) async fn submit_once(&self, key: &str, calls: &[Call<'_>]) -> Unsettled<Replies> {
        match Once::new(key, calls, self.open.idempotency_ttl) {
            Ok(once) => one_shot(self.state(), self.caller.clone(), once).await,
            Err(error) => Unsettled::refused(error),
        }
    }

    #[inline]
    pub(super) fn state(&self) -> &Arc<SpaceState> {
        &self.open.state
    }

    /// For the tests of lower layers.
    #[cfg(test)]
    pub(crate) fn inside(&self) -> &Arc<SpaceState> {
        self.state()
    }

    #[inline]
    pub(super) fn caller(&self) -> Option<&Caller> {
        self.caller.as_deref()
    }

    fn check(&self, right: impl FnOnce(&Caller) -> Result<()>) -> Result<()> {
        self.caller().map_or(Ok(()), right)
    }

    async fn run<W: Work + 'static>(&self, work: W) -> Result<W::Output> {
        one_shot(self.state(), self.caller.clone(), work).await.settle(self.state()).await
    }
}
