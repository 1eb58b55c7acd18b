//! How long a transaction has been running, for sharing the cores and for the time limit of its calls.
//!
//! A transaction counts the ticks that it notices while it runs. Waits do not count, and nor does more than one tick of
//! a time in which the system ran something else.

use super::Context;
use crate::system::{give_way, running_time};
use std::time::Duration;

/// A call that runs in place is given up at this tick. The first can come at once, and says nothing about it.
const IN_PLACE_TICKS: u32 = 2;
/// From this tick on a transaction lets others run at each one.
const LONG_TICKS: u32 = 3;

/// The end of a call's time limit, in the running time of the call that the client made.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Deadline {
    pub at: Duration,
    pub limit: Duration,
}

impl Deadline {
    pub const NONE: Deadline = Deadline { at: Duration::MAX, limit: Duration::MAX };
}

#[derive(Default)]
pub(super) struct Clock {
    /// The ticker's count at the last look.
    looked_at: u64,
    pub ticks: u32,
    /// `ticks` when it last gave way.
    gave_way_at: u32,
    /// `ticks` when the outermost call that is running in place began.
    in_place_since: u32,
    /// The running time at the first tick of the call that the client made.
    started: Option<Duration>,
    /// The processor time that this call has had since then, as of its last tick.
    ran: Duration,
    /// The time that this call has spent in host functions, which may block rather than compute.
    pub in_host: Duration,
    /// The time of this call, once a guest has asked for it.
    pub call_time: Option<i64>,
}

impl Clock {
    /// Starts to count, at the start of a transaction or of a step of an open one.
    #[inline]
    pub fn start(&mut self, cx: Context<'_>) {
        (self.ticks, self.gave_way_at, self.in_place_since) = (0, 0, 0);
        self.resume(cx);
    }

    /// Passes over the ticks of a wait.
    #[inline]
    pub fn resume(&mut self, cx: Context<'_>) {
        self.looked_at = cx.space.runtime.scheduler.ticks();
    }

    #[inline(always)]
    pub fn look(&mut self, cx: Context<'_>) {
        let count = cx.space.runtime.scheduler.ticks();
        self.ticks += u32::from(std::mem::replace(&mut self.looked_at, count) != count);
    }

    /// Starts the time limit of a call, which the calls that it makes share.
    #[inline]
    pub fn start_call(&mut self) {
        (self.started, self.ran, self.in_host, self.call_time) = (None, Duration::ZERO, Duration::ZERO, None);
    }

    /// What [`Clock::call_has_run`] would say, to within a tick and without a system call.
    #[inline]
    pub fn call_had_run(&self) -> Duration {
        self.ran.max(self.in_host)
    }

    /// The processor time of that call since this was first asked, or its time in host functions if that is more.
    pub fn call_has_run(&mut self) -> Duration {
        let now = running_time();
        self.ran = now.saturating_sub(*self.started.get_or_insert(now));
        self.call_had_run()
    }

    #[inline]
    pub fn start_in_place(&mut self) {
        self.in_place_since = self.ticks;
    }

    #[inline]
    pub fn is_too_long_in_place(&self) -> bool {
        self.ticks - self.in_place_since >= IN_PLACE_TICKS
    }

    /// Whether so little has been done that it can be thrown away.
    pub fn is_short(&self) -> bool {
        self.ticks < IN_PLACE_TICKS
    }

    /// Whether others should run now. If so, the caller must see to that.
    #[inline]
    pub fn take_break(&mut self) -> bool {
        self.ticks >= LONG_TICKS && std::mem::replace(&mut self.gave_way_at, self.ticks) != self.ticks
    }

    /// Lets others run if it is time to, between two pieces of work.
    #[inline]
    pub async fn pace(&mut self, cx: Context<'_>) {
        self.look(cx);
        if self.take_break() {
            give_way().await;
            self.resume(cx);
        }
    }
}
