//! The load generator, which is the same for every server.
//!
//! One thread keeps a fixed number of requests in flight on each connection. Whenever replies arrive it reads them all,
//! and writes as many new requests with one system call. A latency runs from there to the read that brings the reply.
//! The loop is closed: a server that stalls is sent nothing more, so a stall shows in only those requests.

use crate::bench::Bench;
use crate::case::{Metric, Sample};
use crate::systems::Process;
use crate::timing::{Latencies, Window};
use crate::wire::{Connection, Input, PATIENCE, Reply, Wire};
use anyhow::{Context, Result, anyhow, ensure};
use mio::net::TcpStream;
use mio::{Events, Interest, Poll, Token};
use std::cell::Cell;
use std::io::{ErrorKind, Write};
use std::ops::Range;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::{Duration, Instant};

/// How many connections there are, and how many requests are in flight on each.
#[derive(Clone, Copy, PartialEq)]
pub struct Shape(pub usize, pub usize);

impl std::str::FromStr for Shape {
    type Err = anyhow::Error;

    fn from_str(text: &str) -> Result<Shape> {
        let (connections, depth) = text.split_once('x').context("expected two numbers, as in 8x16")?;
        let shape = Shape(connections.parse()?, depth.parse()?);
        ensure!((1..=256).contains(&shape.0) && (1..=1024).contains(&shape.1), "it must be from 1x1 to 256x1024");
        Ok(shape)
    }
}

impl std::fmt::Display for Shape {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "{}x{}", self.0, self.1)
    }
}

/// What to send, and what to make of the replies.
pub trait Script {
    /// What is remembered of a request until its reply.
    type Ticket;

    /// Appends a request, or returns `None` if there are no more. Protocols that have ids must use `id`.
    fn request(&mut self, id: u64, out: &mut Vec<u8>) -> Option<Self::Ticket>;

    /// An error fails the benchmark.
    fn reply(&mut self, ticket: Self::Ticket, reply: Reply<'_>) -> Result<()>;
}

/// A server that takes pipelined requests.
pub trait Server {
    type Wire: Wire;

    fn connect(&self) -> Result<Connection<Self::Wire>>;

    fn process(&self) -> &Process;
}

/// Runs a script for a time, and then waits for the replies that are still due.
pub fn measure(server: &impl Server, shape: Shape, window: Window, script: &mut impl Script) -> Result<Sample> {
    measure_during(server, shape, script, || window.start())
}

/// Measures a script while another client repeats `step` without pause. Also returns that client's steps a second.
pub fn measure_beside(
    server: &impl Server,
    shape: Shape,
    window: Window,
    script: &mut impl Script,
    mut step: impl FnMut() -> Result<()> + Send,
) -> Result<(Sample, f64)> {
    let (is_running, mut measured) = (AtomicBool::new(true), None);
    let (sample, steps) = std::thread::scope(|scope| {
        let other = scope.spawn(|| {
            let mut steps = Vec::new();
            while is_running.load(Relaxed) {
                let started = Instant::now();
                step()?;
                steps.push(started..Instant::now());
            }
            anyhow::Ok(steps)
        });
        let sample = measure_during(server, shape, script, || measured.insert(window.start()).clone());
        is_running.store(false, Relaxed);
        let steps = other.join().map_err(|_| anyhow!("a client panicked"))??;
        anyhow::Ok((sample?, steps))
    })?;
    // A step counts by the share of it that is in the measured time, so a client that is starved still has a rate.
    let measured = measured.context("nothing was measured")?;
    let share = |step: &Range<Instant>| {
        let inside = step.end.min(measured.end).saturating_duration_since(step.start.max(measured.start));
        inside.div_duration_f64(step.end - step.start)
    };
    Ok((sample, steps.iter().map(share).sum::<f64>() / window.measured.as_secs_f64()))
}

/// `start` gives the measured time, once the connections are open.
fn measure_during(
    server: &impl Server,
    shape: Shape,
    script: &mut impl Script,
    start: impl FnOnce() -> Range<Instant>,
) -> Result<Sample> {
    // SAFETY: it takes no arguments. What loading left unwritten would otherwise slow the server's own syncs.
    unsafe { libc::sync() };
    let (mut generator, process) = (Generator::new(server, shape)?, server.process());
    let before = Usage::of(process);
    let measured = start();
    let seconds = (measured.end - measured.start).as_secs_f64();
    generator.run(script, Some(measured))?;
    let sample = generator.latencies.sample(generator.latencies.count() as f64 / seconds)?;
    Ok(before.add_to(sample, generator.replies))
}

/// The processor time that a server and this program, with the tools that it ran, have used so far.
pub struct Usage<'a> {
    process: &'a Process,
    server: Duration,
    client: Duration,
}

