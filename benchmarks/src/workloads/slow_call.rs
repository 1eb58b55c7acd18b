//! Short durable calls on objects of their own, on a quiet server and on one where a guest spins on another object.

use super::{check_counter, library};
use crate::bench::Bench;
use crate::case::{Case, Metric, OURS, QUIET, Sample};
use crate::load::{self, Script, Server, Shape};
use crate::systems::Commutant;
use crate::wire::socket::{self, Packed};
use crate::wire::{Reply, batch};
use anyhow::Result;
use commutant::Control;
use std::time::Duration;

const OBJECTS: &[u8] = b"abcdefghijklmnop";
const SPIN: Duration = Duration::from_millis(500);

pub fn slow_call() -> Case {
    Case::new("slow-call").system(OURS, |bench| run(bench, true)).system(QUIET, |bench| run(bench, false)).claim(
        OURS,
        Metric::P99,
        &[QUIET],
        None,
    )
}

#[derive(Default)]
struct Increments {
    sent: usize,
    replies: [u64; OBJECTS.len()],
}

impl Script for Increments {
    type Ticket = usize;

    fn request(&mut self, id: u64, out: &mut Vec<u8>) -> Option<usize> {
        self.sent += 1;
        let object = self.sent % OBJECTS.len();
        socket::transact(out, id, |out| socket::call(out, "wide", &[OBJECTS[object]], "increment0", &[]));
        Some(object)
    }

    fn reply(&mut self, object: usize, reply: Reply<'_>) -> Result<()> {
        self.replies[object] += 1;
        reply.success().map(drop)
    }
}

fn run(bench: &Bench, spins: bool) -> Result<Sample> {
    let (module, rounds) = (bench.guest("wide")?, library::rounds_for(bench, SPIN)?);
    let server = Commutant::start(bench, Control::default(), &["--op-timeout=60s"])?;
    server.deploy("wide", &module)?;
    let spin = batch(|out| {
        socket::transact(out, 0, |out| socket::call(out, "wide", b"slow", "work0", &[Packed::U32(rounds)]));
    });
    let (mut slow, mut script) = (server.connect()?, Increments::default());
    let (shape, window) = (bench.options.shape.unwrap_or(Shape(4, 1)), bench.window(2.0));
    let sample = if spins {
        load::measure_beside(&server, shape, window, &mut script, || slow.exchange(&spin, 1).map(drop))?.0
    } else {
        load::measure(&server, shape, window, &mut script)?
    };
    for (&object, replies) in OBJECTS.iter().zip(script.replies) {
        check_counter(server.get("wide", &char::from(object).to_string(), "f0")?, replies)?;
    }
    Ok(sample)
}
