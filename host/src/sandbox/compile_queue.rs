//! The queue for the process's few compiles. Turns are given in the order in which they were asked for.

use crate::model::limits::{CONCURRENT_COMPILES, WAITING_COMPILES};
use crate::model::{ErrorCode, Result};
use parking_lot::{Condvar, Mutex};

pub(super) static TURNS: Turns = Turns::new();

pub(super) struct Turns {
    /// How many turns were ever asked for, and how many have ended.
    counts: Mutex<(usize, usize)>,
    ended: Condvar,
}

/// The right to run one compile.
pub(super) struct CompileTurn<'a>(&'a Turns);

impl Turns {
    const fn new() -> Turns {
        Turns { counts: Mutex::new((0, 0)), ended: Condvar::new() }
    }

    pub fn take(&self) -> Result<CompileTurn<'_>> {
        let mut counts = self.counts.lock();
        let (number, ended) = *counts;
        if number - ended >= CONCURRENT_COMPILES + WAITING_COMPILES {
            return Err(
                ErrorCode::Overloaded.error(format_args!("{WAITING_COMPILES} modules are waiting to be compiled"))
            );
        }
        counts.0 += 1;
        self.ended.wait_while(&mut counts, |(_, ended)| number >= *ended + CONCURRENT_COMPILES);
        Ok(CompileTurn(self))
    }
}

impl Drop for CompileTurn<'_> {
    fn drop(&mut self) {
        self.0.counts.lock().1 += 1;
        self.0.ended.notify_all();
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_compile_past_the_limit_is_refused_and_those_that_wait_get_their_turns() {
        let turns = Turns::new();
        std::thread::scope(|scope| {
            let running = [(); CONCURRENT_COMPILES].map(|()| turns.take().unwrap());
            let waiting = [(); WAITING_COMPILES].map(|()| scope.spawn(|| turns.take().is_ok()));
            while turns.counts.lock().0 < CONCURRENT_COMPILES + WAITING_COMPILES {
                std::thread::yield_now();
            }
            assert_eq!(turns.counts.lock().1, 0, "one went ahead of its turn");
            assert_eq!(turns.take().err().unwrap().message(), "128 modules are waiting to be compiled");
            drop(running);
            assert!(waiting.into_iter().all(|thread| thread.join().unwrap()));
        });
        assert!(turns.take().is_ok());
    }
}
