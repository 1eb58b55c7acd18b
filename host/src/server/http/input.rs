//! What a handler gets of a request.

use super::Peer;
use super::query::Query;
use crate::Result;
use crate::server::load::Quotas;
use crate::server::open::Turn;
use crate::server::session::ServerState;
use crate::server::tokens::Grant;
use crate::server::wire::{excerpt, invalid};
use bytes::Bytes;
use hyper::body::{Body, Incoming};
use std::borrow::Cow;
use std::sync::Arc;

/// The variable parts of a path after its space, decoded. Those that the route lacks are empty.
pub(super) type Parts<'a> = [Cow<'a, str>; 3];

pub(in crate::server) struct Input<'a> {
    pub peer: &'a Peer,
    pub head: &'a hyper::http::request::Parts,
    pub(super) parts: Parts<'a>,
    pub(super) query: Query<'a>,
    pub(super) body: &'a mut Incoming,
    /// The request's place in the transaction that `?txn=` names.
    pub(super) turn: Option<Turn>,
}

impl<'a> Input<'a> {
    pub(super) fn server(&self) -> &'a Arc<ServerState> {
        &self.peer.server
    }

    /// Reads the whole body. A large one counts against `load` until it is dropped.
    pub(super) async fn read(&mut self, grant: &Grant, load: &Quotas, limit: usize) -> Result<Bytes> {
        if self.body.is_end_stream() {
            return Ok(Bytes::new());
        }
        let patience = self.server().options.client_timeout;
        let bytes = super::body::read(self.body, load, limit, patience).await?;
        // A client must not outlast its token by sending slowly.
        grant.check()?;
        Ok(bytes)
    }

    pub(super) fn idempotency_key(&self) -> Result<Option<&'a str>> {
        const NAME: hyper::header::HeaderName = hyper::header::HeaderName::from_static("idempotency-key");
        let key = self.head.headers.get(NAME).map(|key| str::from_utf8(key.as_bytes()));
        key.transpose().map_err(|_| invalid("the Idempotency-Key is not UTF-8"))
    }
}

/// Percent-decodes a part of a URL. A stray `%` is refused, so that each id has one meaning.
pub(super) fn decode(part: &str) -> Result<Cow<'_, str>> {
    if !part.as_bytes().contains(&b'%') {
        return Ok(part.into());
    }
    let is_escape = |rest: &str| rest.as_bytes().get(..2).is_some_and(|hex| hex.iter().all(u8::is_ascii_hexdigit));
    if !part.split('%').skip(1).all(is_escape) {
        return Err(invalid(format_args!("`{}` has bad percent-encoding: write a % as %25", excerpt(part))));
    }
    (percent_encoding::percent_decode_str(part).decode_utf8())
        .map_err(|_| invalid(format_args!("`{}` is not UTF-8 once it is percent-decoded", excerpt(part))))
}
