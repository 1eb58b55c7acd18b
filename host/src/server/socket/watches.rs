//! The subscriptions of one socket. They are read only while the socket has room, so a slow client holds them still.

use super::delivery::{Answer, Encoding};
use crate::server::session::Session;
use crate::server::step::Outcome;
use crate::server::watch;
use crate::server::wire::invalid;
use crate::{ErrorCode, Result, Watch};
use futures_util::StreamExt;
use futures_util::stream::{AbortHandle, Abortable, BoxStream, SelectAll};
use parking_lot::Mutex;
use std::collections::HashMap;
use std::collections::hash_map::Entry;
use std::task::{Context, Poll};

#[derive(Default)]
pub(super) struct Watches {
    /// By the id of the request that began them.
    handles: Mutex<HashMap<u64, AbortHandle>>,
    events: Mutex<SelectAll<BoxStream<'static, Answer>>>,
}

impl Watches {
    /// The reply is the subscription's first event.
    pub async fn watch(&self, session: &Session, id: u64, watch: Watch) -> Result<Outcome> {
        let (handle, registration) = AbortHandle::new_pair();
        match self.handles.lock().entry(id) {
            Entry::Occupied(_) => return Err(invalid(format_args!("subscription {id} is open already"))),
            Entry::Vacant(place) => place.insert(handle.clone()),
        };
        let (first, rest) = watch::subscribe(session, watch).await.inspect_err(|_| {
            if !handle.is_aborted() {
                self.handles.lock().remove(&id);
            }
        })?;
        let answer = move |event| Answer { id, encoding: Encoding::Json, outcome: Ok(Outcome::event(event)), seq: 0 };
        self.events.lock().push(Abortable::new(rest, registration).map(answer).boxed());
        Ok(Outcome::event(Ok(first)))
    }

    pub fn unwatch(&self, id: u64) -> Result<Outcome> {
        let handle = self.handles.lock().remove(&id);
        handle.ok_or_else(|| ErrorCode::NotFound.error(format_args!("subscription {id} is not open")))?.abort();
        Ok(Outcome::Done)
    }

    /// An event of any subscription, if one is ready.
    pub fn poll(&self, cx: &mut Context<'_>) -> Option<Answer> {
        let mut events = self.events.lock();
        if events.is_empty() {
            return None;
        }
        let Poll::Ready(Some(answer)) = events.poll_next_unpin(cx) else { return None };
        if matches!(&answer.outcome, Ok(Outcome::Event(event)) if event.is_err()) {
            self.handles.lock().remove(&answer.id);
        }
        Some(answer)
    }
}