impl Usage<'_> {
    pub fn of(process: &Process) -> Usage<'_> {
        Usage { process, server: process.cpu(), client: Process::own_cpu() }
    }

    /// Adds the time since then for each reply, and the server's memory.
    pub fn add_to(self, sample: Sample, replies: u64) -> Sample {
        let each = |cpu: Duration| cpu.as_secs_f64() / replies as f64;
        sample
            .with(Metric::ClientCpu, each(Process::own_cpu() - self.client))
            .with(Metric::ServerCpu, each(self.process.cpu().saturating_sub(self.server)))
            .with(Metric::Memory, self.process.memory())
    }
}

/// Runs a script to its end.
pub fn finish(server: &impl Server, shape: Shape, script: &mut impl Script) -> Result<()> {
    Generator::new(server, shape)?.run(script, None)
}

/// Sends a request for each item, and shows `check` the replies, which must all be successes.
pub fn for_each<T>(
    server: &impl Server,
    shape: Shape,
    items: impl IntoIterator<Item = T>,
    request: impl FnMut(&T, u64, &mut Vec<u8>),
    check: impl FnMut(T, &[u8]) -> Result<()>,
) -> Result<()> {
    struct Each<I, R, C>(I, R, C);

    impl<T, I, R, C> Script for Each<I, R, C>
    where
        I: Iterator<Item = T>,
        R: FnMut(&T, u64, &mut Vec<u8>),
        C: FnMut(T, &[u8]) -> Result<()>,
    {
        type Ticket = T;

        fn request(&mut self, id: u64, out: &mut Vec<u8>) -> Option<T> {
            self.0.next().inspect(|item| self.1(item, id, out))
        }

        fn reply(&mut self, item: T, reply: Reply<'_>) -> Result<()> {
            self.2(item, reply.success()?)
        }
    }

    finish(server, shape, &mut Each(items.into_iter().fuse(), request, check))
}

/// The shapes that a system may have. The first run tries each briefly, and all runs then use the fastest.
pub struct Shapes {
    choices: &'static [Shape],
    best: Cell<Option<Shape>>,
}

impl Shapes {
    pub fn new(choices: &'static [Shape]) -> Shapes {
        Shapes { choices, best: Cell::new(if let [only] = choices { Some(*only) } else { None }) }
    }

    pub fn measure(
        &self,
        bench: &Bench,
        server: &impl Server,
        seconds: f64,
        script: &mut impl Script,
    ) -> Result<Sample> {
        let shape = match bench.options.shape.or(self.best.get()) {
            Some(shape) => shape,
            None => self.choose(server, bench.window(seconds / 2.0), script)?,
        };
        let sample = measure(server, shape, bench.window(seconds), script)?;
        Ok(Sample { shape: (self.choices.len() > 1).then(|| shape.to_string()), ..sample })
    }

    fn choose(&self, server: &impl Server, trial: Window, script: &mut impl Script) -> Result<Shape> {
        let mut counts = vec![0; self.choices.len()];
        // There and back, since a server that has just been loaded gets faster whatever the shape.
        for choice in (0..counts.len()).chain((0..counts.len()).rev()) {
            let mut generator = Generator::new(server, self.choices[choice])?;
            generator.run(script, Some(trial.start()))?;
            counts[choice] += generator.latencies.count();
        }
        let best = (0..counts.len()).max_by_key(|&choice| counts[choice]).map(|choice| self.choices[choice]);
        self.best.set(best);
        best.context("there is no shape to choose")
    }
}

struct Generator<W, T> {
    poll: Poll,
    lanes: Vec<Lane<W, T>>,
    latencies: Latencies,
    replies: u64,
}

/// One connection. A request's id is its place in `flying`.
struct Lane<W, T> {
    stream: TcpStream,
    wire: W,
    input: Input,
    unsent: Vec<u8>,
    flying: Vec<Option<(T, Instant)>>,
    /// In the order in which they became free, so that replies in order go round `flying`.
    free: Vec<usize>,
    next_in_order: usize,
    wants_room: bool,
}

