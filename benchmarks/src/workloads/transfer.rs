//! `transfer` and its variants: `nested-transfer`, `readers`, and `scale` on more accounts than the cache holds.

use super::bank::{self, Bank, Encode, Ledger};
use super::cluster::{self, FORWARDED};
use crate::bench::Bench;
use crate::case::{Case, Metric, OURS, QUIET, Sample};
use crate::load::{self, Server, Shape, Shapes};
use crate::systems::{Commutant, Postgres, Redis};
use anyhow::Result;
use commutant::Control;
use std::cell::RefCell;
use std::time::Instant;

const SECONDS: f64 = 3.0;
const PIPELINED: &[Shape] = &[Shape(64, 40)];
/// Each connection is a process, which waits for the disk at each commit and holds its row locks meanwhile.
const FOR_POSTGRES: &[Shape] = &[Shape(2, 40), Shape(4, 40), Shape(16, 1), Shape(16, 40), Shape(64, 4)];

const CACHE_MIB: u32 = 16;

fn start(bench: &Bench, control: Control, flags: &[&str]) -> Result<Commutant> {
    let module = bench.guest("account")?;
    let server = Commutant::start(bench, control, flags)?;
    server.deploy("account", &module)?;
    Ok(server)
}

fn run<B: Bank>(
    start: impl Fn(&Bench) -> Result<B>,
    encode: impl Encode + Copy,
    skew: f64,
    shapes: &'static [Shape],
) -> impl Fn(&Bench) -> Result<Sample> {
    let shapes = Shapes::new(shapes);
    move |bench| {
        let mut bank = start(bench)?;
        let mut ledger = Ledger::open(&mut bank, bench.size(100_000, 1000), skew, encode)?;
        let sample = shapes.measure(bench, &bank, SECONDS, &mut ledger)?;
        ledger.check(&bank).map(|()| sample)
    }
}

pub fn transfer(skew: f64) -> Case {
    let peers = ["redis", "postgresql"];
    Case::new(format!("transfer/skew-{skew}"))
        .rules(&[Control::Dynamic, Control::Object], |control| {
            run(move |bench| start(bench, control, &[]), bank::two_calls, skew, PIPELINED)
        })
        .system("redis", run(|_| Redis::start(), bank::redis_function, skew, PIPELINED))
        .system("postgresql", run(|_| Postgres::start(), bank::postgres_function, skew, FOR_POSTGRES))
        .claim(OURS, Metric::Rate, &peers, 3.0)
        .claim(OURS, Metric::P99, &peers, 1.0)
        .claim(OURS, Metric::Rate, &["postgresql"], None)
        .gain(Control::Dynamic, Metric::Rate, Control::Object, None)
}

/// The store is a PostgreSQL with the peer's settings.
pub fn on_postgres(skew: f64) -> Case {
    let ours =
        |forwarded| run(move |bench| cluster::start(bench, "account", forwarded), bank::two_calls, skew, PIPELINED);
    Case::new(format!("cluster/transfer-{skew}"))
        .system(OURS, ours(false))
        .system(FORWARDED, ours(true))
        .system("postgresql", run(|_| Postgres::start(), bank::postgres_function, skew, FOR_POSTGRES))
        .claim(OURS, Metric::Rate, &["postgresql"], (skew > 0.0).then_some(10.0))
        .claim(FORWARDED, Metric::Rate, &[OURS], None)
}

/// The second account is known only once the first is locked, so these transfers can deadlock and be retried.
pub fn nested(skew: f64) -> Case {
    Case::new(format!("nested-transfer/skew-{skew}"))
        .system(OURS, run(|bench| start(bench, Control::default(), &[]), bank::nested_call, skew, PIPELINED))
        .claim(OURS, Metric::Rate, &[], None)
}

/// Transfers beside a reader of all their accounts, which are as many as a transaction may call.
pub fn readers() -> Case {
    let run = |bench: &Bench, has_reader| {
        let (mut server, accounts) = (start(bench, Control::default(), &[])?, bench.size(10_000, 1000));
        let mut ledger = Ledger::open(&mut server, accounts, 0.0, bank::two_calls)?;
        let (shape, window) = (bench.options.shape.unwrap_or(PIPELINED[0]), bench.window(SECONDS));
        let sample = if has_reader {
            let reader = bank::auditor(&server, accounts)?;
            let (sample, sums) = load::measure_beside(&server, shape, window, &mut ledger, reader)?;
            sample.with(Metric::ReaderRate, sums)
        } else {
            load::measure(&server, shape, window, &mut ledger)?
        };
        ledger.check(&server).map(|()| sample)
    };
    // The runner of release 0.1.0 does not have this case.
    Case::new("readers")
        .drive_old_server()
        .system(OURS, move |bench| run(bench, true))
        .system(QUIET, move |bench| run(bench, false))
        .claim(OURS, Metric::Rate, &[QUIET], None)
        .claim(OURS, Metric::P99, &[QUIET], None)
        .claim(OURS, Metric::ReaderRate, &[], None)
}

/// The accounts are loaded once. Each run ends with a kill, and the check reads what the restart recovered.
pub fn scale(millions: u32) -> Case {
    let (kept, shapes) = (RefCell::new(None), Shapes::new(PIPELINED));
    let run = move |bench: &Bench| {
        let (mut server, mut ledger): (Commutant, _) = match kept.take() {
            Some(loaded) => loaded,
            None => {
                let mut server = start(bench, Control::default(), &[&format!("--cache-size={CACHE_MIB}MiB")])?;
                let ledger = Ledger::open(&mut server, millions * bench.size(1_000_000, 1000), 0.0, bank::two_calls)?;
                (server, ledger)
            }
        };
        let sample = shapes.measure(bench, &server, SECONDS, &mut ledger)?;
        let peak = server.process().peak_memory();
        server.kill();
        let killed = Instant::now();
        server.restart()?;
        server.request("POST", "/v1/objects/account/0000000/balance", b"")?;
        let restart = killed.elapsed().as_secs_f64();
        ledger.check(&server)?;
        kept.replace(Some((server, ledger)));
        Ok(sample.with(Metric::Memory, peak).with(Metric::Restart, restart))
    };
    // A child runner would load the accounts again for each run.
    Case::new(format!("scale/{millions}-million"))
        .drive_old_server()
        .system(OURS, run)
        .claim(OURS, Metric::Rate, &[], None)
        .claim(OURS, Metric::Memory, &[], f64::from((CACHE_MIB + 200) << 20))
        .claim(OURS, Metric::Restart, &[], 2.0)
}
