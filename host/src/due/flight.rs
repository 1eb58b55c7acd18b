//! One piece of due work from its start to its end, and the place that it takes up meanwhile.

use super::attempt::DueAttempt;
use super::{DueName, DueQueue};
use crate::model::{Error, ErrorCode, Result, limits};
use crate::txn::{Obstacle, SpaceState, one_shot};
use parking_lot::Mutex;
use std::pin::pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::SeqCst};
use tokio::sync::{Notify, OwnedSemaphorePermit, Semaphore};

pub(super) struct Flight {
    pub name: DueName,
    pub at: i64,
    pub index_key: Vec<u8>,
    state: Mutex<State>,
    waiting_room: Arc<WaitingRoom>,
    interrupted: Notify,
    /// Whether the reader has met its key again, which its own transaction may have put back.
    was_passed_over: AtomicBool,
}

pub(super) struct WaitingRoom {
    places: Arc<Semaphore>,
    /// Counts the pieces of work that were done after a wait or late. While it rises, a backlog is moving.
    slow_ones_ended: AtomicU64,
}

impl Default for WaitingRoom {
    fn default() -> WaitingRoom {
        WaitingRoom { places: Semaphore::new(limits::WAITING_DUE_WORK).into(), slow_ones_ended: 0.into() }
    }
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
            waiting_room: self.waiting.clone(),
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
        flight.state.lock().waiting_for = None;
        flight.run(space, attempt(Some(error))).await
    }
}

impl Flight {
    async fn run(&self, space: &Arc<SpaceState>, attempt: DueAttempt) -> Result<()> {
        let (mut running, mut is_late) = (pin!(one_shot(space, None, attempt)), false);
        let ended = loop {
            let ended_before = self.waiting_room.slow_ones_ended.load(SeqCst);
            if let Ok(ended) = tokio::time::timeout(limits::DUE_WORK_STALL, &mut running).await {
                break ended;
            }
            is_late = true;
            if self.waiting_room.slow_ones_ended.load(SeqCst) == ended_before {
                match self.leave_starting_place() {
                    Ok(()) => break running.await,
                    Err(error) if self.waiting_for().is_some() => return Err(error),
                    // It may only be waiting for a core, which is no reason to fail.
                    Err(_) => {}
                }
            }
        };
        if ended.result.is_ok() && (is_late || self.waiting_for().is_some()) {
            self.waiting_room.slow_ones_ended.fetch_add(1, SeqCst);
        }
        ended.settle(space).await
    }

    /// Notes what it is about to wait for, and makes way unless that should soon be over.
    pub fn meet(&self, Obstacle { what, is_brief }: Obstacle) -> Result<()> {
        self.state.lock().waiting_for = Some(what);
        if is_brief { Ok(()) } else { self.leave_starting_place() }
    }

    /// Moves to a waiting place, if it is not in one already.
    pub fn leave_starting_place(&self) -> Result<()> {
        let mut state = self.state.lock();
        if state.is_starting {
            let place = self.waiting_room.places.clone().try_acquire_owned();
            let place = place.map_err(|_| no_place(state.waiting_for.as_deref()))?;
            (state.place, state.is_starting) = (Some(place), false);
        }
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
