//! The workloads that go through the library, in memory: `parallel`, `embedded`, `overhead` and `languages`.

use super::check_counter;
use crate::bench::{Bench, WITHOUT, output, root};
use crate::case::{Case, Metric, OURS, Sample};
use crate::systems::extism::{self, Plugin};
use crate::timing::{self, Window};
use anyhow::{Context, Result};
use commutant::{Args, Control, Runtime, Space, Wait};
use std::cell::Cell;
use std::hint::black_box;
use std::rc::Rc;
use std::time::{Duration, Instant};

/// Short calls for each that is timed by itself.
const BATCH: u64 = 256;
/// Those of the type `wide`.
const FIELDS: usize = 16;
const TYPE: &str = "guest";

/// A runtime with one type.
pub struct Embedded {
    runtime: Runtime,
    pub space: Space,
}

impl Embedded {
    fn in_memory(control: Control, module: &[u8]) -> Result<Embedded> {
        let without = std::env::var(WITHOUT).unwrap_or_default();
        Embedded::new(Runtime::builder().control(control).without(&without).in_memory()?, module)
    }

    pub fn new(runtime: Runtime, module: &[u8]) -> Result<Embedded> {
        let space = runtime.space("default").wait()?;
        space.deploy(TYPE, module).wait()?;
        Ok(Embedded { runtime, space })
    }

    #[inline]
    pub fn call<'a>(&self, id: &str, op: &str, args: impl Into<Args<'a>>) -> Result<()> {
        black_box(self.space.call(TYPE, id, op, args).wait()?);
        Ok(())
    }

    fn check(&self, id: &str, field: &str, replies: u64) -> Result<()> {
        let stored = self.space.get(TYPE, id).wait()?[field].as_integer().context("the field is not an integer")?;
        check_counter(stored as i64, replies)
    }

    /// Repeats a call that adds 1 to `field`. Each thread has an object of its own.
    fn repeat(
        &self,
        window: Window,
        threads: usize,
        field: &str,
        call: impl Fn(&str) -> Result<()> + Sync,
    ) -> Result<Sample> {
        let (sample, counts) = timing::repeat(threads, BATCH, window, |thread| {
            let (id, call) = (thread.to_string(), &call);
            Ok(move || call(&id))
        })?;
        counts.iter().enumerate().try_for_each(|(thread, &count)| self.check(&thread.to_string(), field, count))?;
        Ok(with_call_time(sample, threads))
    }
}

impl Drop for Embedded {
    fn drop(&mut self) {
        let _ = self.runtime.close().wait();
    }
}

fn with_call_time(sample: Sample, threads: usize) -> Sample {
    let time = threads as f64 / sample.figures[&Metric::Rate];
    sample.with(Metric::Call, time)
}

/// How many rounds make the `work` operations of `wide` take this long.
pub fn rounds_for(bench: &Bench, time: Duration) -> Result<u32> {
    const TRIED: u32 = 200_000;
    let (guest, mut least) = (Embedded::in_memory(Control::default(), &bench.guest("wide")?)?, Duration::MAX);
    for _ in 0..50 {
        let started = Instant::now();
        guest.call("trial", "work0", [TRIED])?;
        least = least.min(started.elapsed());
    }
    Ok((f64::from(TRIED) * time.div_duration_f64(least)) as u32)
}

pub fn parallel() -> Case {
    let threads = std::thread::available_parallelism().map_or(1, usize::from).min(FIELDS);
    let shared_rounds = Rc::new(Cell::new(None));
    let make = |control| {
        let shared_rounds = shared_rounds.clone();
        move |bench: &Bench| {
            let rounds = shared_rounds.get().map_or_else(|| rounds_for(bench, Duration::from_millis(1)), Ok)?;
            shared_rounds.set(Some(rounds));
            let guest = &Embedded::in_memory(control, &bench.guest("wide")?)?;
            let (sample, counts) = timing::repeat(threads, 1, bench.window(2.0), |thread| {
                let op = format!("work{thread}");
                Ok(move || guest.call("one", &op, [rounds]))
            })?;
            counts
                .iter()
                .enumerate()
                .try_for_each(|(thread, &count)| guest.check("one", &format!("f{thread}"), count))?;
            Ok(sample)
        }
    };
    let case = Case::new("parallel").rules(&[Control::Dynamic, Control::Object], make);
    case.gain(Control::Dynamic, Metric::Rate, Control::Object, 0.9 * threads as f64)
}

pub fn embedded() -> Case {
    let increments = |threads| {
        move |bench: &Bench| {
            let guest = Embedded::in_memory(Control::default(), &bench.guest("counter")?)?;
            guest.repeat(bench.window(1.0), threads, "count", |id| guest.call(id, "increment", [1_i64]))
        }
    };
    let (allocating, two_threads) = ("commutant-allocating", "commutant-two-threads");
    Case::new("embedded")
        .system(OURS, increments(1))
        .system(allocating, |bench| {
            let guest = Embedded::in_memory(Control::default(), &bench.guest("counter")?)?;
            guest.repeat(bench.window(1.0), 1, "count", |id| guest.call(id, "greet", ["stranger"]))
        })
        .system(two_threads, increments(2))
        .system("extism", |bench| {
            let library = extism::library(bench)?;
            let (sample, _) = timing::repeat(1, BATCH, bench.window(1.0), |_| {
                let (mut plugin, mut calls) = (Plugin::new(&library)?, 0);
                Ok(move || {
                    calls += 1;
                    check_counter(plugin.increment(1)?, calls)
                })
            })?;
            Ok(with_call_time(sample, 1))
        })
        .claim(OURS, Metric::Call, &["extism"], 10.0)
        .claim(allocating, Metric::Call, &["extism"], 3.0)
        .claim(two_threads, Metric::Rate, &[OURS], 1.7)
}

pub fn overhead(variant: &str, op: &'static str) -> Case {
    let make = |control| {
        move |bench: &Bench| {
            let guest = Embedded::in_memory(control, &bench.guest("wide")?)?;
            guest.repeat(bench.window(1.0), 1, "f0", |id| guest.call(id, op, ()))
        }
    };
    Case::new(format!("overhead/{variant}"))
        .rules(&[Control::Dynamic, Control::Recoverable, Control::Object], make)
        .gain(Control::Dynamic, Metric::Call, Control::Object, 1.0 / 1.1)
        .gain(Control::Recoverable, Metric::Call, Control::Dynamic, None)
}

/// The starter project's `deposit`, with its invariant, and a deploy that finds no compiled code.
pub fn language(language: &'static str) -> Case {
    let is_written = Cell::new(false);
    let run = move |bench: &Bench| {
        let project = root().join("target/benchmark/starters").join(language);
        if !is_written.replace(true) {
            let _ = std::fs::remove_dir_all(&project);
            output(bench.commutant().args(["new", "--lang", language]).arg(&project))?;
        }
        let (module, runtime) = (bench.build(&project)?, Runtime::builder().in_memory()?);
        let started = Instant::now();
        let guest = Embedded::new(runtime, &module)?;
        let deploy = started.elapsed().as_secs_f64();
        let sample = guest.repeat(bench.window(1.0), 1, "balance", |id| guest.call(id, "deposit", [1_i64]))?;
        Ok(sample.with(Metric::Deploy, deploy))
    };
    let case = Case::new(format!("languages/{language}")).system(OURS, run);
    case.claim(OURS, Metric::Call, &[], None).claim(OURS, Metric::Deploy, &[], None)
}
