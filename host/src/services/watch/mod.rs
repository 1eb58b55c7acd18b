//! Subscriptions: a snapshot of storage at one seq, and then the log from that seq on.
//!
//! Both show only what is durable, and meet exactly, so there is no gap and no repeat. Neither takes a lock. Whenever
//! the log cannot carry a reader on, because it is cut off or the fields change, the reader gets a new snapshot.
//!
//! | file | job |
//! |---|---|
//! | `event` | what a reader is told |
//! | `tail`, `part` | the log, read once for all readers of a space |
//! | `budget` | a bound on what stalled readers hold |

mod budget;
mod event;
mod part;
mod tail;
#[cfg(test)]
mod tests;

pub use event::{Event, SnapshotReason};
pub(crate) use tail::TailSlot;

use crate::catalog::StoredType;
use crate::images::{Scan, Selection};
use crate::model::{Caller, Error, ErrorCode, Image, Result, Watch, check_id, layout, limits};
use crate::storage::Seq;
use crate::system::Pieces;
use crate::txn::SpaceState;
use budget::Counted;
use part::Part;
use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Instant;
use tail::Topic;

/// Who subscribes, and where.
#[derive(Clone)]
pub(crate) struct Subscriber {
    pub space: Arc<SpaceState>,
    pub tail: Arc<TailSlot>,
    pub caller: Option<Arc<Caller>>,
}

impl Subscriber {
    pub async fn watch(&self, watch: Watch) -> Result<Subscription> {
        watch.id.as_deref().map_or(Ok(()), check_id)?;
        if let Some(caller) = &self.caller {
            watch.id.as_ref().map_or_else(|| caller.check_type(&watch.ty), |id| caller.check_object(&watch.ty, id))?;
        }
        if watch.fields.as_ref().is_some_and(|fields| fields.is_empty() || fields.len() > limits::MODULE.fields) {
            let most = limits::MODULE.fields;
            return Err(ErrorCode::InvalidRequest.error(format_args!("`fields` must name 1 to {most} fields")));
        }
        Subscription::open(self, &watch, watch.after, SnapshotReason::Start).await
    }
}

/// The events of one [`Watch`]. Dropping it ends it. It may be read as slowly as its owner likes: no commit waits for it.
pub struct Subscription {
    subscriber: Subscriber,
    selection: Arc<Selection>,
    topic: Arc<Topic>,
    first: Option<Event>,
    snapshot: Option<Pieces<(Vec<Image>, Counted)>>,
    /// All that concerns it up to here has been sent, or is in `parts`.
    position: Seq,
    parts: VecDeque<Arc<Part>>,
    /// How many pieces of the first part have been read, and whether any was sent.
    progress: (usize, bool),
    /// Set when only a new snapshot can carry it on.
    stale: Option<SnapshotReason>,
    last_event: Instant,
    failure: Option<Error>,
}

impl Subscription {
    /// Resumes after `after` if it can, and otherwise starts a snapshot, for `reason` or a better one.
    async fn open(
        subscriber: &Subscriber,
        watch: &Watch,
        after: Option<Seq>,
        reason: SnapshotReason,
    ) -> Result<Subscription> {
        let state = &subscriber.space;
        let number = state.catalog.find(&watch.ty)?.number;
        let snapshot = state.storage.snapshot().await?;
        let entry = snapshot.get(&[layout::type_entry(number)]).await?.pop().flatten();
        let entry = entry.map(|bytes| StoredType::decode(&bytes)).transpose()?.filter(|entry| !entry.removed);
        let entry = entry.ok_or_else(|| removed(watch))?;
        let selection = Arc::new(Selection::new(&state.catalog, subscriber.caller.as_ref(), watch, &entry)?);
        let seq = snapshot.seq();
        let start = match after {
            None => Err(reason),
            Some(after) if after > seq => Err(SnapshotReason::Reset),
            // The changes before that deploy were to other fields than the selection has.
            Some(after) if after < entry.fields_since => Err(SnapshotReason::Deploy),
            Some(after) => Ok(after),
        };
        let topic = Topic::join(state, &subscriber.tail, selection.prefix());
        let (first, snapshot) = match start {
            Ok(after) => (Event::Ready { seq: after }, None),
            Err(reason) => {
                let (mut scan, budget) = (Scan::new(selection.clone(), snapshot), topic.budget());
                let pieces = Pieces::start(&state.runtime.background, move || {
                    let Some(images) = scan.piece()? else { return Ok(None) };
                    budget.take(scan.held_with(&images)).map(|counted| Some((images, counted)))
                });
                (Event::Snapshot { seq, reason, fields: selection.describe()? }, Some(pieces))
            }
        };
        Ok(Subscription {
            subscriber: subscriber.clone(),
            topic,
            selection,
            first: Some(first),
            snapshot,
            position: start.unwrap_or(seq),
            parts: VecDeque::new(),
            progress: (0, false),
            stale: None,
            last_event: Instant::now(),
            failure: None,
        })
    }

