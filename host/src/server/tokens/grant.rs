//! One token's rights.
//!
//! The server checks the spaces, and the rights to administer and to hold locks. The library checks the scopes and the
//! right to deploy, so that they also hold for calls between objects and for timers.

use super::Digest;
use crate::api::{check_name, matches};
use crate::server::latch::Latch;
use crate::server::session::DEFAULT_SPACE;
use crate::server::wire::invalid;
use crate::{Caller, ErrorCode, Result, Scope, Space};
use serde::{Deserialize, Serialize};
use std::sync::Arc;

pub(super) const NEEDS_TOKEN: &str = "this server needs a token: send `Authorization: Bearer TOKEN`";

/// As clients write them. This is also part of the stored format.
#[derive(Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(in crate::server) struct Rights {
    pub name: String,
    #[serde(default)]
    pub admin: bool,
    #[serde(default)]
    pub deploy: bool,
    /// Whether it may open transactions that lock. It is left out when true, so that 0.1.0 can read such a token.
    #[serde(default = "granted", skip_serializing_if = "is_granted")]
    locks: bool,
    /// Names, where a `*` at the end matches any rest.
    #[serde(default = "default_space")]
    spaces: Vec<String>,
    #[serde(default = "every_object")]
    scopes: Vec<Scope>,
}

fn granted() -> bool {
    true
}

fn is_granted(right: &bool) -> bool {
    *right
}

fn default_space() -> Vec<String> {
    vec![DEFAULT_SPACE.into()]
}

fn every_object() -> Vec<Scope> {
    vec![Scope::default()]
}

impl Rights {
    /// Refuses names and patterns that could never match, and a restriction that the token could lift.
    pub(super) fn check(&self) -> Result<()> {
        check_name("token", &self.name)?;
        if self.admin && !self.locks {
            return Err(invalid("a token with `admin` must have `locks`, since it can create a token with any rights"));
        }
        let spaces = self.spaces.iter().map(|space| ("space", space));
        let types = self.scopes.iter().map(|scope| ("type", &scope.ty));
        let mut patterns = spaces.chain(types).filter(|(_, pattern)| *pattern != "*");
        patterns.try_for_each(|(kind, pattern)| check_name(kind, pattern.strip_suffix('*').unwrap_or(pattern)))
    }
}

/// A token that is in force, or the anonymous access to a server without tokens.
pub(in crate::server) struct Grant {
    pub rights: Rights,
    /// `None` for anonymous access.
    pub digest: Option<Digest>,
    pub revoked: Latch,
    pub(super) caller: Arc<Caller>,
}

impl Grant {
    pub(super) fn stored(rights: Rights, digest: Digest) -> Arc<Grant> {
        Grant::new(rights, Some(digest), true)
    }

    /// Every right, for as long as the server has these options.
    pub(super) fn unlimited(name: &str, digest: Option<Digest>) -> Arc<Grant> {
        let rights = Rights {
            name: name.into(),
            admin: true,
            deploy: true,
            locks: true,
            spaces: vec!["*".into()],
            scopes: every_object(),
        };
        Grant::new(rights, digest, false)
    }

    fn new(rights: Rights, digest: Option<Digest>, revocable: bool) -> Arc<Grant> {
        let mut caller = Caller::new(&rights.name, rights.scopes.clone());
        (caller.deploy, caller.revocable) = (rights.deploy, revocable);
        Arc::new(Grant { rights, digest, revoked: Latch::default(), caller: caller.into() })
    }

    pub fn name(&self) -> &str {
        &self.rights.name
    }

    pub fn reaches(&self, space: &str) -> bool {
        self.rights.spaces.iter().any(|pattern| matches(pattern, space))
    }

    pub fn restrict(&self, space: Space) -> Space {
        if self.digest.is_some() { space.with_caller(self.caller.clone()) } else { space }
    }

    pub fn require(&self, has_right: bool, to: impl std::fmt::Display) -> Result<()> {
        match has_right {
            true => Ok(()),
            false => Err(ErrorCode::Forbidden.error(format_args!("token `{}` may not {to}", self.name()))),
        }
    }

    /// Fails unless it may open a transaction that keeps locks between requests.
    pub fn require_locks(&self) -> Result<()> {
        self.require(
            self.rights.locks,
            "open a transaction that takes locks, since it lacks the right `locks`: \
             open a read-only one (`read_only`), or write with a single call or `transact`",
        )
    }

    pub fn check(&self) -> Result<()> {
        match (self.revoked.is_set(), self.digest) {
            (false, _) => Ok(()),
            (true, Some(_)) => Err(ErrorCode::Unauthorized.error("the token was revoked")),
            (true, None) => Err(ErrorCode::Unauthorized.error(NEEDS_TOKEN)),
        }
    }
}
