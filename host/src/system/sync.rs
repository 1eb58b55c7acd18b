//! The mutex that commits and snapshot readers share.
//!
//! It is `parking_lot`'s. In a test that runs under shuttle, taking it also lets the model checker switch threads, so
//! the test races the real code.

#[cfg(not(test))]
pub(crate) use parking_lot::{Mutex, MutexGuard};
#[cfg(test)]
pub(crate) use {checked::Mutex, checked::MutexGuard, checked::interleave, checked::under_shuttle};

/// Marks a point beside an atomic operation at which a model checker should try another thread.
#[cfg(not(test))]
#[inline(always)]
pub(crate) fn interleave() {}

#[cfg(test)]
mod checked {
    use parking_lot::lock_api::{self, RawMutex};
    use std::cell::Cell;

    pub(crate) type Mutex<T> = lock_api::Mutex<Raw, T>;
    pub(crate) type MutexGuard<'a, T> = lock_api::MutexGuard<'a, Raw, T>;

    // Shuttle runs all of its threads on the one that started it.
    thread_local!(static IS_CHECKED: Cell<bool> = const { Cell::new(false) });

    /// Runs `test` under this many random schedules.
    pub(crate) fn under_shuttle(schedules: usize, test: impl Fn() + Send + Sync + 'static) {
        let mut config = shuttle::Config::default();
        config.stack_size = 1 << 20;
        IS_CHECKED.set(true);
        shuttle::Runner::new(shuttle::scheduler::RandomScheduler::new_from_seed(1, schedules), config).run(test);
        IS_CHECKED.set(false);
    }

    pub(crate) fn interleave() {
        if IS_CHECKED.get() && !std::thread::panicking() {
            shuttle::thread::yield_now();
        }
    }

    pub(crate) struct Raw(parking_lot::RawMutex);

    // SAFETY: each method returns only once the real mutex has done the same.
    unsafe impl RawMutex for Raw {
        const INIT: Raw = Raw(parking_lot::RawMutex::INIT);
        type GuardMarker = <parking_lot::RawMutex as RawMutex>::GuardMarker;

        fn lock(&self) {
            if !IS_CHECKED.get() {
                return self.0.lock();
            }
            while !(interleave(), self.0.try_lock()).1 {}
        }

        fn try_lock(&self) -> bool {
            self.0.try_lock()
        }

        unsafe fn unlock(&self) {
            // SAFETY: the caller holds this mutex, and so the real one.
            unsafe { self.0.unlock() }
        }
    }
}
