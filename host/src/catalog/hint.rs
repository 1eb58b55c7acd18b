//! Whether a fast way is worth trying for an operation's calls. While the tries succeed, nothing here is written.
//!
//! Failures add weight and successes take it away. Past a threshold the way is off. Each call that then skips it also
//! takes weight away, so the way is always tried again, and stays on if the failures have stopped.

use std::sync::atomic::{AtomicU32, Ordering::Relaxed};

/// A failure weighs as much as this many successes.
const FAILURE: u32 = 8;
const OFF: u32 = 8 * FAILURE;
/// The calls that skip the way before the next try.
const SKIPPED: u32 = 64;

/// Threads may overwrite each other's counts, which only makes it a little late.
#[derive(Default)]
pub(crate) struct Hint(AtomicU32);

impl Hint {
    /// Whether this call should try the way.
    #[inline]
    pub fn says_try(&self) -> bool {
        let weight = self.0.load(Relaxed);
        if weight >= OFF {
            self.0.store(weight - 1, Relaxed);
        }
        weight < OFF
    }

    #[inline]
    pub fn passed(&self) {
        if let Some(less) = self.0.load(Relaxed).checked_sub(1) {
            self.0.store(less, Relaxed);
        }
    }

    #[cold]
    pub fn failed(&self) {
        let weight = self.0.load(Relaxed) + FAILURE;
        self.0.store(if weight < OFF { weight } else { OFF + SKIPPED - 1 }, Relaxed);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// How many of 1,000 calls try the way, if every `period`th call would fail on it.
    fn tries(hint: &Hint, period: usize) -> usize {
        let tried = (1..=1000).filter(|_| hint.says_try());
        tried.map(|call| if call % period == 0 { hint.failed() } else { hint.passed() }).count()
    }

    #[test]
    fn a_way_that_fails_is_seldom_tried_and_comes_back_when_it_works() {
        let hint = Hint::default();
        assert_eq!(tries(&hint, 20), 1000);
        assert!(tries(&hint, 1) < 25);
        assert!(tries(&hint, usize::MAX) >= 1000 - SKIPPED as usize);
        assert_eq!(tries(&hint, 20), 1000);
    }
}
