//! An open transaction that several requests take turns at.
//!
//! A request holds a [`Turn`] from its arrival to its reply. A turn that is dropped before it succeeded ends the
//! transaction, whether the request failed or its client went away. Ending is a latch that every turn waits for beside
//! its own work, so an abort does not queue behind a call. One task for each transaction ends it when it is idle or
//! too old, its token is revoked or its space moves, and frees what it held.

use super::latch::Latch;
use super::load::Held;
use super::session::Session;
use super::step::{Outcome, Step};
use super::tokens::Grant;
use crate::api::limits;
use crate::{Error, ErrorCode, Result, Transaction};
use parking_lot::Mutex;
use std::sync::Arc;
use std::time::Duration;
use tokio::sync::MutexGuard;
use tokio::time::{Instant, sleep, sleep_until, timeout};

pub(super) struct Open {
    pub grant: Arc<Grant>,
    /// Tokio's mutex is fair, which makes requests run in the order of their arrival.
    transaction: tokio::sync::Mutex<Option<Transaction>>,
    state: Mutex<State>,
    ended: Latch,
}

struct State {
    turns: usize,
    last_used: Instant,
    /// Completes "the transaction has ended: ".
    end: Option<&'static str>,
    /// Its place among the space's open transactions.
    held: Option<Held>,
}

impl Open {
    /// Begins a transaction. `register` runs at once, and `forget` after the transaction has ended.
    pub fn begin(
        session: &Session,
        read_only: bool,
        register: impl FnOnce(&Arc<Open>),
        forget: impl FnOnce() + Send + 'static,
    ) -> Result<()> {
        if !read_only {
            session.grant.require_locks()?;
        }
        let held = session.tenant.load.transactions.take(1)?;
        let transaction = if read_only { session.space.begin_read_only() } else { session.space.begin() };
        let open = Arc::new(Open {
            grant: session.grant.clone(),
            transaction: Some(transaction).into(),
            state: Mutex::new(State { turns: 0, last_used: Instant::now(), end: None, held: Some(held) }),
            ended: Latch::default(),
        });
        register(&open);
        let (server, tenant, gone) = (session.server.clone(), session.tenant.clone(), session.space.gone());
        let deadline = server.options.max_transaction_time.map(|time| Instant::now() + time);
        tokio::spawn(async move {
            let stopping = async {
                server.stopping.wait().await;
                open.idle_for(Duration::ZERO).await;
            };
            let too_old = async {
                match deadline {
                    Some(deadline) => sleep_until(deadline).await,
                    None => std::future::pending().await,
                }
            };
            let mut expired = None;
            tokio::select! {
                () = open.ended.wait() => {}
                () = too_old => expired = open.end(TOO_OLD).and_then(|()| tenant.load.expired.take(1)).ok(),
                () = open.grant.revoked.wait() => drop(open.end("its token was revoked")),
                () = open.idle_for(server.options.idle_timeout) => drop(open.end("it was idle for too long")),
                () = gone => drop(open.end(MOVED)),
                () = stopping => drop(open.end("the server is shutting down")),
            }
            open.transaction.lock().await.take();
            // A client that is between two requests has done nothing wrong, so its next one should learn the cause.
            if expired.is_some() {
                let _ = timeout(server.options.idle_timeout, server.stopping.wait()).await;
            }
            forget();
        });
        Ok(())
    }

    /// Completes when no request has used the transaction for `limit`.
    async fn idle_for(&self, limit: Duration) {
        loop {
            let (turns, idle) = {
                let state = self.state.lock();
                (state.turns, state.last_used.elapsed())
            };
            match limit.checked_sub(idle) {
                _ if turns > 0 => sleep(limit.max(Duration::from_millis(10))).await,
                Some(left) if !left.is_zero() => sleep(left).await,
                _ => return,
            }
        }
    }

    pub fn has_ended(&self) -> bool {
        self.ended.is_set()
    }

    /// Ends the transaction, unless it has ended already. Whoever is using it lets go of its locks when next polled.
    pub fn end(&self, why: &'static str) -> Result<()> {
        {
            let mut state = self.state.lock();
            if let Some(why) = state.end {
                return Err(ended(why));
            }
            (state.end, state.held) = (Some(why), None);
        }
        self.ended.set();
        if let Ok(mut transaction) = self.transaction.try_lock() {
            transaction.take();
        }
        Ok(())
    }

