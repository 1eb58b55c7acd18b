//! Runs a load and measures it. Each client makes its next call when the last has its reply, and keeps its own
//! figures, so that clients share nothing that would slow them.

use super::mix::{Draw, Mix, Step, object_id};
use super::target::Target;
use crate::cli::client::Refusal;
use crate::{Contention, Wait};
use anyhow::{Context, Result, anyhow};
use hdrhistogram::Histogram;
use indicatif::{ProgressBar, ProgressStyle};
use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::sync::mpsc::{RecvTimeoutError, sync_channel};
use std::time::{Duration, Instant};

/// A call that never waits never yields, so a client steps aside for the others after this many.
const CALLS_IN_A_TURN: u64 = 16;
const REDRAW: Duration = Duration::from_millis(100);

#[derive(Clone, Copy)]
pub(in crate::cli) enum Length {
    Time(Duration),
    Calls(u64),
}

pub(in crate::cli) struct Load {
    pub(in crate::cli) ty: String,
    pub(in crate::cli) mix: Mix,
    pub(in crate::cli) objects: u64,
    pub(in crate::cli) clients: u64,
    pub(in crate::cli) think: Duration,
    pub(in crate::cli) length: Length,
    pub(in crate::cli) seed: u64,
}

/// What became of the calls of one step.
pub(in crate::cli) struct Tally {
    /// Of the calls that committed, in nanoseconds.
    pub(super) latencies: Histogram<u64>,
    /// For each error code, how many calls got it, and the first message.
    pub(super) failures: BTreeMap<String, (u64, String)>,
}

impl Tally {
    pub(super) fn new() -> Result<Tally> {
        Ok(Tally { latencies: Histogram::new(2)?, failures: BTreeMap::new() })
    }

    pub(in crate::cli) fn committed(&self) -> u64 {
        self.latencies.len()
    }

    pub(super) fn absorb(&mut self, other: &Tally) -> Result<()> {
        for (code, (count, message)) in &other.failures {
            self.failures.entry(code.clone()).or_insert_with(|| (0, message.clone())).0 += count;
        }
        Ok(self.latencies.add(&other.latencies)?)
    }
}

pub(in crate::cli) struct Outcome {
    pub(super) elapsed: Duration,
    /// In the order of the mix.
    pub(in crate::cli) steps: Vec<Tally>,
    /// The waits of this run, longest first.
    pub(super) contention: Vec<Contention>,
}

impl Outcome {
    /// Commits a second.
    pub(in crate::cli) fn rate(&self) -> f64 {
        self.steps.iter().map(Tally::committed).sum::<u64>() as f64 / self.elapsed.as_secs_f64()
    }
}

/// What the clients of one run share.
struct Run {
    load: Arc<Load>,
    target: Arc<Target>,
    started: Instant,
    ended_calls: AtomicU64,
    is_broken: AtomicBool,
}

impl Load {
    fn draw(&self, client: u64) -> Draw {
        let random = fastrand::Rng::with_seed(self.seed.rotate_left(32) ^ client);
        Draw { random, client, objects: self.objects, call: client }
    }

    /// Makes each of these calls once on each object.
    pub(super) fn set_up(self: &Arc<Load>, target: &Arc<Target>, steps: &Arc<[Step]>) -> Result<()> {
        let (bar, done) = (progress_bar("setting up", self.objects)?, Arc::new(AtomicU64::new(0)));
        let client = |client| {
            let (load, target, steps, done) = (self.clone(), target.clone(), steps.clone(), done.clone());
            async move {
                let mut draw = load.draw(client);
                for object in (client..load.objects).step_by(load.clients as usize) {
                    draw.call = object;
                    for step in steps.iter() {
                        let args = step.arguments(&mut draw)?;
                        let called = target.call(&load.ty, &object_id(object), &step.op, args, Duration::ZERO).await;
                        called.with_context(|| format!("the set-up call `{}` failed", step.label))?;
                    }
                    done.fetch_add(1, Relaxed);
                }
                Ok(())
            }
        };
        run_clients(target, (0..self.clients).map(client), || bar.set_position(done.load(Relaxed))).map(drop)
    }

