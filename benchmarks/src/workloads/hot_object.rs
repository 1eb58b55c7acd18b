//! Increments of one counter over 64 connections, unpipelined: `hot-object` with this program's load generator, and
//! `http` with `wrk` and `redis-benchmark`.

use super::check_counter;
use super::cluster::{self, FORWARDED};
use crate::bench::{Bench, output, root};
use crate::case::{Case, Metric, OURS, Sample};
use crate::load::{self, Script, Server, Shape, Usage};
use crate::systems::{Commutant, Process, Redis, Workerd};
use crate::wire::http::{self, Http};
use crate::wire::{Connection, Reply, decimal};
use anyhow::{Context, Result, bail, ensure};
use commutant::Control;
use std::process::Command;

const SECONDS: f64 = 3.0;
const CONNECTIONS: usize = 64;
const PATH: &str = "/v1/objects/counter/hot/increment";

/// A server, by way of HTTP.
struct Site<'a>(u16, &'a Process);

impl Server for Site<'_> {
    type Wire = Http;

    fn connect(&self) -> Result<Connection<Http>> {
        Connection::open(self.0, Http)
    }

    fn process(&self) -> &Process {
        self.1
    }
}

struct Increments {
    request: Vec<u8>,
    replies: u64,
}

impl Script for Increments {
    type Ticket = ();

    fn request(&mut self, _: u64, out: &mut Vec<u8>) -> Option<()> {
        out.extend_from_slice(&self.request);
        Some(())
    }

    fn reply(&mut self, (): (), reply: Reply<'_>) -> Result<()> {
        self.replies += 1;
        reply.success().map(drop)
    }
}

fn increment(bench: &Bench, site: &Site<'_>, count: impl FnOnce() -> Result<i64>) -> Result<Sample> {
    let mut script = Increments { request: http::request(site.0, "POST", PATH, b"[1]"), replies: 0 };
    let shape = bench.options.shape.unwrap_or(Shape(CONNECTIONS, 1));
    let sample = load::measure(site, shape, bench.window(SECONDS), &mut script)?;
    check_counter(count()?, script.replies).map(|()| sample)
}

fn start(bench: &Bench) -> Result<Commutant> {
    let module = bench.guest("counter")?;
    let server = Commutant::start(bench, Control::default(), &[])?;
    server.deploy("counter", &module)?;
    Ok(server)
}

pub fn hot_object() -> Case {
    Case::new("hot-object")
        .system(OURS, |bench| {
            let server = start(bench)?;
            increment(bench, &Site(server.port, server.process()), || server.get("counter", "hot", "count"))
        })
        .system("workerd", |bench| {
            let server = Workerd::start(bench)?;
            let site = Site(server.port, &server.process);
            increment(bench, &site, || decimal(&site.connect()?.exchange(&http::request(site.0, "GET", "/", b""), 1)?))
        })
        .claim(OURS, Metric::Rate, &["workerd"], 15.0)
}

pub fn on_postgres() -> Case {
    let ours = |forwarded| {
        move |bench: &Bench| {
            let server = cluster::start(bench, "counter", forwarded)?;
            increment(bench, &Site(server.port, server.process()), || server.get("counter", "hot", "count"))
        }
    };
    Case::new("cluster/hot-object").system(OURS, ours(false)).system(FORWARDED, ours(true)).claim(
        FORWARDED,
        Metric::Rate,
        &[OURS],
        None,
    )
}

pub fn http() -> Case {
    Case::new("http").system(OURS, under_wrk).system("redis", under_redis_benchmark).claim(
        OURS,
        Metric::Rate,
        &["redis"],
        1.0,
    )
}

/// Runs a tool, and returns the numbers on its last line, which has commas between its columns.
fn figures(command: &mut Command) -> Result<Vec<f64>> {
    let printed = output(command)?;
    let line = printed.lines().last().context("it printed nothing")?;
    Ok(line.split(',').filter_map(|column| column.trim_matches('"').parse().ok()).collect())
}

fn under_wrk(bench: &Bench) -> Result<Sample> {
    let server = start(bench)?;
    let wrk = |seconds: f64| {
        let mut wrk = Command::new("wrk");
        wrk.args(["-t1", &format!("-c{CONNECTIONS}"), &format!("-d{}s", seconds.ceil()), "--timeout=60s", "-s"]);
        wrk.arg(root().join("benchmarks/peers/wrk.lua")).arg(format!("http://127.0.0.1:{}{PATH}", server.port));
        let [replies, micros, p50, p99, errors] = figures(&mut wrk)?[..] else { bail!("wrk printed no figures") };
        ensure!(errors == 0.0 && replies > 0.0, "wrk had {replies} replies and {errors} errors");
        let sample = Sample::default().with(Metric::Rate, replies / micros * 1e6);
        Ok((sample.with(Metric::P50, p50 / 1e6).with(Metric::P99, p99 / 1e6), replies as u64))
    };
    let (_, warm_up) = wrk(1.0)?;
    let usage = Usage::of(server.process());
    let (sample, replies) = wrk(bench.window(SECONDS).measured.as_secs_f64())?;
    let sample = usage.add_to(sample, replies);
    // Each time that wrk stops, it abandons a request on each connection.
    let (count, least) = (server.get("counter", "hot", "count")? as u64, warm_up + replies);
    ensure!((least..=least + 2 * CONNECTIONS as u64).contains(&count), "the counter is {count} after {least} replies");
    Ok(sample)
}

/// The tool takes a number of requests and not a time, so the warm-up finds how many fill the time.
fn under_redis_benchmark(bench: &Bench) -> Result<Sample> {
    let server = Redis::start()?;
    let run = |requests: u64| {
        let mut tool = Command::new("redis-benchmark");
        tool.args(["-h", "127.0.0.1", "-p", &server.port.to_string(), "-c", &CONNECTIONS.to_string(), "--csv"]);
        tool.args(["-n", &requests.to_string(), "FCALL", "increment", "1", "hot", "1"]);
        let [rate, _, _, p50, _, p99, _] = figures(&mut tool)?[..] else { bail!("redis-benchmark printed no figures") };
        let sample = Sample::default().with(Metric::Rate, rate);
        Ok((sample.with(Metric::P50, p50 / 1e3).with(Metric::P99, p99 / 1e3), requests))
    };
    let (first, warm_up) = run(bench.size(50_000, 2000))?;
    let requests = first.figures[&Metric::Rate] * bench.window(SECONDS).measured.as_secs_f64();
    let usage = Usage::of(server.process());
    let (sample, replies) = run((requests as u64).max(CONNECTIONS as u64))?;
    let sample = usage.add_to(sample, replies);
    check_counter(decimal(&server.command(&[b"GET", b"hot"])?)?, warm_up + replies).map(|()| sample)
}
