//! `commutant locks`, `contention`, `guest-logs` and `nodes`: what a running server is doing.

use super::client::{Remote, Reply};
use super::description::vector;
use super::output::{clean, grouped, seconds};
use super::table::Table;
use crate::{Contention, GuestLine, Mode, Named};
use anyhow::Result;
use serde::de::IgnoredAny;
use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;
use std::time::{Duration, UNIX_EPOCH};

const FOLLOW_PAUSE: Duration = Duration::from_millis(250);

/// A heading without rows would say less than a note does.
pub(super) fn print_or(table: &Table, is_empty: bool, otherwise: &str) -> Result<()> {
    if is_empty {
        note!("{otherwise}");
        return Ok(());
    }
    table.print()
}

/// Microseconds since 1970, to the second in UTC. A guest may give any number.
pub(super) fn time(microseconds: i64) -> String {
    const YEAR_10000: u64 = 253_402_300_800_000_000;
    match u64::try_from(microseconds) {
        Ok(since @ ..YEAR_10000) => {
            humantime::format_rfc3339_seconds(UNIX_EPOCH + Duration::from_micros(since)).to_string()
        }
        _ => format!("{microseconds}µs"),
    }
}

#[derive(Deserialize)]
struct ObjectLocks {
    #[serde(rename = "type")]
    ty: String,
    id: String,
    holders: Vec<Lock>,
    waiters: Vec<Lock>,
}

#[derive(Deserialize)]
struct Lock {
    transaction: u64,
    operation: String,
    fields: Named<Mode>,
    keys: Vec<KeyLock>,
}

#[derive(Deserialize)]
struct KeyLock {
    field: String,
    key: Option<Box<RawValue>>,
    range: Option<String>,
    mode: Mode,
}

impl Lock {
    /// Such as `write balance, stock["nails"]`.
    fn modes(&self) -> String {
        let keys = self.keys.iter().map(|KeyLock { field, key, range, mode }| match key {
            Some(key) => (format!("{field}[{key}]"), *mode),
            None => (format!("{field}{}", range.as_deref().unwrap_or_default()), *mode),
        });
        vector(&self.fields.iter().map(|(field, mode)| (field.to_owned(), *mode)).chain(keys).collect())
    }
}

pub(super) fn locks(remote: Remote) -> Result<()> {
    #[derive(Deserialize)]
    struct Locks {
        objects: Vec<ObjectLocks>,
    }
    remote.print(&remote.connect()?.get(&["locks"]).send()?, |Locks { objects }| {
        let mut table = Table::with_heading(&["type", "id", "transaction", "state", "operation", "locks"]).wrapped();
        for ObjectLocks { ty, id, holders, waiters } in &objects {
            for (state, locks) in [("holds", holders), ("waits", waiters)] {
                for lock in locks {
                    table.row([ty, id, &lock.transaction.to_string(), state, &lock.operation, &lock.modes()]);
                }
            }
        }
        print_or(&table, objects.is_empty(), "no lock is held")
    })
}

#[derive(Deserialize)]
pub(super) struct Waits {
    pub(super) contention: Vec<Contention>,
}

pub(super) fn contention(remote: Remote) -> Result<()> {
    remote.print(&remote.connect()?.get(&["contention"]).send()?, |Waits { contention }| {
        print_or(&waits_table(&contention), contention.is_empty(), "no call has waited for a lock")
    })
}

pub(super) fn waits_table(contention: &[Contention]) -> Table {
    let heading = ["type", "field", "waiter", "holder", "waits", "in all", "each"];
    let mut table = Table::with_heading(&heading).right_aligned(4..heading.len());
    for row in contention {
        let (waits, each) = (grouped(row.waits), seconds(row.seconds / row.waits as f64));
        table.row([&row.ty, &row.field, &row.waiter, &row.holder, &waits, &seconds(row.seconds), &each]);
    }
    table
}

#[derive(clap::Args)]
pub(super) struct GuestLogsArgs {
    /// Go on, and show new lines as they come
    #[arg(long, short)]
    follow: bool,
    #[command(flatten)]
    remote: Remote,
}

pub(super) fn guest_logs(GuestLogsArgs { follow, remote }: GuestLogsArgs) -> Result<()> {
    #[derive(Serialize, Deserialize)]
    struct Lines {
        lines: Vec<GuestLine>,
    }
    let client = remote.connect()?;
    let mut last: Option<GuestLine> = None;
    loop {
        // A restarted server counts from 1 again. Asking for the last line once more shows whether that has happened.
        let after = last.as_ref().map(|line| line.number.saturating_sub(1));
        let Lines { mut lines } = client.get(&["guest-logs"]).query("after", after).send()?.parse()?;
        if let Some(seen) = &last {
            match lines.first() {
                Some(first) if first == seen => drop(lines.remove(0)),
                Some(first) if first.number > seen.number => note!("some lines were dropped before they were read"),
                _ => {
                    last = None;
                    continue;
                }
            }
        }
        let new = Lines { lines };
        if !follow || !new.lines.is_empty() {
            remote.print(&Reply::of(&new)?, |_: IgnoredAny| new.lines.iter().try_for_each(show_line))?;
        }
        if !follow {
            if new.lines.is_empty() && !remote.json {
                note!("no guest has logged a line lately");
            }
            return Ok(());
        }
        last = new.lines.into_iter().next_back().or(last);
        std::thread::sleep(FOLLOW_PAUSE);
    }
}

fn show_line(line: &GuestLine) -> Result<()> {
    say!("{}", clean(&format!("{} {} {} {}: {}", time(line.time), line.ty, line.id, line.op, line.text)))
}

pub(super) fn nodes(remote: Remote) -> Result<()> {
    #[derive(Deserialize)]
    struct Nodes {
        nodes: Vec<Node>,
    }
    #[derive(Deserialize)]
    struct Node {
        url: String,
        spaces: Vec<String>,
    }
    let reply = remote.connect()?.server_request(ureq::http::Method::GET, &["nodes"]).send()?;
    remote.print(&reply, |Nodes { nodes }| {
        let mut table = Table::with_heading(&["node", "spaces", "names"]).wrapped();
        for Node { url, spaces } in &nodes {
            let more = if spaces.len() > 20 { " … (--json has all)" } else { "" };
            table.row([url.clone(), spaces.len().to_string(), spaces[..spaces.len().min(20)].join(" ") + more]);
        }
        print_or(&table, nodes.is_empty(), "this server is not in a cluster: it has an embedded store")
    })
}
