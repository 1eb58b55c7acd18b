//! Who may do what. A token is a random secret; only its SHA-256 digest is stored, with its rights.
//!
//! The server checks the spaces and the right to administer. The library checks the scopes and the right to deploy, so
//! that they also hold for calls between objects and for timers.

use super::latch::Latch;
use super::wire::invalid;
use crate::api::check_name;
use crate::{Caller, ErrorCode, Result, Runtime, Scope, Space, limits};
use arc_swap::ArcSwap;
use base64::prelude::{BASE64_URL_SAFE_NO_PAD, Engine};
use serde::{Deserialize, Serialize};
use sha2::Sha256;
use std::collections::HashMap;
use std::sync::Arc;

const SETTING: &str = "token/";
/// The name of the token that the server's options give.
const ADMIN: &str = "admin";

pub(super) type Digest = [u8; 32];

pub(super) fn digest(secret: &str) -> Digest {
    <Sha256 as sha2::Digest>::digest(secret).into()
}

/// 192 random bits as text that is safe in a URL.
pub(super) fn unguessable() -> Result<String> {
    let mut bytes = [0; 24];
    getrandom::fill(&mut bytes)
        .map_err(|error| ErrorCode::Overloaded.error(format_args!("the system gives no random numbers: {error}")))?;
    Ok(BASE64_URL_SAFE_NO_PAD.encode(bytes))
}

/// A secret for a new token. The prefix lets scanners recognise one that has leaked.
pub(crate) fn new_secret() -> Result<String> {
    Ok(format!("cmt_{}", unguessable()?))
}

#[derive(Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Rights {
    pub name: String,
    #[serde(default)]
    pub admin: bool,
    #[serde(default)]
    pub deploy: bool,
    /// Names, where a `*` at the end matches any rest.
    #[serde(default = "default_space")]
    spaces: Vec<String>,
    #[serde(default = "every_object")]
    scopes: Vec<Scope>,
}

fn default_space() -> Vec<String> {
    vec![super::session::DEFAULT_SPACE.into()]
}

fn every_object() -> Vec<Scope> {
    vec![Scope::default()]
}

#[derive(Serialize, Deserialize)]
struct Stored {
    sha256: Digest,
    rights: Rights,
}

/// A token that is in force, or the anonymous access to a server without tokens.
pub(super) struct Grant {
    pub rights: Rights,
    /// `None` for anonymous access.
    pub digest: Option<Digest>,
    pub revoked: Latch,
    caller: Arc<Caller>,
}

impl Grant {
    fn new(rights: Rights, digest: Option<Digest>) -> Arc<Grant> {
        let caller = Caller { name: rights.name.clone(), deploy: rights.deploy, scopes: rights.scopes.clone() };
        Arc::new(Grant { rights, digest, revoked: Latch::default(), caller: caller.into() })
    }

    fn unlimited(name: &str, digest: Option<Digest>) -> Arc<Grant> {
        let rights =
            Rights { name: name.into(), admin: true, deploy: true, spaces: vec!["*".into()], scopes: every_object() };
        Grant::new(rights, digest)
    }

    pub fn name(&self) -> &str {
        &self.rights.name
    }

    pub fn reaches(&self, space: &str) -> bool {
        let matches = |pattern: &String| pattern.strip_suffix('*').map_or(pattern == space, |s| space.starts_with(s));
        self.rights.spaces.iter().any(matches)
    }

    pub fn restrict(&self, space: Space) -> Space {
        if self.digest.is_some() { space.with_caller(self.caller.clone()) } else { space }
    }

    pub fn require(&self, has_right: bool, to: &str) -> Result<()> {
        match has_right {
            true => Ok(()),
            false => Err(ErrorCode::Forbidden.error(format_args!("token `{}` may not {to}", self.name()))),
        }
    }

    pub fn check(&self) -> Result<()> {
        match (self.revoked.is_set(), self.digest) {
            (false, _) => Ok(()),
            (true, Some(_)) => Err(ErrorCode::Unauthorized.error("the token was revoked")),
            (true, None) => Err(ErrorCode::Unauthorized.error(NEEDS_TOKEN)),
        }
    }
}

const NEEDS_TOKEN: &str = "this server needs a token: send `Authorization: Bearer TOKEN`";

pub(super) struct Tokens {
    runtime: Runtime,
    /// Revoked for good as soon as there is a token.
    anonymous: Arc<Grant>,
    configured: Option<Arc<Grant>>,
    grants: ArcSwap<HashMap<Digest, Arc<Grant>>>,
    changing: tokio::sync::Mutex<()>,
}

impl Tokens {
    pub async fn load(runtime: &Runtime, admin_token: Option<&str>) -> Result<Tokens> {
        let unfit =
            |secret: &str| secret.len() < limits::MIN_TOKEN_BYTES || !secret.bytes().all(|b| b.is_ascii_graphic());
        if admin_token.is_some_and(unfit) {
            return Err(invalid(format_args!(
                "the admin token must be at least {} characters of ASCII, without spaces",
                limits::MIN_TOKEN_BYTES
            )));
        }
        let tokens = Tokens {
            runtime: runtime.clone(),
            anonymous: Grant::unlimited("", None),
            configured: admin_token.map(|secret| Grant::unlimited(ADMIN, Some(digest(secret)))),
            grants: ArcSwap::default(),
            changing: tokio::sync::Mutex::default(),
        };
        tokens.reload().await?;
        Ok(tokens)
    }

