//! A future with a clock of its own running time, which goes with it from thread to thread.
//!
//! Reading a thread's processor time takes a system call, so the clock starts only when it is first read.

use super::clock::thread_time;
use std::cell::Cell;
use std::pin::Pin;
use std::task::{Context, Poll};
use std::time::Duration;

/// What is known of the task that a thread is polling.
#[derive(Clone, Copy, Default)]
struct Running {
    /// Its time in earlier polls.
    before: Duration,
    /// The thread's time when the clock started in this poll.
    since: Option<Duration>,
    gave_way: bool,
}

thread_local!(static RUNNING: Cell<Running> = Cell::default());

pub(super) struct Task<F> {
    future: Pin<Box<F>>,
    /// `None` until its clock is first read.
    ran: Option<Duration>,
    /// Whether it has called [`give_way`].
    pub is_long: bool,
}

impl<F> Task<F> {
    pub fn new(future: F) -> Task<F> {
        Task { future: Box::pin(future), ran: None, is_long: false }
    }
}

impl<F: Future> Future for Task<F> {
    type Output = F::Output;

    fn poll(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<F::Output> {
        let (before, since) = (self.ran.unwrap_or_default(), self.ran.map(|_| thread_time()));
        let outer = RUNNING.replace(Running { before, since, gave_way: false });
        let polled = self.future.as_mut().poll(context);
        let running = RUNNING.replace(outer);
        if polled.is_pending() {
            self.ran = running.since.map(|since| before + thread_time().saturating_sub(since));
            self.is_long |= running.gave_way;
        }
        polled
    }
}

/// The processor time of the running task, from some moment on. Outside a task it is the thread's.
// A fiber can move to another thread, so the address of the thread's variable must not be kept across calls.
#[inline(never)]
pub(crate) fn running_time() -> Duration {
    let (mut running, now) = (RUNNING.get(), thread_time());
    let since = *running.since.get_or_insert(now);
    RUNNING.set(running);
    running.before + now.saturating_sub(since)
}

/// Lets others run, and tells the scheduler that this task is long work.
pub(crate) async fn give_way() {
    // Tokio's `yield_now` would never wake a thread that blocks on this future inside a runtime.
    let mut has_yielded = false;
    std::future::poll_fn(|context| {
        if std::mem::replace(&mut has_yielded, true) {
            return Poll::Ready(());
        }
        RUNNING.set(Running { gave_way: true, ..RUNNING.get() });
        context.waker().wake_by_ref();
        Poll::Pending
    })
    .await;
}
