//! `commutant timers`, and its `cancel` and `retry`.

use super::client::Remote;
use super::inspect::{print_or, time};
use super::output::{clean, shorten};
use super::table::Table;
use anyhow::Result;
use serde::Deserialize;
use serde::de::IgnoredAny;
use serde_json::value::RawValue;
use ureq::http::Method;

#[derive(clap::Args)]
pub(super) struct Args {
    #[command(subcommand)]
    action: Option<Action>,
    /// The most timers to show, soonest first
    #[arg(long, value_name = "N", default_value_t = 100)]
    limit: usize,
    #[command(flatten)]
    remote: Remote,
}

#[derive(clap::Subcommand)]
enum Action {
    /// Remove a timer
    Cancel(Target),
    /// Make a timer that has failed due now
    Retry(Target),
}

#[derive(clap::Args)]
struct Target {
    /// The type of the object that set it
    #[arg(value_name = "TYPE")]
    ty: String,
    /// That object's id
    #[arg(allow_negative_numbers = true)]
    id: String,
    /// The timer's name
    #[arg(allow_negative_numbers = true)]
    name: String,
}

#[derive(Deserialize)]
struct Timer {
    #[serde(rename = "type")]
    ty: String,
    id: String,
    name: String,
    at: i64,
    call: TimerCall,
    attempts: u32,
    error: Option<String>,
    waiting: Option<String>,
}

#[derive(Deserialize)]
struct TimerCall {
    #[serde(rename = "type")]
    ty: String,
    id: String,
    op: String,
    args: Vec<Box<RawValue>>,
}

pub(super) fn run(Args { action, limit, remote }: Args) -> Result<()> {
    let (Target { ty, id, name }, verb, outcome) = match action {
        None => return list(&remote, limit),
        Some(Action::Cancel(target)) => (target, "cancel", "is cancelled"),
        Some(Action::Retry(target)) => (target, "retry", "is due now"),
    };
    let client = remote.connect()?;
    let reply = client.request(Method::POST, &["timers", &ty, &id, verb]).query("name", Some(&name)).send()?;
    remote.print(&reply, |_: IgnoredAny| say!("{}", clean(&format!("timer {name} of {ty} {id} {outcome}"))))
}

fn list(remote: &Remote, limit: usize) -> Result<()> {
    #[derive(Deserialize)]
    struct Timers {
        timers: Vec<Timer>,
    }
    remote.print(&remote.connect()?.get(&["timers"]).query("limit", Some(limit)).send()?, |Timers { timers }| {
        let mut table = Table::with_heading(&["due", "type", "id", "name", "call", "failures"]);
        for Timer { ty, id, name, at, call, attempts, error, waiting } in &timers {
            let args: Vec<&str> = call.args.iter().map(|arg| arg.get()).collect();
            let call = format!("{} {} {}({})", call.ty, call.id, call.op, shorten(&args.join(", "), 40));
            let error = error.as_ref().map(|error| format!(", last: {error}")).unwrap_or_default();
            let waiting = waiting.as_ref().map(|what| format!("; waits for {what}")).unwrap_or_default();
            table.row([&time(*at), ty, id, name, &call, &format!("{attempts}{error}{waiting}")]);
        }
        print_or(&table, timers.is_empty(), "no timer is set")
    })
}
