//! `commutant watch`: prints a subscription, and resumes it after a lost connection.

use super::client::{Client, Refusal, Remote};
use super::log::Image;
use super::objects::FieldChoice;
use super::output::{ReaderGone, clean};
use crate::ErrorCode;
use crate::api::limits::{HEARTBEAT, WATCH_RETRY};
use anyhow::{Context, Result, anyhow};
use serde::Deserialize;
use std::io::{BufRead, BufReader};
use std::sync::mpsc;

/// A later server may send others, which are passed over.
const KNOWN_EVENTS: [&str; 5] = ["snapshot", "values", "ready", "change", "heartbeat"];

#[derive(clap::Args)]
pub(super) struct Args {
    /// The type
    #[arg(value_name = "TYPE")]
    ty: String,
    /// The object's id [default: all objects of the type]
    #[arg(allow_negative_numbers = true)]
    id: Option<String>,
    #[command(flatten)]
    fields: FieldChoice,
    /// Resume after this seq, with no snapshot
    #[arg(long, value_name = "SEQ")]
    after: Option<u64>,
    #[command(flatten)]
    remote: Remote,
}

#[derive(Deserialize)]
struct Event {
    event: String,
    seq: Option<u64>,
    #[serde(default)]
    reason: String,
    #[serde(default)]
    images: Vec<Image>,
    #[serde(default)]
    more: bool,
    error: Option<Refusal>,
}

pub(super) fn run(mut args: Args) -> Result<()> {
    let client = args.remote.connect()?;
    let mut stream = Ok(open(&client, &args)?);
    let mut pause = WATCH_RETRY.0;
    loop {
        let was_connected = stream.is_ok();
        let Err(error) = stream.and_then(|body| follow(body, &mut args));
        let is_final = |refusal: &Refusal| refusal.code != ErrorCode::Overloaded;
        if error.is::<ReaderGone>() || error.is::<Unprintable>() || error.downcast_ref().is_some_and(is_final) {
            return Err(error);
        }
        if was_connected {
            note!("{error:#}; resuming");
            pause = WATCH_RETRY.0;
        }
        std::thread::sleep(pause);
        pause = WATCH_RETRY.1.min(pause * 2);
        stream = open(&client, &args);
    }
}

/// Marks a failure that a new connection would not mend.
#[derive(Debug, thiserror::Error)]
#[error("cannot show an event")]
struct Unprintable;

fn open(client: &Client, args: &Args) -> Result<ureq::Body> {
    let route: Vec<&str> = ["watch", &args.ty].into_iter().chain(args.id.as_deref()).collect();
    client.get(&route).query("fields", args.fields.query()).query("after", args.after).open()
}

/// Prints events until the stream fails, and keeps `args.after` at the position.
fn follow(body: ureq::Body, args: &mut Args) -> Result<std::convert::Infallible> {
    // A read has no time limit, so a thread does it, and missing heartbeats tell of a connection that died silently.
    let (sender, lines) = mpsc::sync_channel(16);
    std::thread::spawn(move || BufReader::new(body.into_reader()).lines().try_for_each(|line| sender.send(line)));
    // The lines for a change that has not wholly arrived.
    let mut held = Vec::new();
    loop {
        let line = lines.recv_timeout(3 * HEARTBEAT).ok().and_then(Result::ok);
        let line = line.ok_or_else(|| anyhow!("lost the connection"))?;
        let Some(data) = line.strip_prefix("data: ") else { continue };
        let event: Event = match serde_json::from_str(data) {
            Err(error) if error.is_eof() => return Err(anyhow!("lost the connection")),
            event => event.context(Unprintable)?,
        };
        if let Some(refusal) = event.error {
            return Err(refusal.into());
        }
        if !KNOWN_EVENTS.contains(&&*event.event) {
            continue;
        }
        held.extend(if args.remote.json { vec![data.to_owned()] } else { show(&event) });
        if !event.more {
            held.drain(..).try_for_each(|line| say!("{line}")).context(Unprintable)?;
            args.after = event.seq.filter(|_| event.event != "snapshot");
        }
    }
}

fn show(event: &Event) -> Vec<String> {
    let seq = event.seq.unwrap_or(0);
    match (&*event.event, &*event.reason) {
        ("snapshot", "start") => note!("snapshot at {seq}"),
        ("snapshot", "behind") => note!("fell behind, and missed some changes: new snapshot at {seq}"),
        ("snapshot", "deploy") => note!("a deploy changed the fields: new snapshot at {seq}"),
        ("snapshot", _) => note!("the space started anew: new snapshot at {seq}"),
        ("ready", _) => note!("watching after {seq}"),
        _ => {}
    }
    let line = |image: &Image| {
        let (id, place, [before, after]) = (&image.id, image.place(), image.values());
        let line = match event.seq {
            None => format!("{id}  {place}  {after}"),
            Some(seq) if image.deleted => format!("{seq}  {id}  deleted"),
            Some(seq) => format!("{seq}  {id}  {place}  {before} → {after}"),
        };
        clean(&line).into_owned()
    };
    event.images.iter().map(line).collect()
}
