//! Clients that begin, touch one field of one object, think for 2 ms and commit. Each is a thread.
//!
//! On both systems that is two round trips: the begin travels with the first statement.

use super::check_counter;
use crate::bench::Bench;
use crate::case::{Case, Metric, OURS, Sample};
use crate::load::{Server, Usage};
use crate::systems::{Commutant, Postgres};
use crate::timing;
use crate::wire::socket::{self, Text};
use crate::wire::{Connection, Wire, batch, decimal, postgres};
use anyhow::Result;
use commutant::Control;
use serde_json::json;
use std::time::Duration;

const SECONDS: f64 = 2.0;
const CLIENTS: usize = 16;
const THINK: Duration = Duration::from_millis(2);

/// The field of a client, and whether it writes or reads it.
type Role = fn(usize) -> (usize, bool);

/// Each client writes a field of its own.
pub fn writers() -> Case {
    let role: Role = |client| (client, true);
    Case::new("open-transactions/writers")
        .rules(&[Control::Dynamic, Control::Object], |control| move |bench: &Bench| ours(bench, control, role))
        .system("postgresql", move |bench| theirs(bench, role))
        .claim(OURS, Metric::Rate, &["postgresql"], 12.0)
        .gain(Control::Dynamic, Metric::Rate, Control::Object, 10.0)
}

/// Each field has a writer and a reader. Under `recoverable` the writer thinks while the reader does.
pub fn readers() -> Case {
    let (role, rules): (Role, _) = (|client| (client / 2, client % 2 == 0), [Control::Dynamic, Control::Recoverable]);
    Case::new("open-transactions/readers")
        .rules(&rules, |control| move |bench: &Bench| ours(bench, control, role))
        .gain(Control::Recoverable, Metric::Rate, Control::Dynamic, None)
}

fn ours(bench: &Bench, control: Control, role: Role) -> Result<Sample> {
    let module = bench.guest("wide")?;
    let server = Commutant::start(bench, control, &[])?;
    server.deploy("wide", &module)?;
    let port = server.port;
    let client = |field, writes| {
        let call =
            json!({"type": "wide", "id": "one", "op": format!("{}{field}", if writes { "increment" } else { "read" })});
        let begin = format!("{}\n{}\n", json!({"id": 1, "begin": {}}), json!({"id": 2, "txn": 1, "call": call}));
        Ok((socket::open(port, Text)?, [begin.into(), json!({"id": 3, "commit": 1}).to_string().into()]))
    };
    run(bench, &server, role, client, |field| server.get("wide", "one", &format!("f{field}")))
}

fn theirs(bench: &Bench, role: Role) -> Result<Sample> {
    let mut server = Postgres::start()?;
    let columns: String = (0..CLIENTS).map(|field| format!(", f{field} bigint NOT NULL DEFAULT 0")).collect();
    server.sql(&format!("CREATE TABLE wide (id int PRIMARY KEY{columns}); INSERT INTO wide VALUES (1);"))?;
    server.prepare("begin", "BEGIN");
    server.prepare("commit", "COMMIT");
    for field in 0..CLIENTS {
        server.prepare(&format!("f{field}"), &format!("UPDATE wide SET f{field} = f{field} + 1 WHERE id = 1"));
    }
    let login = &server.login;
    let client = |field, _| {
        let statements = |names: &[&str]| batch(|out| names.iter().for_each(|name| postgres::execute(out, name, &[])));
        Ok((login.connect()?, [statements(&["begin", &format!("f{field}")]), statements(&["commit"])]))
    };
    run(bench, &server, role, client, |field| {
        decimal(server.sql(&format!("SELECT f{field} FROM wide"))?.trim().as_bytes())
    })
}

/// `client` gives a connection, the two requests that start a transaction, and the one that commits it.
fn run<W: Wire>(
    bench: &Bench,
    server: &impl Server,
    role: Role,
    client: impl Fn(usize, bool) -> Result<(Connection<W>, [Vec<u8>; 2])> + Sync,
    read: impl Fn(usize) -> Result<i64>,
) -> Result<Sample> {
    let usage = Usage::of(server.process());
    let (sample, commits) = timing::repeat(CLIENTS, 1, bench.window(SECONDS), |number| {
        let (field, writes) = role(number);
        let (mut connection, [begin, commit]) = client(field, writes)?;
        Ok(move || {
            connection.exchange(&begin, 2)?;
            std::thread::sleep(THINK);
            connection.exchange(&commit, 1).map(drop)
        })
    })?;
    let sample = usage.add_to(sample, commits.iter().sum());
    for (number, commits) in commits.into_iter().enumerate() {
        if let (field, true) = role(number) {
            check_counter(read(field)?, commits)?;
        }
    }
    Ok(sample)
}
