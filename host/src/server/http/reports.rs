//! The routes that look inside a space. The library leaves out what the token may not read.

use super::input::Input;
use super::query::Param;
use super::reply::{self, Response};
use crate::Result;
use crate::api::limits;
use crate::server::session::Session;

fn limit(input: &Input<'_>) -> Result<usize> {
    Ok(input.query.number(Param::Limit)?.unwrap_or(limits::REPORT_ITEMS))
}

pub(super) async fn log(session: &Session, input: Input<'_>) -> Result<Response> {
    let records = session.space.log(input.query.number(Param::AfterNumber)?, limit(&input)?);
    reply::keyed("records", session.admit(records).await?)
}

pub(super) async fn locks(session: &Session, _: Input<'_>) -> Result<Response> {
    reply::keyed("objects", session.space.locks())
}

pub(super) async fn contention(session: &Session, _: Input<'_>) -> Result<Response> {
    reply::keyed("contention", session.space.contention())
}

pub(super) async fn timers(session: &Session, input: Input<'_>) -> Result<Response> {
    reply::keyed("timers", session.admit(session.space.timers(limit(&input)?)).await?)
}

pub(super) async fn guest_logs(session: &Session, input: Input<'_>) -> Result<Response> {
    reply::keyed("lines", session.space.guest_logs(input.query.number(Param::AfterNumber)?.unwrap_or(0)))
}
