//! The socket's text encoding: one JSON object a line.

use super::requests::{Action, Request};
use crate::server::step::Outcome;
use crate::server::wire::{JsonCall, JsonError, check_key, invalid, page, parse_json};
use crate::{Error, Result};
use bytes::Bytes;
use serde::Deserialize;
use serde::ser::{SerializeMap, Serializer};
use serde_json::value::RawValue;
use std::borrow::Cow;

#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = "a request")]
struct Line<'a> {
    id: u64,
    txn: Option<u64>,
    key: Option<String>,
    #[serde(default)]
    explain: bool,
    #[serde(borrow)]
    call: Option<JsonCall<'a>>,
    #[serde(borrow)]
    transact: Option<Vec<JsonCall<'a>>>,
    get: Option<Box<Get>>,
    entries: Option<Box<Entries>>,
    delete: Option<Box<Delete>>,
    objects: Option<Box<Objects>>,
    begin: Option<Begin>,
    watch: Option<Box<crate::Watch>>,
    unwatch: Option<u64>,
    commit: Option<u64>,
    abort: Option<u64>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Get {
    r#type: String,
    id: String,
    fields: Option<Vec<String>>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Entries {
    r#type: String,
    id: String,
    field: String,
    /// Text, or an integer key as it is.
    after: Option<Box<RawValue>>,
    limit: Option<usize>,
    reverse: Option<bool>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Delete {
    r#type: String,
    id: String,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Objects {
    r#type: String,
    after: Option<String>,
    limit: Option<usize>,
    reverse: Option<bool>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Begin {
    read_only: Option<bool>,
}

/// Takes the next line off a message. It is `None` if that line is blank.
pub(super) fn split(message: &mut Bytes) -> Option<Bytes> {
    let line = message.split_to(memchr::memchr(b'\n', message).map_or(message.len(), |end| end + 1));
    (!line.trim_ascii().is_empty()).then_some(line)
}

pub(super) fn parse(line: &[u8]) -> Result<Request<'_>> {
    /// Enough of a faulty request to answer it and to end its transaction.
    #[derive(Deserialize)]
    #[serde(expecting = "an object with an `id`")]
    struct Envelope {
        id: u64,
        txn: Option<serde_json::Value>,
        commit: Option<serde_json::Value>,
        abort: Option<serde_json::Value>,
    }
    let line = str::from_utf8(line).map_err(invalid)?;
    match parse_json::<Line>("the request", line) {
        Ok(line) => Ok(Request { id: line.id, txn: line.txn.or(line.commit).or(line.abort), action: action(line) }),
        Err(error) => {
            let Envelope { id, txn, commit, abort } = parse_json("a request, which must be one line", line)?;
            let txn = txn.or(commit).or(abort).and_then(|txn| txn.as_u64().or_else(|| txn.as_str()?.parse().ok()));
            Ok(Request { id, txn, action: Err(error) })
        }
    }
}

fn action(line: Line<'_>) -> Result<Action<'_>> {
    let Line { txn, key, explain, call, transact, get, entries, delete, objects, begin, commit, abort, .. } = line;
    let (runs, ends) = ([call.is_some(), transact.is_some()], [commit.is_some(), abort.is_some()]);
    let others = [get.is_some(), entries.is_some(), delete.is_some(), objects.is_some(), begin.is_some()];
    let watches = [line.watch.is_some(), line.unwatch.is_some()];
    if runs.iter().chain(&ends).chain(&watches).chain(&others).filter(|&&given| given).count() != 1 {
        return Err(invalid(
            "a request has exactly one of call, transact, get, entries, delete, objects, begin, commit, abort, watch and unwatch",
        ));
    }
    if !runs.contains(&true) && (key.is_some() || explain) {
        return Err(invalid("only a `call` or a `transact` takes `key` or `explain`"));
    }
    if txn.is_some() && (transact.is_some() || ends.contains(&true)) {
        return Err(invalid("`transact`, `commit` and `abort` take no `txn`"));
    }
    check_key(key.as_deref(), txn.is_some(), explain)?;
    let key = key.map(Cow::Owned);
    Ok(if let Some(call) = call {
        Action::Calls { calls: [call.into_call(explain)].into_iter().collect(), single: true, key }
    } else if let Some(calls) = transact {
        Action::Calls { calls: calls.into_iter().map(|call| call.into_call(explain)).collect(), single: false, key }
    } else if let Some(get) = get {
        Action::Get { ty: get.r#type, id: get.id, fields: get.fields }
    } else if let Some(map) = entries {
        let after = map.after.map(|raw| serde_json::from_str(raw.get()).unwrap_or_else(|_| raw.get().to_owned()));
        let page = page(after.as_deref(), map.limit, map.reverse == Some(true));
        Action::Entries { ty: map.r#type, id: map.id, field: map.field, page }
    } else if let Some(delete) = delete {
        Action::Delete { ty: delete.r#type, id: delete.id }
    } else if let Some(list) = objects {
        Action::Objects { ty: list.r#type, page: page(list.after.as_deref(), list.limit, list.reverse == Some(true)) }
    } else if let Some(watch) = line.watch {
        Action::Watch(watch)
    } else if let Some(id) = line.unwatch {
        Action::Unwatch(id)
    } else if commit.is_some() {
        Action::Commit
    } else if abort.is_some() {
        Action::Abort
    } else {
        Action::Begin { read_only: begin.is_some_and(|begin| begin.read_only == Some(true)) }
    })
}

/// Appends a reply and its newline.
pub(super) fn write(out: &mut Vec<u8>, id: Option<u64>, outcome: Result<&Outcome, &Error>) {
    let mut serializer = serde_json::Serializer::new(&mut *out);
    let written = serializer.serialize_map(None).and_then(|mut reply| {
        reply.serialize_entry("id", &id)?;
        match outcome {
            Ok(outcome) => outcome.write(&mut reply)?,
            Err(error) => reply.serialize_entry("error", &JsonError::from(error))?,
        }
        reply.end()
    });
    written.expect("replies have text for keys, and JSON values are checked");
    out.push(b'\n');
}