    pub(in crate::cli) fn run(self: &Arc<Load>, target: &Arc<Target>, title: &str) -> Result<Outcome> {
        let waits_before = target.contention()?;
        let (load, started) = (self.clone(), Instant::now());
        let run =
            Arc::new(Run { load, target: target.clone(), started, ended_calls: 0.into(), is_broken: false.into() });
        let bar = progress_bar(title, 1000)?;
        let redraw = || {
            let (calls, seconds) = (run.ended_calls.load(Relaxed), started.elapsed().as_secs_f64());
            let part = match self.length {
                Length::Time(time) => seconds / time.as_secs_f64(),
                Length::Calls(all) => calls as f64 / all as f64,
            };
            bar.set_message(format!("{} calls/s", indicatif::HumanCount((calls as f64 / seconds) as u64)));
            bar.set_position((part * 1000.0) as u64);
        };
        let client = |client| {
            let run = run.clone();
            async move { run.client(client).await.inspect_err(|_| run.is_broken.store(true, Relaxed)) }
        };
        let clients = run_clients(target, (0..self.clients).map(client), redraw)?;

        let mut steps = self.tallies()?;
        for (tallies, _) in &clients {
            steps.iter_mut().zip(tallies).try_for_each(|(sum, tally)| sum.absorb(tally))?;
        }
        let elapsed = clients.iter().map(|&(_, ended)| ended - started).max().unwrap_or_default();
        Ok(Outcome { elapsed, steps, contention: waits_since(&waits_before, target.contention()?) })
    }

    fn tallies(&self) -> Result<Vec<Tally>> {
        self.mix.steps.iter().map(|_| Tally::new()).collect()
    }
}

impl Run {
    /// Returns its figures, and when its last call ended.
    async fn client(&self, client: u64) -> Result<(Vec<Tally>, Instant)> {
        let load = &*self.load;
        let (mut tallies, mut draw, mut now) = (load.tallies()?, load.draw(client), Instant::now());
        for made in 1_u64.. {
            let is_over = match load.length {
                Length::Time(time) => now - self.started >= time,
                Length::Calls(all) => draw.call >= all,
            };
            if is_over || self.is_broken.load(Relaxed) {
                break;
            }
            let index = load.mix.choose(&mut draw);
            let (step, tally) = (&load.mix.steps[index], &mut tallies[index]);
            let (id, args) = (draw.object(), step.arguments(&mut draw)?);
            let sent = Instant::now();
            let result = self.target.call(&load.ty, &id, &step.op, args, load.think).await;
            now = Instant::now();
            match result {
                Ok(()) => tally.latencies.record((now - sent).as_nanos() as u64)?,
                Err(error) => {
                    let refusal: Refusal = error.downcast()?;
                    tally.failures.entry(refusal.code_name()).or_insert((0, refusal.message)).0 += 1;
                }
            }
            draw.call += load.clients;
            if made % CALLS_IN_A_TURN == 0 {
                self.ended_calls.fetch_add(CALLS_IN_A_TURN, Relaxed);
                tokio::task::yield_now().await;
            }
        }
        Ok((tallies, now))
    }
}

/// Runs the clients at once, and calls `redraw` now and then until all have ended.
fn run_clients<T: Send + 'static>(
    target: &Target,
    clients: impl Iterator<Item = impl Future<Output = Result<T>> + Send + 'static>,
    redraw: impl Fn(),
) -> Result<Vec<T>> {
    let clients: Vec<_> = clients.collect();
    let (expected, (sender, receiver)) = (clients.len(), sync_channel(clients.len()));
    let workers = tokio::runtime::Builder::new_multi_thread().enable_time().build()?;
    for client in clients {
        let sender = sender.clone();
        let client = async move { drop(sender.send(client.await)) };
        match target {
            Target::Local(_) => drop(workers.spawn(client)),
            Target::Remote(_) => drop(std::thread::Builder::new().spawn(|| client.wait())?),
        }
    }
    drop(sender);
    let mut results = Vec::new();
    while results.len() < expected {
        match receiver.recv_timeout(REDRAW) {
            Ok(result) => results.push(result),
            Err(RecvTimeoutError::Timeout) => redraw(),
            Err(RecvTimeoutError::Disconnected) => return Err(anyhow!("a client ended without a result")),
        }
    }
    results.into_iter().collect()
}

/// It shows only on a terminal, and goes away when it is dropped.
fn progress_bar(title: &str, length: u64) -> Result<ProgressBar> {
    let style = ProgressStyle::with_template("  {prefix} {bar:30} {percent:>3}%  {msg}")?;
    Ok(ProgressBar::new(length).with_style(style).with_prefix(title.to_owned()))
}

fn waits_since(before: &[Contention], mut now: Vec<Contention>) -> Vec<Contention> {
    fn key(waits: &Contention) -> [&str; 4] {
        [&waits.ty, &waits.field, &waits.waiter, &waits.holder]
    }
    let before: BTreeMap<_, _> = before.iter().map(|waits| (key(waits), (waits.waits, waits.seconds))).collect();
    for waits in &mut now {
        let (count, seconds) = before.get(&key(waits)).copied().unwrap_or_default();
        waits.waits = waits.waits.saturating_sub(count);
        waits.seconds -= seconds;
    }
    now.retain(|waits| waits.waits > 0);
    now.sort_by(|a, b| b.seconds.total_cmp(&a.seconds));
    now
}
