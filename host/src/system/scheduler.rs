//! Shares the cores between spaces, whatever form their work takes.
//!
//! Work starts on the thread that asked for it, which is the quickest way for short work. Two rules keep a space from
//! filling those threads:
//!
//! - Work that runs long says so with [`give_way`](super::give_way), and goes on in the [`Lane`], where spaces take turns.
//! - A space whose pieces of work are short but not tiny is *heavy*. Only one piece for each core may then be ready on
//!   the asking threads, behind whatever else is ready there. The rest go to the lane.
//!
//! Nothing is timed. A piece of work counts as slow if a tick falls in it, which it does in proportion to its length.

use super::lane::Lane;
use super::task::Task;
use super::{Ticker, cores};
use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicU32, AtomicUsize, Ordering::Relaxed};
use std::task::Poll;

/// A tick adds this to a space's weight, and a piece of work without one takes 1 off. So the weight grows if the pieces
/// take more than a fifth of a tick on average.
const TICK_WEIGHT: u32 = 4;
const HEAVY: u32 = 8 * TICK_WEIGHT;

pub(crate) struct Scheduler {
    ticker: Arc<Ticker>,
    /// `None` only in a benchmark of what the lane is worth.
    lane: Option<Lane>,
}

/// What the scheduler knows of one space.
#[derive(Default)]
pub(crate) struct CoreShare {
    weight: AtomicU32,
    /// While the space is heavy, its pieces of work that are ready or running on the asking threads.
    ready: AtomicUsize,
}

impl CoreShare {
    #[inline]
    pub fn is_heavy(&self) -> bool {
        self.weight.load(Relaxed) >= HEAVY
    }

    /// Notes a piece of work. Threads may overwrite each other's counts, which only makes the weight a little late.
    #[inline]
    pub fn note(&self, met_a_tick: bool) {
        let weight = self.weight.load(Relaxed);
        if met_a_tick {
            self.weight.store((weight + TICK_WEIGHT).min(2 * HEAVY), Relaxed);
        } else if weight > 0 {
            self.weight.store(weight - 1, Relaxed);
        }
    }
}

/// One of a heavy space's places on the asking threads.
struct Seat<'a>(&'a CoreShare);

impl Seat<'_> {
    fn take(share: &CoreShare) -> Option<Seat<'_>> {
        let (taken, place) = (share.ready.fetch_add(1, Relaxed), Seat(share));
        (taken < cores()).then_some(place)
    }
}

impl Drop for Seat<'_> {
    fn drop(&mut self) {
        self.0.ready.fetch_sub(1, Relaxed);
    }
}

impl Scheduler {
    pub fn new(ticker: Arc<Ticker>, has_lane: bool) -> Scheduler {
        Scheduler { ticker, lane: has_lane.then(Lane::default) }
    }

    /// The number of ticks so far.
    #[inline]
    pub fn ticks(&self) -> u64 {
        self.ticker.watch()
    }

    /// How much work has moved to the lane.
    pub fn moved(&self) -> u64 {
        self.lane.as_ref().map_or(0, Lane::received)
    }

    /// Runs `work` for a space. It owns all that it uses, since another thread may take it over. Dropping the returned
    /// future drops the work, after the turn that it is in.
    pub fn run<F>(&self, share: &CoreShare, work: F) -> impl Future<Output = F::Output>
    where
        F: Future<Output: Send> + Send + 'static,
    {
        let mut task = Task::new(work);
        async move {
            let Some(lane) = &self.lane else { return task.await };
            let mut place = None;
            let here = std::future::poll_fn(|context| {
                if place.is_none() && share.is_heavy() {
                    place = Seat::take(share);
                    if place.is_some() {
                        context.waker().wake_by_ref();
                        return Poll::Pending;
                    } else if lane.has_threads() {
                        return Poll::Ready(None);
                    }
                }
                let before = self.ticks();
                let polled = Pin::new(&mut task).poll(context);
                share.note(self.ticks() != before);
                place = None;
                match polled {
                    Poll::Pending if task.is_long && lane.has_threads() => Poll::Ready(None),
                    polled => polled.map(Some),
                }
            });
            match here.await {
                Some(output) => output,
                None => lane.run(std::ptr::from_ref(share).addr(), task).await,
            }
        }
    }
}
