//! The measured part of a run, its latencies, and the timing of callers that are threads.

use crate::case::{Metric, Sample};
use anyhow::{Result, anyhow, ensure};
use hdrhistogram::Histogram;
use std::ops::Range;
use std::time::{Duration, Instant};

#[derive(Clone, Copy)]
pub struct Window {
    pub warm_up: Duration,
    pub measured: Duration,
}

impl Window {
    /// The measured time of a run that starts now.
    pub fn start(self) -> Range<Instant> {
        let start = Instant::now() + self.warm_up;
        start..start + self.measured
    }
}

pub struct Latencies(Histogram<u64>);

impl Latencies {
    pub fn new() -> Latencies {
        Latencies(Histogram::new_with_max(1 << 40, 3).expect("these bounds are valid"))
    }

    #[inline]
    pub fn record(&mut self, latency: Duration) {
        self.0.saturating_record(latency.as_nanos() as u64);
    }

    pub fn count(&self) -> u64 {
        self.0.len()
    }

    pub fn sample(&self, rate: f64) -> Result<Sample> {
        ensure!(self.count() > 0, "nothing finished in the measured time: give more --seconds");
        let at = |quantile| self.0.value_at_quantile(quantile) as f64 / 1e9;
        Ok(Sample::default().with(Metric::Rate, rate).with(Metric::P50, at(0.5)).with(Metric::P99, at(0.99)))
    }
}

/// Runs a step again and again on each of `threads` threads. `prepare` makes it, on that thread and from its number.
///
/// Only the first step of each `batch` is timed by itself, since reading the clock costs as much as a short call.
/// Returns the figures and the number of steps that each thread took, warm-up included.
pub fn repeat<S: FnMut() -> Result<()>>(
    threads: usize,
    batch: u64,
    window: Window,
    prepare: impl Fn(usize) -> Result<S> + Sync,
) -> Result<(Sample, Vec<u64>)> {
    let ready = std::sync::Barrier::new(threads);
    let work = |thread| {
        let step = prepare(thread);
        ready.wait();
        let (mut step, mut latencies, mut steps, measured) = (step?, Latencies::new(), 0, window.start());
        let mut first = None;
        let end = loop {
            let before = Instant::now();
            if before >= measured.end && first.is_some() {
                break before;
            }
            step()?;
            if before >= measured.start {
                latencies.record(before.elapsed());
                first.get_or_insert(before);
            }
            (1..batch).try_for_each(|_| step())?;
            steps += batch;
        };
        let rate = (latencies.count() * batch) as f64 / (end - first.unwrap_or(end)).as_secs_f64();
        anyhow::Ok((latencies, rate, steps))
    };
    std::thread::scope(|scope| {
        let running: Vec<_> = (0..threads).map(|thread| scope.spawn(move || work(thread))).collect();
        let (mut all, mut total_rate, mut counts) = (Latencies::new(), 0.0, Vec::new());
        for thread in running {
            let (latencies, rate, steps) = thread.join().map_err(|_| anyhow!("a client panicked"))??;
            all.0.add(&latencies.0)?;
            total_rate += rate;
            counts.push(steps);
        }
        Ok((all.sample(total_rate)?, counts))
    })
}