    /// Ends the transaction, and waits until its locks are free.
    pub async fn abort(&self) -> Result<()> {
        self.end("it was aborted")?;
        self.transaction.lock().await.take();
        Ok(())
    }

    /// Joins the queue of requests.
    pub fn turn(self: &Arc<Open>, session: &Session) -> Result<Turn> {
        let ahead = {
            let mut state = self.state.lock();
            state.turns += 1;
            state.turns - 1
        };
        let mut turn = Turn { open: self.clone(), succeeded: false, queued: None };
        if ahead >= limits::TRANSACTION_QUEUE {
            return Err(ErrorCode::Overloaded.error(format_args!(
                "the transaction is at its limit of {} queued requests",
                limits::TRANSACTION_QUEUE
            )));
        }
        // The first in the queue is never refused: others may wait for this transaction to finish.
        if ahead > 0 {
            turn.queued = Some(session.tenant.load.waiting.take(1)?);
        }
        Ok(turn)
    }

    async fn until_ended<T>(&self, work: impl Future<Output = Result<T>>) -> Result<T> {
        tokio::select! {
            biased;
            () = self.ended.wait() => Err(self.why_ended()),
            result = work => result,
        }
    }

    async fn lock(&self) -> Result<MutexGuard<'_, Option<Transaction>>> {
        // A task that has used up its budget would otherwise be turned away before it joins the mutex's queue.
        self.until_ended(async { Ok(tokio::task::coop::unconstrained(self.transaction.lock()).await) }).await
    }

    fn why_ended(&self) -> Error {
        ended(self.state.lock().end.unwrap_or("it was aborted"))
    }
}

const TOO_OLD: &str = "it was open for longer than the server allows (--max-transaction-time)";
const MOVED: &str = "this node no longer has the space, and nothing took effect";

fn ended(why: &str) -> Error {
    let code = if why == MOVED { ErrorCode::Overloaded } else { ErrorCode::NotFound };
    code.error(format_args!("the transaction has ended: {why}"))
}

/// The error for an id that names no open transaction.
pub(super) fn unknown() -> Error {
    ErrorCode::NotFound
        .error("no such open transaction: it was committed or aborted, a request failed, or it was idle or too old")
}

/// One request's place in a transaction's queue.
pub(super) struct Turn {
    open: Arc<Open>,
    succeeded: bool,
    /// Counts it among the space's waiting requests, if it found others ahead.
    queued: Option<Held>,
}

const FAILED: &str = "one of its requests failed";

impl Turn {
    pub fn is_first(&self) -> bool {
        self.queued.is_none()
    }

    /// Waits for the requests ahead, then runs `step`.
    pub async fn run(mut self, step: &Step<'_>) -> Result<Outcome> {
        let mut guard = self.open.lock().await?;
        let transaction = guard.as_mut().ok_or_else(|| self.open.why_ended())?;
        // Declared after the guard, so the transaction ends before the next request gets it.
        let mut failure = EndOnDrop(Some(&self.open));
        let result = self.open.until_ended(step.within(transaction)).await;
        match result {
            Ok(_) => (failure.0, self.succeeded) = (None, true),
            Err(_) => _ = guard.take(),
        }
        result
    }

    /// Waits for the requests ahead, then commits. From then on an abort comes too late.
    pub async fn commit(self) -> Result<()> {
        let transaction = self.open.lock().await?.take();
        self.open.end("a commit was asked for")?;
        transaction.ok_or_else(unknown)?.commit().await
    }
}

impl Drop for Turn {
    fn drop(&mut self) {
        if !self.succeeded {
            let _ = self.open.end(FAILED);
        }
        let mut state = self.open.state.lock();
        state.turns -= 1;
        state.last_used = Instant::now();
    }
}

struct EndOnDrop<'a>(Option<&'a Open>);

impl Drop for EndOnDrop<'_> {
    fn drop(&mut self) {
        if let Some(open) = self.0 {
            let _ = open.end(FAILED);
        }
    }
}
