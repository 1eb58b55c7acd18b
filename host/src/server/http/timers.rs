//! The routes by which an operator cancels or retries a timer. The library checks the token's rights.
//!
//! A timer's name is any text, even none, so it goes in the query and not in the path.

use super::input::Input;
use super::query::Param;
use super::reply::{self, Response};
use crate::Result;
use crate::server::session::Session;
use crate::server::step::Outcome;

pub(super) async fn cancel(session: &Session, input: Input<'_>) -> Result<Response> {
    let ([ty, id, _], name) = (&input.parts, input.query.required(Param::TimerName)?);
    session.admit(session.space.cancel_timer(ty, id, name)).await?;
    reply::json(&Outcome::Done)
}

pub(super) async fn retry(session: &Session, input: Input<'_>) -> Result<Response> {
    let ([ty, id, _], name) = (&input.parts, input.query.required(Param::TimerName)?);
    session.admit(session.space.retry_timer(ty, id, name)).await?;
    reply::json(&Outcome::Done)
}
