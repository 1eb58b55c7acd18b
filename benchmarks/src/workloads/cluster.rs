//! Nodes on a PostgreSQL store: how to start them, how soon a space answers after its owner dies, and what idle spaces cost.

use super::check_counter;
use crate::bench::Bench;
use crate::case::{Case, Metric, OURS, Sample};
use crate::load::Server;
use crate::systems::{Commutant, Postgres};
use anyhow::{Result, ensure};
use commutant::Control;
use std::time::{Duration, Instant};

/// Commutant by way of a node that does not own the space.
pub const FORWARDED: &str = "commutant-forwarded";

const INCREMENT: &str = "/v1/objects/counter/hot/increment";

fn node(bench: &Bench, postgres: &Postgres) -> Result<Commutant> {
    Commutant::on_store(bench, &["--store", &postgres.url()], Control::default(), &[])
}

/// The first node of a new database, which owns the default space and has the guest `ty` deployed.
fn owner(bench: &Bench, ty: &str) -> Result<(Commutant, Postgres)> {
    let (module, postgres) = (bench.guest(ty)?, Postgres::start()?);
    let owner = node(bench, &postgres)?;
    owner.deploy(ty, &module)?;
    Ok((owner, postgres))
}

/// The owner, or a second node that forwards to it.
pub fn start(bench: &Bench, ty: &str, forwarded: bool) -> Result<Commutant> {
    let (mut owner, postgres) = owner(bench, ty)?;
    let second = forwarded.then(|| node(bench, &postgres)).transpose()?;
    owner.needs = Some(Box::new(postgres));
    let Some(mut second) = second else { return Ok(owner) };
    second.needs = Some(Box::new(owner));
    Ok(second)
}

pub fn failover() -> Case {
    let run = |bench: &Bench| {
        let (mut owner, postgres) = owner(bench, "counter")?;
        let second = node(bench, &postgres)?;
        second.request("POST", INCREMENT, b"[1]")?;
        owner.kill();
        let killed = Instant::now();
        check_counter(second.get("counter", "hot", "count")?, 1)?;
        second.request("POST", INCREMENT, b"[1]")?;
        Ok(Sample::default().with(Metric::Restart, killed.elapsed().as_secs_f64()))
    };
    Case::new("cluster/failover").system(OURS, run).claim(OURS, Metric::Restart, &[], 5.0)
}

/// Each space is a copy of one that has a type and an object.
pub fn idle_spaces() -> Case {
    let run = |bench: &Bench| {
        let ((owner, postgres), spaces) = (owner(bench, "counter")?, bench.size(10_000, 100));
        owner.request("POST", INCREMENT, b"[1]")?;
        postgres.sql(&format!(
            "WITH model AS (SELECT id, seq FROM commutant.spaces WHERE name = 'default'), copies AS (
                 INSERT INTO commutant.spaces (name, seq, forgotten)
                 SELECT 'idle' || n, seq, seq FROM model, generate_series(1, {spaces}) AS n RETURNING id)
             INSERT INTO commutant.data SELECT copies.id, key, value FROM copies, model, commutant.data WHERE space = model.id"
        ))?;
        let since = Instant::now();
        while postgres.integers("SELECT count(*) FROM commutant.spaces WHERE fence = 0 AND name LIKE 'idle%'")? != [0] {
            ensure!(since.elapsed() < Duration::from_secs(300), "the node did not open its spaces");
            std::thread::sleep(Duration::from_millis(500));
        }
        let memory = owner.process().peak_memory();
        let last = owner.request("GET", &format!("/v1/spaces/idle{spaces}/objects/counter/hot"), b"")?;
        check_counter(last["fields"]["count"].as_i64().unwrap_or(0), 1)?;
        Ok(Sample::default().with(Metric::Memory, memory))
    };
    Case::new("cluster/idle-spaces").system(OURS, run).claim(OURS, Metric::Memory, &[], None)
}
