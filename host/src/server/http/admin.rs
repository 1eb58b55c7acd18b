//! The routes of the whole server: spaces, tokens, metrics and health.

use super::body::text;
use super::input::Input;
use super::reply::{self, Response};
use crate::api::limits;
use crate::server::session::DEFAULT_SPACE;
use crate::server::step::Outcome;
use crate::server::tokens::{Grant, Rights};
use crate::server::wire::parse_json;
use crate::{ErrorCode, Result};
use hyper::header::HeaderValue;
use std::collections::BTreeSet;
use std::sync::Arc;

pub(super) async fn health(_: Input<'_>) -> Result<Response> {
    reply::keyed("status", "ok")
}

pub(super) async fn spaces(grant: &Grant, input: Input<'_>) -> Result<Response> {
    let names = input.server().runtime.spaces().await?.into_iter().chain([DEFAULT_SPACE.into()]);
    reply::keyed("spaces", names.filter(|name| grant.reaches(name)).collect::<BTreeSet<_>>())
}

pub(super) async fn metrics(grant: &Grant, input: Input<'_>) -> Result<Response> {
    let media_type = HeaderValue::from_static("application/openmetrics-text; version=1.0.0; charset=utf-8");
    Ok(reply::bytes(media_type, crate::server::metrics::render(input.server(), grant)))
}

fn require_admin(grant: &Grant) -> Result<()> {
    grant.require(grant.rights.admin, "manage tokens")
}

pub(super) async fn tokens(grant: &Grant, input: Input<'_>) -> Result<Response> {
    require_admin(grant)?;
    let tokens = &input.server().tokens;
    tokens.confirm(grant).await?;
    reply::keyed("tokens", tokens.list())
}

pub(super) async fn create_token(grant: &Arc<Grant>, mut input: Input<'_>) -> Result<Response> {
    #[derive(serde::Serialize)]
    struct Created {
        #[serde(flatten)]
        rights: Rights,
        token: String,
    }
    require_admin(grant)?;
    let (server, by) = (input.server().clone(), grant.clone());
    let body = input.read(grant, &server.spaceless, limits::TOKEN_BYTES).await?;
    let rights: Rights = parse_json("the token's rights", &text(&body)?)?;
    let create = async move {
        let token = server.tokens.create(&by, &rights).await?;
        tracing::info!(name = rights.name, by = by.name(), "created a token");
        super::nodes::spread_settings(&server).await?;
        Ok(Created { rights, token })
    };
    reply::json(&to_the_end(create).await?)
}

pub(super) async fn revoke_token(grant: &Arc<Grant>, input: Input<'_>) -> Result<Response> {
    require_admin(grant)?;
    let (server, name, by) = (input.server().clone(), input.parts[0].to_string(), grant.clone());
    let revoke = async move {
        server.tokens.revoke(&by, &name).await?;
        tracing::info!(name, by = by.name(), "revoked a token");
        super::nodes::spread_settings(&server).await?;
        Ok(Outcome::Done)
    };
    reply::json(&to_the_end(revoke).await?)
}

/// Finishes `work` even if the client goes away.
async fn to_the_end<T: Send + 'static>(work: impl Future<Output = Result<T>> + Send + 'static) -> Result<T> {
    tokio::spawn(work).await.map_err(|error| ErrorCode::StorageFailed.error(error))?
}
