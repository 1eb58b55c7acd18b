//! Threads that all spaces share. They start when there is work and end when there has been none for a while.
//!
//! Storage must work without an async runtime, so this is also where its timers are.

use std::collections::{BTreeMap, VecDeque};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use parking_lot::{Condvar, Mutex, MutexGuard};

use crate::model::Result;
use crate::storage::errors::failed;

/// How long a thread waits for work before it ends.
const LINGER: Duration = Duration::from_secs(1);

type Task = Box<dyn FnOnce() + Send>;

/// The queues are bounded by their users: a space has at most one task of each kind in them.
#[derive(Default)]
struct Schedule {
    ready: VecDeque<Task>,
    timers: BTreeMap<(Instant, u64), Task>,
    timers_set: u64,
    handles: Vec<JoinHandle<()>>,
    threads: usize,
    idle: usize,
    stopped: bool,
}

pub(crate) struct ThreadPool {
    name: &'static str,
    /// With none, tasks wait for a test to run them in an order of its own, and time stands still.
    max_threads: usize,
    started: Instant,
    state: Mutex<Schedule>,
    changed: Condvar,
}

impl ThreadPool {
    pub fn new(name: &'static str, max_threads: usize) -> Arc<ThreadPool> {
        Arc::new(ThreadPool {
            name,
            max_threads,
            started: Instant::now(),
            state: Mutex::default(),
            changed: Condvar::new(),
        })
    }

    pub fn now(&self) -> Instant {
        if self.max_threads == 0 { self.started } else { Instant::now() }
    }

    /// Runs `task` soon. The caller holds no lock that the task takes, since it runs the task if no thread can start.
    pub fn run(self: &Arc<Self>, task: impl FnOnce() + Send + 'static) {
        let mut state = self.state.lock();
        state.ready.push_back(Box::new(task));
        if state.idle < state.ready.len() {
            self.spawn(&mut state);
        }
        let stranded = if state.threads == 0 && self.max_threads > 0 { state.ready.pop_back() } else { None };
        drop(state);
        match stranded {
            Some(task) => task(),
            None => _ = self.changed.notify_one(),
        }
    }

    /// Runs `task` once `delay` has passed.
    pub fn after(self: &Arc<Self>, delay: Duration, task: impl FnOnce() + Send + 'static) {
        if self.max_threads == 0 {
            return self.run(task);
        }
        let mut state = self.state.lock();
        if state.stopped {
            return;
        }
        state.timers_set += 1;
        let key = (Instant::now() + delay, state.timers_set);
        state.timers.insert(key, Box::new(task));
        if state.idle == 0 {
            self.spawn(&mut state);
        }
        self.changed.notify_one();
    }

    /// Does blocking `work` off the caller's thread.
    pub async fn call<T: Send + 'static>(
        self: &Arc<Self>,
        work: impl FnOnce() -> Result<T> + Send + 'static,
    ) -> Result<T> {
        if self.max_threads == 0 {
            return work();
        }
        let (sender, receiver) = tokio::sync::oneshot::channel();
        self.run(move || _ = sender.send(work()));
        receiver.await.map_err(|_| failed("a storage thread panicked"))?
    }

    /// Drops the tasks that have not begun, and waits for the threads to end.
    pub fn stop(&self) {
        let mut state = self.state.lock();
        state.stopped = true;
        let dropped = (std::mem::take(&mut state.ready), std::mem::take(&mut state.timers));
        let handles = std::mem::take(&mut state.handles);
        drop((state, dropped));
        self.changed.notify_all();
        for handle in handles.into_iter().filter(|handle| handle.thread().id() != thread::current().id()) {
            _ = handle.join();
        }
    }

    /// Takes a task out of a pool without threads. `pick` chooses among the number that wait.
    #[cfg(test)]
    pub fn take(&self, pick: impl FnOnce(usize) -> usize) -> Option<Task> {
        let ready = &mut self.state.lock().ready;
        if ready.is_empty() { None } else { ready.remove(pick(ready.len())) }
    }

    fn spawn(self: &Arc<Self>, state: &mut Schedule) {
        if state.threads >= self.max_threads || state.stopped {
            return;
        }
        let pool = self.clone();
        match thread::Builder::new().name(self.name.into()).spawn(move || pool.work()) {
            Ok(handle) => {
                state.handles.retain(|handle| !handle.is_finished());
                state.handles.push(handle);
                state.threads += 1;
                state.idle += 1;
            }
            Err(error) => tracing::warn!("cannot start a storage thread: {error}"),
        }
    }

    fn work(self: Arc<Self>) {
        let mut state = self.state.lock();
        let mut leave_at = Instant::now() + LINGER;
        while !state.stopped {
            let now = Instant::now();
            let due = state.timers.first_entry().filter(|timer| timer.key().0 <= now).map(|timer| timer.remove());
            if let Some(task) = due.or_else(|| state.ready.pop_front()) {
                state.idle -= 1;
                if state.idle == 0 && !state.timers.is_empty() {
                    // Someone must watch the timers, however long this task takes.
                    self.spawn(&mut state);
                }
                MutexGuard::unlocked(&mut state, || _ = catch_unwind(AssertUnwindSafe(task)));
                state.idle += 1;
                leave_at = Instant::now() + LINGER;
                continue;
            }
            let timer = state.timers.first_key_value().map(|((at, _), _)| *at);
            if now >= leave_at {
                if timer.is_none() || state.idle > 1 {
                    break;
                }
                leave_at = now + LINGER;
            }
            self.changed.wait_until(&mut state, timer.map_or(leave_at, |timer| timer.min(leave_at)));
        }
        state.idle -= 1;
        state.threads -= 1;
    }
}

#[cfg(test)]
mod tests {
    use std::sync::mpsc::channel;

    use super::*;

    #[test]
    fn a_timer_fires_beside_a_long_task_and_idle_threads_end() {
        let pool = ThreadPool::new("test", 4);
        let ((fire, fired), (finish, finished)) = (channel(), channel());
        pool.after(Duration::from_millis(20), move || fire.send(()).unwrap());
        pool.run(move || finish.send(fired.recv()).unwrap());
        assert_eq!(finished.recv(), Ok(Ok(())));
        let handles = std::mem::take(&mut pool.state.lock().handles);
        handles.into_iter().for_each(|handle| handle.join().unwrap());
        assert_eq!(pool.state.lock().threads, 0);
    }

    #[test]
    fn stopping_leaves_no_thread_and_no_task() {
        let pool = ThreadPool::new("test", 4);
        let held = pool.clone();
        pool.after(Duration::from_secs(3600), move || drop(held));
        pool.stop();
        assert_eq!(Arc::strong_count(&pool), 1);
    }
}
