//! One piece of due work from its start to its end, and the place that it takes up meanwhile.

use super::attempt::DueAttempt;
use super::{DueName, DueQueue};
use crate::model::{Error, ErrorCode, Result, limits};
use crate::txn::{SpaceState, one_shot};
use parking_lot::Mutex;
use std::pin::pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use tokio::sync::{Notify, OwnedSemaphorePermit, Semaphore};

pub(super) struct Flight {
    pub name: DueName,
    pub at: i64,
    pub index_key: Vec<u8>,
    state: Mutex<State>,
    waiting_places: Arc<Semaphore>,
    interrupted: Notify,
    /// Whether the reader has met its key again, which its own transaction may have put back.
    was_passed_over: AtomicBool,
}

struct State {
    place: Option<OwnedSemaphorePermit>,
    is_starting: bool,
    waiting_for: Option<String>,
}

impl DueQueue {
    /// Waits for a starting place, and starts the work there.
    pub(super) async fn launch(self: &Arc<Self>, space: &Arc<SpaceState>, index_key: Vec<u8>, at: i64, name: DueName) {
        if let Some(flight) = self.flights.lock().get(&index_key) {
            return flight.was_passed_over.store(true, SeqCst);
        }
        let place = self.starting.clone().acquire_owned().await.ok();
        let flight = Arc::new(Flight {
            name,
            at,
            index_key: index_key.clone(),
            state: Mutex::new(State { place, is_starting: true, waiting_for: None }),
            waiting_places: self.waiting.clone(),
            interrupted: Notify::new(),
            was_passed_over: false.into(),
        });
        self.flights.lock().insert(index_key, flight.clone());
        let (queue, space) = (self.clone(), space.clone());
        tokio::spawn(async move {
            let is_dealt_with = tokio::select! {
                biased;
                flown = queue.fly(&space, &flight) => flown.is_ok(),
                () = flight.interrupted.notified() => false,
            };
            queue.flights.lock().remove(&flight.index_key);
            flight.state.lock().place = None;
            drop(space);
            if !is_dealt_with {
                queue.start_over_soon().await;
            } else if flight.was_passed_over.load(SeqCst) {
                queue.alarm.ring_by(at);
            }
        });
    }

    /// Does the work, or else puts it off.
    async fn fly(&self, space: &Arc<SpaceState>, flight: &Arc<Flight>) -> Result<()> {
        let Some(kind) = self.kinds.iter().find(|kind| kind.owns(&flight.name)) else { return Ok(()) };
        let attempt = |failure| DueAttempt { flight: flight.clone(), kind: kind.clone(), failure };
        let Err(error) = flight.run(space, attempt(None)).await else { return Ok(()) };
        // As a string it is quoted, so a guest's text cannot pass for lines of the log.
        tracing::warn!(space = space.name, id = flight.name.id, error = error.message(), "a timer failed");
        flight.run(space, attempt(Some(error))).await
    }
}

impl Flight {
    async fn run(&self, space: &Arc<SpaceState>, attempt: DueAttempt) -> Result<()> {
        let mut running = pin!(one_shot(space, None, attempt));
        let ended = match tokio::time::timeout(limits::DUE_WORK_START, &mut running).await {
            Ok(ended) => ended,
            Err(_) => {
                self.leave_starting_place(None)?;
                running.await
            }
        };
        ended.settle(space).await
    }

    /// Moves to a waiting place, because it is about to wait for something or else has run long.
    pub fn leave_starting_place(&self, waiting_for: Option<String>) -> Result<()> {
        let mut state = self.state.lock();
        if state.is_starting {
            let place = self.waiting_places.clone().try_acquire_owned();
            (state.place, state.is_starting) = (Some(place.map_err(|_| no_place(waiting_for.as_deref()))?), false);
        }
        state.waiting_for = waiting_for.or(state.waiting_for.take());
        Ok(())
    }

    pub fn waiting_for(&self) -> Option<String> {
        self.state.lock().waiting_for.clone()
    }

    pub fn interrupt(&self) {
        self.interrupted.notify_one();
    }
}

fn no_place(waiting_for: Option<&str>) -> Error {
    let need = waiting_for.map_or("run long".into(), |what| format!("wait for {what}"));
    let most = limits::WAITING_DUE_WORK;
    ErrorCode::Overloaded.error(format_args!("it would {need}, and {most} timers of this space are waiting already"))
}