impl<W: Wire, T> Generator<W, T> {
    fn new(server: &impl Server<Wire = W>, Shape(connections, depth): Shape) -> Result<Self> {
        let poll = Poll::new()?;
        let lane = |index| {
            let Connection { stream, wire, input } = server.connect()?;
            stream.set_nonblocking(true)?;
            let mut stream = TcpStream::from_std(stream);
            poll.registry().register(&mut stream, Token(index), Interest::READABLE)?;
            let (flying, free) = ((0..depth).map(|_| None).collect(), (0..depth).collect());
            Ok(Lane { stream, wire, input, unsent: Vec::new(), flying, free, next_in_order: 0, wants_room: false })
        };
        let lanes = (0..connections).map(lane).collect::<Result<_>>()?;
        Ok(Generator { poll, lanes, latencies: Latencies::new(), replies: 0 })
    }

    fn run(&mut self, script: &mut impl Script<Ticket = T>, measured: Option<Range<Instant>>) -> Result<()> {
        let (mut events, mut batch, mut requests) = (Events::with_capacity(self.lanes.len()), Vec::new(), 0);
        let mut ready: Vec<usize> = (0..self.lanes.len()).collect();
        loop {
            for index in ready.drain(..) {
                let lane = &mut self.lanes[index];
                self.replies += lane.receive(script, measured.as_ref(), &mut self.latencies)?;
                let now = Instant::now();
                if measured.as_ref().is_none_or(|measured| now < measured.end) {
                    requests += lane.refill(script, now, &mut batch);
                }
                lane.send(&self.poll, Token(index))?;
            }
            if requests == self.replies {
                return Ok(());
            }
            match self.poll.poll(&mut events, Some(PATIENCE)) {
                Err(error) if error.kind() == ErrorKind::Interrupted => continue,
                polled => polled?,
            }
            ensure!(!events.is_empty(), "{} requests had no reply in {PATIENCE:?}", requests - self.replies);
            ready.extend(events.iter().map(|event| event.token().0));
        }
    }
}

impl<W: Wire, T> Lane<W, T> {
    /// Returns the number of replies.
    fn receive(
        &mut self,
        script: &mut impl Script<Ticket = T>,
        measured: Option<&Range<Instant>>,
        latencies: &mut Latencies,
    ) -> Result<u64> {
        let free_before = self.free.len();
        loop {
            let may_have_more = match self.input.fill(&mut self.stream) {
                Err(error) if error.kind() == ErrorKind::WouldBlock => false,
                filled => filled?,
            };
            let now = Instant::now();
            let counts = measured.is_some_and(|measured| measured.contains(&now));
            self.input.decode(&mut self.wire, |reply| {
                let slot = reply.id.map_or(self.next_in_order, |id| id as usize);
                self.next_in_order = if slot + 1 == self.flying.len() { 0 } else { slot + 1 };
                let (ticket, sent) = self.flying.get_mut(slot).and_then(Option::take).context("a reply to nothing")?;
                self.free.push(slot);
                if counts {
                    latencies.record(now - sent);
                }
                script.reply(ticket, reply)
            })?;
            if !may_have_more {
                return Ok((self.free.len() - free_before) as u64);
            }
        }
    }

    /// Returns the number of requests.
    fn refill(&mut self, script: &mut impl Script<Ticket = T>, now: Instant, batch: &mut Vec<u8>) -> u64 {
        let mut requests = 0;
        for slot in self.free.drain(..) {
            let Some(ticket) = script.request(slot as u64, batch) else { break };
            self.flying[slot] = Some((ticket, now));
            requests += 1;
        }
        if requests > 0 {
            W::frame(batch, &mut self.unsent);
            batch.clear();
        }
        requests
    }

    fn send(&mut self, poll: &Poll, token: Token) -> Result<()> {
        while !self.unsent.is_empty() {
            match self.stream.write(&self.unsent) {
                Err(error) if error.kind() == ErrorKind::WouldBlock => break,
                written => drop(self.unsent.drain(..written?)),
            }
        }
        if self.wants_room == self.unsent.is_empty() {
            self.wants_room = !self.wants_room;
            let interest = if self.wants_room { Interest::READABLE | Interest::WRITABLE } else { Interest::READABLE };
            poll.registry().reregister(&mut self.stream, token, interest)?;
        }
        Ok(())
    }
}
