//! The thread that interrupts running guests once a millisecond, and sleeps while there are none.

use crate::model::{Result, limits};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed, Ordering::SeqCst};
use std::thread::{self, Thread};
use std::time::Duration;

/// The thread sleeps after this many ticks in which nobody asked for more.
const IDLE_TICKS: u32 = 50;
/// It wakes after this long anyway, for a guest whose thread was stalled just after asking.
const SLEEP: Duration = Duration::from_secs(1);

pub(crate) struct Ticker {
    state: Arc<State>,
    thread: Thread,
}

/// On a cache line of its own, which changes twice a tick and is otherwise only read.
#[derive(Default)]
#[repr(align(128))]
struct State {
    count: AtomicU64,
    wanted: AtomicBool,
    stopped: AtomicBool,
}

impl Ticker {
    /// `interrupt` is called at each tick, after the count has risen.
    pub fn start(interrupt: impl Fn() + Send + 'static) -> Result<Ticker> {
        let state = Arc::<State>::default();
        let shared = state.clone();
        let thread = super::spawn("tick", move || {
            let mut idle = IDLE_TICKS;
            while !shared.stopped.load(SeqCst) {
                if idle >= IDLE_TICKS {
                    thread::park_timeout(SLEEP);
                }
                thread::sleep(limits::TICK);
                idle = if shared.wanted.swap(false, SeqCst) { 0 } else { idle.saturating_add(1) };
                shared.count.fetch_add(1, Relaxed);
                interrupt();
            }
        })?;
        Ok(Ticker { state, thread: thread.thread().clone() })
    }

    /// Keeps the ticks coming, and returns their count.
    #[inline]
    pub fn watch(&self) -> u64 {
        if !self.state.wanted.load(Relaxed) {
            self.state.wanted.store(true, SeqCst);
            self.thread.unpark();
        }
        self.state.count.load(Relaxed)
    }
}

impl Drop for Ticker {
    fn drop(&mut self) {
        self.state.stopped.store(true, SeqCst);
        self.thread.unpark();
    }
}
