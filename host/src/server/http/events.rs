//! The routes of subscriptions, as server-sent events.

use super::input::Input;
use super::query::Param;
use super::reply::Response;
use super::streams::{interruptible, streamed};
use crate::server::session::Session;
use crate::server::step::Outcome;
use crate::server::watch::subscribe;
use crate::server::wire::{excerpt, invalid};
use crate::{Event, Result, Watch};
use futures_util::stream::{self, StreamExt};

/// The id of an event within a snapshot. A browser that comes back with it gets a new one.
const NO_POSITION: &str = "snapshot";

pub(super) async fn watch(session: &Session, input: Input<'_>) -> Result<Response> {
    let [ty, id, _] = &input.parts;
    let mut watch = if id.is_empty() { Watch::all(&**ty) } else { Watch::object(&**ty, &**id) };
    if let Some(fields) = input.query.names(Param::Fields) {
        watch = watch.fields(fields);
    }
    watch.after = match input.head.headers.get("last-event-id").map(|id| String::from_utf8_lossy(id.as_bytes())) {
        Some(id) if id == NO_POSITION => None,
        Some(id) if !id.is_empty() => {
            Some(id.parse().map_err(|_| invalid(format_args!("the Last-Event-ID `{}` is not a seq", excerpt(&id))))?)
        }
        _ => input.query.number(Param::AfterNumber)?,
    };
    // It keeps its connection, as a socket does.
    let place = session.tenant.load.sockets.take(1)?;
    let (first, rest) = subscribe(session, watch).await?;
    let events = interruptible(&session.server, &session.grant, place, stream::iter([Ok(first)]).chain(rest));
    Ok(streamed("text/event-stream", events.map(|event| Ok(server_sent(event)))))
}

fn server_sent(event: Result<Event>) -> Vec<u8> {
    let id = match &event {
        Ok(Event::Snapshot { .. }) => Some(NO_POSITION.into()),
        event => event.as_ref().ok().and_then(Event::position).map(|seq| seq.to_string()),
    };
    let mut text = id.map_or_else(Vec::new, |id: String| format!("id: {id}\n").into());
    text.extend(b"data: ");
    serde_json::to_writer(&mut text, &Outcome::event(event)).expect("JSON values are checked");
    text.extend(b"\n\n");
    text
}
