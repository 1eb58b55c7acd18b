//! The lane: threads of low priority, one for each core, that run long work.
//!
//! However much work is here, the threads that serve short calls stay free. The spaces with work take turns, and so do
//! the jobs of one space. A turn is one poll, and a job gives way about once a tick:
//!
//! ```text
//! space A: a1 a2 a3      space B: b1      =>      a1 b1 a2 b1 a3 b1 a1 …
//! ```
//!
//! A job is a `'static` future, so it borrows nothing from the caller, and a caller that forgets it only leaks it.

use super::{cores, lower_priority, spawn};
use hashbrown::HashMap;
use parking_lot::{Condvar, Mutex, MutexGuard};
use std::collections::VecDeque;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::pin::{Pin, pin};
use std::sync::atomic::{AtomicU8, Ordering::SeqCst};
use std::sync::{Arc, Weak};
use std::task::{Context, Poll, Wake, Waker};

#[derive(Default)]
pub(super) struct Lane(Arc<Queue>);

#[derive(Default)]
struct Queue {
    state: Mutex<State>,
    filled: Condvar,
}

#[derive(Default)]
struct State {
    /// The spaces that have a job ready, in the order of their turns.
    spaces: VecDeque<usize>,
    ready: HashMap<usize, VecDeque<Arc<Job>>>,
    received: u64,
    threads: usize,
    is_stopped: bool,
}

/// In the queue, or in a turn.
const ACTIVE: u8 = 1;
/// Woken since its last turn began.
const WOKEN: u8 = 2;

struct Job {
    space: usize,
    /// Locked during a turn. `None` once it is done or cancelled.
    future: Mutex<Option<Pin<Box<dyn Future<Output = ()> + Send>>>>,
    flags: AtomicU8,
    queue: Weak<Queue>,
}

impl Wake for Job {
    fn wake(self: Arc<Job>) {
        if self.flags.fetch_or(ACTIVE | WOKEN, SeqCst) & ACTIVE == 0
            && let Some(queue) = self.queue.upgrade()
        {
            queue.state.lock().push(self);
            queue.filled.notify_one();
        }
    }
}

/// Drops a job's future, after the turn in progress if there is one.
struct Cancel(Arc<Job>);

impl Drop for Cancel {
    fn drop(&mut self) {
        let future = self.0.future.lock().take();
        drop(future);
    }
}

impl Lane {
    /// Starts the threads if need be. Without any, work must stay where it is.
    pub fn has_threads(&self) -> bool {
        let mut state = self.0.state.lock();
        while state.threads < cores() {
            let queue = self.0.clone();
            let Ok(_) = spawn("lane", move || queue.work()) else { break };
            state.threads += 1;
        }
        state.threads > 0
    }

    pub fn received(&self) -> u64 {
        self.0.state.lock().received
    }

    /// Runs `work` in the turns of `space`, which is any number that stands for it. A panic goes on in the caller.
    pub async fn run<F>(&self, space: usize, work: F) -> F::Output
    where
        F: Future<Output: Send> + Send + 'static,
    {
        let (sender, output) = tokio::sync::oneshot::channel();
        let future = async move {
            let mut work = pin!(work);
            let caught = std::future::poll_fn(|context| {
                let polled = catch_unwind(AssertUnwindSafe(|| work.as_mut().poll(context)));
                polled.map_or_else(|panic| Poll::Ready(Err(panic)), |polled| polled.map(Ok))
            });
            _ = sender.send(caught.await);
        };
        let queue = Arc::downgrade(&self.0);
        let job = Cancel(Arc::new(Job { space, future: Mutex::new(Some(Box::pin(future))), flags: 0.into(), queue }));
        self.0.state.lock().received += 1;
        job.0.clone().wake();
        output.await.expect("only this future drops the job").unwrap_or_else(|panic| resume_unwind(panic))
    }
}

impl Drop for Lane {
    fn drop(&mut self) {
        self.0.state.lock().is_stopped = true;
        self.0.filled.notify_all();
    }
}

impl State {
    fn push(&mut self, job: Arc<Job>) {
        let jobs = self.ready.entry(job.space).or_default();
        if jobs.is_empty() {
            self.spaces.push_back(job.space);
        }
        jobs.push_back(job);
    }

    fn pop(&mut self) -> Option<Arc<Job>> {
        let space = self.spaces.pop_front()?;
        let jobs = self.ready.get_mut(&space)?;
        let job = jobs.pop_front();
        if jobs.is_empty() {
            self.ready.remove(&space);
        } else {
            self.spaces.push_back(space);
        }
        job
    }
}

impl Queue {
    fn work(&self) {
        lower_priority();
        let mut unfinished = None;
        while let Some(job) = self.next(unfinished.take()) {
            job.flags.store(ACTIVE, SeqCst);
            let mut future = job.future.lock();
            let waker = Waker::from(job.clone());
            future.take_if(|future| future.as_mut().poll(&mut Context::from_waker(&waker)).is_ready());
            let is_over = future.is_none();
            // Fairly, so that a `Cancel` gets the lock before the next turn does.
            MutexGuard::unlock_fair(future);
            if !is_over && job.flags.compare_exchange(ACTIVE, 0, SeqCst, SeqCst).is_err() {
                unfinished = Some(job);
                std::thread::yield_now();
            }
        }
    }

    fn next(&self, unfinished: Option<Arc<Job>>) -> Option<Arc<Job>> {
        let mut state = self.state.lock();
        unfinished.into_iter().for_each(|job| state.push(job));
        self.filled.wait_while(&mut state, |state| state.spaces.is_empty() && !state.is_stopped);
        state.pop()
    }
}
