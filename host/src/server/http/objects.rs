//! The routes of objects and transactions.

use super::body::text;
use super::input::Input;
use super::query::Param;
use super::reply::{self, Response};
use crate::api::Replies;
use crate::api::limits;
use crate::server::open::{self, Open};
use crate::server::session::Session;
use crate::server::step::{Outcome, Step};
use crate::server::tokens::unguessable;
use crate::server::wire::{Calls, JsonCall, check_key, parse_json};
use crate::{Args, Call, Result};
use serde::Deserialize;
use std::sync::Arc;

pub(super) async fn call(session: &Session, mut input: Input<'_>) -> Result<Response> {
    let (explain, key) = (input.query.flag(Param::Explain)?, input.idempotency_key()?);
    check_key(key, input.turn.is_some(), explain)?;
    let body = input.read(&session.grant, &session.tenant.load, limits::BODY_BYTES).await?;
    let [ty, id, op] = input.parts;
    let call = Call::new(ty, id, op, Args::json(text(&body)?)).explain(explain);
    reply::json(&match input.turn {
        turn @ Some(_) => Box::pin(Step::Call(call).run(session, turn)).await?,
        None => Outcome::Result(run(session, &[call], key).await?),
    })
}

pub(super) async fn transact(session: &Session, mut input: Input<'_>) -> Result<Response> {
    #[derive(Deserialize)]
    #[serde(deny_unknown_fields, expecting = "an object with `calls`")]
    struct Body<'a> {
        #[serde(borrow)]
        calls: Vec<JsonCall<'a>>,
    }
    let (explain, key) = (input.query.flag(Param::Explain)?, input.idempotency_key()?);
    check_key(key, false, explain)?;
    let body = input.read(&session.grant, &session.tenant.load, limits::BODY_BYTES).await?;
    let body = text(&body)?;
    let body: Body = parse_json("the body", &body)?;
    let calls: Calls = body.calls.into_iter().map(|call| call.into_call(explain)).collect();
    reply::json(&Outcome::Results(run(session, &calls, key).await?))
}

async fn run(session: &Session, calls: &[Call<'_>], key: Option<&str>) -> Result<Replies> {
    session.space.settle(session.submit(calls, key).await).await
}

pub(super) async fn get(session: &Session, input: Input<'_>) -> Result<Response> {
    let [ty, id, _] = &input.parts;
    let fields = input.query.names(Param::Fields);
    reply::json(&Step::Get { ty, id, fields }.run(session, input.turn).await?)
}

pub(super) async fn entries(session: &Session, input: Input<'_>) -> Result<Response> {
    let [ty, id, field] = &input.parts;
    reply::json(&Step::Entries { ty, id, field, page: input.query.page()? }.run(session, input.turn).await?)
}

pub(super) async fn delete(session: &Session, input: Input<'_>) -> Result<Response> {
    let [ty, id, _] = &input.parts;
    reply::json(&Step::Delete { ty, id }.run(session, input.turn).await?)
}

pub(super) async fn list(session: &Session, input: Input<'_>) -> Result<Response> {
    let page = input.query.page()?;
    reply::json(&Outcome::Objects(session.admit(session.space.objects(&input.parts[0], &page)).await?))
}

pub(super) async fn begin(session: &Session, input: Input<'_>) -> Result<Response> {
    let id = unguessable()?;
    let (tenant, key) = (session.tenant.clone(), id.clone());
    Open::begin(
        session,
        input.query.flag(Param::ReadOnly)?,
        |open| _ = session.tenant.transactions.lock().insert(id.clone(), open.clone()),
        move || _ = tenant.transactions.lock().remove(&key),
    )?;
    reply::keyed("id", id)
}

/// The open transaction `id`. To another token it does not exist.
pub(super) fn find(session: &Session, id: &str) -> Result<Arc<Open>> {
    let open = session.tenant.transactions.lock().get(id).cloned();
    open.filter(|open| Arc::ptr_eq(&open.grant, &session.grant)).ok_or_else(open::unknown)
}

pub(super) async fn commit(session: &Session, input: Input<'_>) -> Result<Response> {
    find(session, &input.parts[0])?.turn(session)?.commit().await?;
    reply::json(&Outcome::Done)
}

pub(super) async fn abort(session: &Session, input: Input<'_>) -> Result<Response> {
    find(session, &input.parts[0])?.abort().await?;
    reply::json(&Outcome::Done)
}