    /// Puts the stored tokens in force, and revokes those that are gone.
    pub async fn reload(&self) -> Result<()> {
        let _changing = self.changing.lock().await;
        let old = self.grants.load_full();
        let mut grants: HashMap<_, _> =
            self.configured.iter().filter_map(|grant| Some((grant.digest?, grant.clone()))).collect();
        for (key, value) in self.runtime.settings(SETTING).await? {
            let Stored { sha256, rights } = serde_json::from_slice(&value).map_err(|error| {
                ErrorCode::StorageFailed.error(format_args!("cannot read the stored {key}: {error}"))
            })?;
            let grant = || old.get(&sha256).cloned().unwrap_or_else(|| Grant::new(rights, Some(sha256)));
            grants.entry(sha256).or_insert_with(grant);
        }
        self.install(grants);
        Ok(())
    }

    fn install(&self, grants: HashMap<Digest, Arc<Grant>>) {
        let grants = Arc::new(grants);
        let old = self.grants.swap(grants.clone());
        old.iter().filter(|(digest, _)| !grants.contains_key(*digest)).for_each(|(_, grant)| grant.revoked.set());
        if !grants.is_empty() {
            self.anonymous.revoked.set();
        }
    }

    pub fn are_required(&self) -> bool {
        self.anonymous.revoked.is_set()
    }

    /// The grant for a request that showed the token with this digest, or none.
    pub fn authenticate(&self, digest: Option<Digest>) -> Result<Arc<Grant>> {
        match digest {
            _ if !self.are_required() => Ok(self.anonymous.clone()),
            None => Err(ErrorCode::Unauthorized.error(NEEDS_TOKEN)),
            Some(digest) => (self.grants.load().get(&digest).cloned())
                .ok_or_else(|| ErrorCode::Unauthorized.error("the token is unknown or was revoked")),
        }
    }

    pub fn list(&self) -> Vec<Rights> {
        let mut tokens: Vec<_> = self.grants.load().values().map(|grant| grant.rights.clone()).collect();
        tokens.sort_by(|a, b| a.name.cmp(&b.name));
        tokens
    }

    /// Stores a new token and returns its secret. It must run to its end, or store and memory would differ.
    pub async fn create(&self, rights: Rights) -> Result<String> {
        let name = &rights.name;
        check_name("token", name)?;
        let spaces = rights.spaces.iter().map(|space| ("space", space));
        for (kind, pattern) in spaces.chain(rights.scopes.iter().map(|scope| ("type", &scope.ty))) {
            if pattern != "*" {
                check_name(kind, pattern.strip_suffix('*').unwrap_or(pattern))?;
            }
        }
        let _changing = self.changing.lock().await;
        let mut grants = HashMap::clone(&self.grants.load());
        if grants.values().any(|grant| grant.name() == name) {
            return Err(invalid(format_args!(
                "a token named `{name}` exists: revoke it first, or choose another name"
            )));
        }
        if grants.is_empty() && !rights.admin {
            return Err(invalid("the first token must have `admin`, since from then on every request needs a token"));
        }
        if grants.len() >= limits::TOKENS {
            return Err(ErrorCode::LimitExceeded.error(format_args!("a server has at most {} tokens", limits::TOKENS)));
        }
        let secret = new_secret()?;
        let stored = Stored { sha256: digest(&secret), rights: rights.clone() };
        let value = serde_json::to_vec(&stored).map_err(invalid)?;
        self.runtime.put_setting(&format!("{SETTING}{name}"), Some(&value)).await?;
        grants.insert(stored.sha256, Grant::new(stored.rights, Some(stored.sha256)));
        self.install(grants);
        Ok(secret)
    }

    /// Revokes a stored token. It must run to its end, as `create` must.
    pub async fn revoke(&self, name: &str) -> Result<()> {
        let _changing = self.changing.lock().await;
        let mut grants = HashMap::clone(&self.grants.load());
        let configured = self.configured.as_ref().and_then(|grant| grant.digest);
        let before = grants.len();
        grants.retain(|digest, grant| grant.name() != name || Some(*digest) == configured);
        if grants.len() == before {
            return Err(match configured {
                Some(_) if name == ADMIN => invalid("token `admin` comes from the server's flags: change it there"),
                _ => ErrorCode::NotFound.error(format_args!("no token is named `{}`", super::wire::excerpt(name))),
            });
        }
        if !grants.values().any(|grant| grant.rights.admin) {
            return Err(invalid(format_args!("`{name}` is the last admin token: create another first")));
        }
        self.runtime.put_setting(&format!("{SETTING}{name}"), None).await?;
        self.install(grants);
        Ok(())
    }
}
