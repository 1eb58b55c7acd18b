//! What a socket's requests do, whichever encoding they came in.

use super::delivery::{Answer, Encoding};
use super::watches::Watches;
use super::{binary, json};
use crate::api::limits;
use crate::server::open::{self, Open, Turn};
use crate::server::session::Session;
use crate::server::step::{Outcome, Step};
use crate::server::wire::{Calls, invalid};
use crate::{ErrorCode, Page, Result};
use bytes::Bytes;
use parking_lot::Mutex;
use std::borrow::Cow;
use std::collections::HashMap;
use std::sync::Arc;

pub(super) struct Request<'a> {
    pub id: u64,
    /// The open transaction that it belongs to.
    pub txn: Option<u64>,
    /// What it asks for, or what is wrong with it.
    pub action: Result<Action<'a>>,
}

#[expect(clippy::large_enum_variant, reason = "the large variant is the usual one, and a box would cost it time")]
pub(super) enum Action<'a> {
    /// One call if `single`, else a `transact`.
    Calls {
        calls: Calls<'a>,
        single: bool,
        key: Option<Cow<'a, str>>,
    },
    Get {
        ty: String,
        id: String,
        fields: Option<Vec<String>>,
    },
    Entries {
        ty: String,
        id: String,
        field: String,
        page: Page,
    },
    Delete {
        ty: String,
        id: String,
    },
    Objects {
        ty: String,
        page: Page,
    },
    Begin {
        read_only: bool,
    },
    Commit,
    Abort,
    Watch(Box<crate::Watch>),
    Unwatch(u64),
}

pub(super) struct Requests<'a> {
    pub session: &'a Session,
    pub watches: Watches,
    /// By the id of the request that began them.
    transactions: Arc<Mutex<HashMap<u64, Arc<Open>>>>,
}

impl<'a> Requests<'a> {
    pub fn new(session: &'a Session) -> Requests<'a> {
        Requests { session, watches: Watches::default(), transactions: Arc::default() }
    }

    pub fn has_open_transaction(&self) -> bool {
        self.transactions.lock().values().any(|open| !open.has_ended())
    }

    pub fn abort_all(&self) {
        let transactions = std::mem::take(&mut *self.transactions.lock());
        transactions.values().for_each(|open| _ = open.end("its socket was closed"));
    }

    /// Runs one request. It fails only if the request has no id to answer to. Requests of one transaction run in the
    /// order in which these futures are first polled. `full` means that the socket has no room for one more to wait.
    pub async fn answer(&self, encoding: Encoding, bytes: Bytes, full: bool) -> Result<Answer> {
        let Request { id, txn, action } = match encoding {
            Encoding::Json => json::parse(&bytes)?,
            Encoding::Binary => binary::parse(&bytes)?,
        };
        let (outcome, seq) = match &action {
            Ok(Action::Calls { calls, single, key }) if txn.is_none() && !full => {
                let unsettled = self.session.submit(calls, key.as_deref()).await;
                (unsettled.result.map(if *single { Outcome::Result } else { Outcome::Results }), unsettled.seq)
            }
            // Boxed, to keep the usual request's future small.
            _ => (Box::pin(self.perform(id, txn, action, full)).await, 0),
        };
        Ok(Answer { id, encoding, outcome, seq })
    }

    async fn perform(&self, id: u64, txn: Option<u64>, action: Result<Action<'_>>, full: bool) -> Result<Outcome> {
        let session = self.session;
        let open = txn.map(|txn| self.transactions.lock().get(&txn).cloned().ok_or_else(open::unknown)).transpose()?;
        if let (Ok(Action::Abort), Some(open)) = (&action, &open) {
            return open.abort().await.map(|()| Outcome::Done);
        }
        // From here on, any failure ends the transaction.
        let turn = open.map(|open| open.turn(session)).transpose()?;
        let action = action?;
        if full && !matches!(action, Action::Commit) && !turn.as_ref().is_some_and(Turn::is_first) {
            let limit = limits::SOCKET_REQUESTS;
            return Err(
                ErrorCode::Overloaded.error(format_args!("the socket is at its limit of {limit} waiting requests"))
            );
        }
        match (action, turn) {
            (Action::Calls { mut calls, .. }, turn @ Some(_)) if calls.len() == 1 => {
                Step::Call(calls.remove(0)).run(session, turn).await
            }
            (Action::Get { ty, id, fields }, turn) => {
                let fields = fields.as_ref().map(|names| names.iter().map(String::as_str).collect());
                Step::Get { ty: &ty, id: &id, fields }.run(session, turn).await
            }
            (Action::Entries { ty, id, field, page }, turn) => {
                Step::Entries { ty: &ty, id: &id, field: &field, page }.run(session, turn).await
            }
            (Action::Delete { ty, id }, turn) => Step::Delete { ty: &ty, id: &id }.run(session, turn).await,
            (Action::Objects { ty, page }, None) => {
                session.admit(session.space.objects(&ty, &page)).await.map(Outcome::Objects)
            }
            (Action::Watch(watch), None) => self.watches.watch(session, id, *watch).await,
            (Action::Unwatch(watch), None) => self.watches.unwatch(watch),
            (Action::Begin { read_only }, None) => self.begin(id, read_only).map(|()| Outcome::Done),
            (Action::Commit, Some(turn)) => turn.commit().await.map(|()| Outcome::Done),
            _ => Err(invalid("only one `call`, `get`, `entries` or `delete` can run in an open transaction")),
        }
    }

    fn begin(&self, id: u64, read_only: bool) -> Result<()> {
        if let Some(open) = self.transactions.lock().get(&id).filter(|open| !open.has_ended()) {
            // The requests that follow were meant for a new transaction, and must not join this one.
            let _ = open.end("its id was used again");
            return Err(invalid(format_args!("transaction {id} was open already, and has been aborted")));
        }
        let transactions = self.transactions.clone();
        let forget = move || {
            let mut transactions = transactions.lock();
            if transactions.get(&id).is_some_and(|open| open.has_ended()) {
                transactions.remove(&id);
            }
        };
        Open::begin(self.session, read_only, |open| _ = self.transactions.lock().insert(id, open.clone()), forget)
    }
}

impl Drop for Requests<'_> {
    fn drop(&mut self) {
        self.abort_all();
    }
}
