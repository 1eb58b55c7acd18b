//! What the server counts. A `scrape` adds it up.

mod scrape;

pub(super) use scrape::render;

use crate::ErrorCode;
use crate::api::Tally;
use std::time::Duration;

/// The upper bounds of the latency buckets, in microseconds.
const BUCKETS: [u64; 12] = [100, 250, 500, 1_000, 2_500, 5_000, 10_000, 25_000, 100_000, 500_000, 2_500_000, u64::MAX];
/// Room for every [`ErrorCode`].
const CODES: usize = 32;

#[derive(Clone, Copy)]
pub(super) enum Protocol {
    Http,
    Socket,
}

#[derive(Default)]
pub(super) struct Metrics {
    successes: Tally<2>,
    failures: [Tally<CODES>; 2],
    /// The codes that have occurred, by their number.
    codes: [std::sync::OnceLock<ErrorCode>; CODES],
    /// The buckets, then the sum.
    latency: Tally<{ BUCKETS.len() + 1 }>,
}

impl Metrics {
    pub fn count(&self, protocol: Protocol, failure: Option<ErrorCode>) {
        match failure {
            None => self.count_successes(protocol, 1),
            Some(code) => {
                self.codes[code as usize].get_or_init(|| code);
                self.failures[protocol as usize].add(code as usize, 1);
            }
        }
    }

    pub fn count_successes(&self, protocol: Protocol, count: u64) {
        self.successes.add(protocol as usize, count);
    }

    pub fn time(&self, latency: Duration) {
        let micros = latency.as_micros() as u64;
        self.latency.add(BUCKETS.partition_point(|&bound| bound < micros), 1);
        self.latency.add(BUCKETS.len(), micros);
    }
}
