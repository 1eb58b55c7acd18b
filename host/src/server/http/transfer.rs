//! The routes that move data in bulk: backups, exports and imports.

use super::input::Input;
use super::query::Param;
use super::reply::{self, Response};
use super::streams::{interruptible, streamed};
use crate::api::limits;
use crate::server::session::Session;
use crate::server::tokens::Grant;
use crate::server::wire::invalid;
use crate::{ErrorCode, Result};
use futures_util::stream::{self, StreamExt};
use http_body_util::BodyExt;
use hyper::body::Body;
use std::sync::Arc;
use tokio::time::timeout;

pub(super) async fn backup(grant: &Arc<Grant>, input: Input<'_>) -> Result<Response> {
    grant.require(grant.rights.admin, "make backups")?;
    let server = input.server();
    server.tokens.confirm(grant).await?;
    let place = server.spaceless.exports.take(1)?;
    let pieces = stream::try_unfold(server.runtime.backup().await?, |mut backup| async {
        Ok(backup.next().await?.map(|bytes| (bytes, backup)))
    });
    tracing::info!(by = grant.name(), "started a backup");
    Ok(streamed("application/octet-stream", interruptible(server, grant, place, pieces).inspect(note_failure)))
}

pub(super) async fn export(session: &Session, input: Input<'_>) -> Result<Response> {
    let types = match input.query.names(Param::Types) {
        Some(names) if names.is_empty() => return Err(invalid("`types` names no type: leave it out to export all")),
        names => names.unwrap_or_default(),
    };
    let place = session.tenant.load.exports.take(1)?;
    let pieces = stream::try_unfold(session.space.export(&types).await?, |mut export| async {
        Ok(export.next().await?.map(|lines| (lines, export)))
    });
    let pieces = interruptible(&session.server, &session.grant, place, pieces);
    Ok(streamed("application/jsonl", pieces.inspect(note_failure)))
}

/// The client sees only a reply that is cut off.
fn note_failure(piece: &Result<Vec<u8>>) {
    if let Err(error) = piece {
        tracing::warn!(error = error.message(), "a backup or an export was cut off");
    }
}

pub(super) async fn import(session: &Session, input: Input<'_>) -> Result<Response> {
    session.space.check_import()?;
    let _place = session.tenant.load.imports.take(1)?;
    let (patience, mut text) = (session.server.options.client_timeout, Vec::new());
    loop {
        if text.len() as u64 + input.body.size_hint().lower() > limits::IMPORT_BYTES as u64 {
            let most = limits::IMPORT_BYTES;
            return Err(ErrorCode::TooLarge.error(format_args!("an import may have at most {most} bytes")));
        }
        let frame = timeout(patience, input.body.frame()).await;
        // Also before the body's end, which a client can hold back.
        session.grant.check()?;
        match frame.map_err(|_| invalid(format_args!("nothing of the body arrived for {patience:?}")))? {
            Some(Ok(frame)) => text.extend_from_slice(frame.data_ref().map_or(&[], |chunk| chunk)),
            Some(Err(error)) => return Err(super::body::unreadable(error)),
            None => break,
        }
    }
    reply::json(&session.space.import(text).await?)
}