    /// Waits for the next event. An error ends the subscription, and says why. Dropping the future loses no event.
    #[allow(clippy::should_implement_trait, reason = "it is async, and never runs out")]
    pub async fn next(&mut self) -> Result<Event> {
        if let Some(failure) = &self.failure {
            return Err(failure.clone());
        }
        loop {
            if let Some(event) = self.step().await.inspect_err(|error| self.failure = Some(error.clone()))? {
                self.last_event = Instant::now();
                return Ok(event);
            }
        }
    }

    /// Does a bounded amount of work, which may give an event. It changes nothing before its last wait.
    async fn step(&mut self) -> Result<Option<Event>> {
        if let Some(reason) = self.stale {
            *self = Box::pin(Subscription::open(&self.subscriber, &self.selection.watch, None, reason)).await?;
        }
        if let Some(first) = self.first.take() {
            return Ok(Some(first));
        }
        if let Some(snapshot) = &mut self.snapshot {
            return Ok(match snapshot.next().await? {
                Some((images, _)) => (!images.is_empty()).then_some(Event::Values { images }),
                None => {
                    self.snapshot = None;
                    Some(Event::Ready { seq: self.position })
                }
            });
        }
        if let Some(part) = self.parts.front().cloned() {
            // Parts that show nothing must not keep the thread.
            tokio::task::coop::consume_budget().await;
            return self.read(&part);
        }
        let (state, changed) = (&self.subscriber.space, self.topic.changed.notified());
        (self.parts, self.position) = match self.topic.take(self.position)? {
            Some(taken) => taken,
            None => match self.topic.catch_up(state, self.position).await {
                Err(error) if error.code() == ErrorCode::LogTruncated => {
                    self.stale = Some(SnapshotReason::Behind);
                    return Ok(None);
                }
                Ok((parts, position)) if parts.is_empty() && self.last_event.elapsed() < limits::HEARTBEAT => {
                    self.position = position;
                    return Ok(None);
                }
                taken => taken?,
            },
        };
        if self.parts.is_empty() {
            match limits::HEARTBEAT.checked_sub(self.last_event.elapsed()) {
                Some(left) => _ = state.runtime.background.timeout(left, changed).await,
                None => return Ok(Some(Event::Heartbeat { seq: self.position })),
            }
        }
        Ok(None)
    }

    /// Reads the next piece of `part`, which is the first.
    fn read(&mut self, part: &Part) -> Result<Option<Event>> {
        if let Some((before, after)) = part.entries.as_deref() {
            let (before, after) = (before.as_deref().map(StoredType::decode).transpose()?, StoredType::decode(after)?);
            if after.removed {
                return Err(removed(&self.selection.watch));
            } else if before.is_none_or(|before| !self.selection.is_same(&before, &after)) {
                self.stale = Some(SnapshotReason::Deploy);
                return Ok(None);
            }
        }
        let (index, begun) = self.progress;
        let images = part.pieces.get(index).map_or(Ok(Vec::new()), |piece| self.selection.images(piece))?;
        let more = index + 1 < part.pieces.len();
        let sent = !images.is_empty() || begun && !more;
        self.progress = if more { (index + 1, begun || sent) } else { (0, false) };
        if !more {
            self.parts.pop_front();
        }
        Ok(sent.then_some(Event::Change { seq: part.seq, images, more }))
    }
}

fn removed(watch: &Watch) -> Error {
    ErrorCode::NotFound.error(format_args!("type {} was removed", watch.ty))
}
