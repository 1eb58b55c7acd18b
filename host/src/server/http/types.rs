//! The routes of types.

use super::input::Input;
use super::query::Param;
use super::reply::{self, Response};
use crate::api::limits;
use crate::server::load::Quotas;
use crate::server::session::Session;
use crate::server::step::Outcome;
use crate::server::tokens::Grant;
use crate::{DeployOptions, Result};
use bytes::Bytes;
use std::sync::Arc;

struct Upload {
    module: Bytes,
    force: bool,
    dry_run: bool,
}

async fn upload(grant: &Grant, load: &Quotas, input: &mut Input<'_>) -> Result<Upload> {
    grant.require(grant.rights.deploy, "deploy")?;
    crate::api::check_name("type", &input.parts[0])?;
    let (force, dry_run) = (input.query.flag(Param::Force)?, input.query.flag(Param::DryRun)?);
    Ok(Upload { module: input.read(grant, load, limits::MODULE_BYTES).await?, force, dry_run })
}

async fn install(session: &Session, ty: &str, upload: &Upload) -> Result<Response> {
    let _place = session.tenant.load.deploys.take(1)?;
    let _stay = session.server.cluster.as_ref().map(|cluster| cluster.keep(session.space.name()));
    let options = DeployOptions::default().force(upload.force).dry_run(upload.dry_run);
    let deployed = session.space.deploy_with(ty, &upload.module, &options).await?;
    if !upload.dry_run {
        tracing::info!(space = session.space.name(), r#type = ty, by = session.grant.name(), "deployed a type");
    }
    reply::json(&deployed)
}

pub(super) async fn deploy(session: &Session, mut input: Input<'_>) -> Result<Response> {
    let upload = upload(&session.grant, &session.tenant.load, &mut input).await?;
    install(session, &input.parts[0], &upload).await
}

/// Deploys into a space that does not exist. A dry run, or a module that the scan refuses, does not create it.
pub(super) async fn deploy_first(grant: &Arc<Grant>, space: &str, mut input: Input<'_>) -> Result<Response> {
    let server = input.server();
    let upload = upload(grant, &server.spaceless, &mut input).await?;
    let place = server.spaceless.deploys.take(1)?;
    let description = server.runtime.try_module(upload.module.to_vec()).await?;
    drop(place);
    if upload.dry_run {
        return reply::json(&crate::Deployed { description, changes: Vec::new() });
    }
    // From before it exists: the new space may be one too many for this node, and nothing else uses it.
    let _stay = server.cluster.as_ref().map(|cluster| cluster.keep(space));
    let session = server.resolve(space, grant, true).await?.ok_or_else(|| super::no_space(space))?;
    install(&session, &input.parts[0], &upload).await
}

pub(super) async fn describe(session: &Session, input: Input<'_>) -> Result<Response> {
    reply::json(&session.space.describe(&input.parts[0]).await?)
}

pub(super) async fn remove(session: &Session, input: Input<'_>) -> Result<Response> {
    let ty = &*input.parts[0];
    let _place = session.tenant.load.deploys.take(1)?;
    session.space.remove_type(ty).await?;
    tracing::info!(space = session.space.name(), r#type = ty, by = session.grant.name(), "removed a type");
    reply::json(&Outcome::Done)
}

pub(super) async fn list(session: &Session, _: Input<'_>) -> Result<Response> {
    let types = session.space.types();
    session.space.confirm().await?;
    reply::keyed("types", types)
}
