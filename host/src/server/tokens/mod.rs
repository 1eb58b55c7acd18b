//! The tokens in force. A token is a random secret; only its SHA-256 digest is stored, with its rights.
//!
//! The nodes of a cluster change tokens without a common lock. Each token has a key of its own, `token/NAME/DIGEST`, so no
//! write replaces another. A node writes, then reads all tokens, and takes its write back if a name is there twice or no
//! admin is left. Of two writes that clash, the later one's node sees both, so they never both stand.

mod grant;
mod secret;

pub(super) use grant::{Grant, Rights};
pub(crate) use secret::new_secret;
pub(super) use secret::{Digest, digest, unguessable};

use super::wire::{excerpt, invalid};
use crate::api::limits;
use crate::{ErrorCode, Result, Runtime};
use arc_swap::ArcSwap;
use base64::prelude::{BASE64_URL_SAFE_NO_PAD, Engine};
use serde::{Deserialize, Serialize};
use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;
use std::time::Duration;
use tokio::sync::{Mutex, MutexGuard};

const SETTING: &str = "token/";
/// The name of the token that the server's options give.
const ADMIN: &str = "admin";
/// How often a node tries to create a token whose name another node wants too.
const ATTEMPTS: usize = 16;

#[derive(Serialize, Deserialize)]
struct Stored {
    sha256: Digest,
    rights: Rights,
}

/// The stored tokens, by key.
type Stock = BTreeMap<String, Arc<Grant>>;

pub(super) struct Tokens {
    runtime: Runtime,
    /// Whether other nodes change the stored tokens too.
    is_shared: bool,
    /// Revoked for good as soon as there is a token.
    anonymous: Arc<Grant>,
    configured: Option<Arc<Grant>>,
    /// The stock and the configured token.
    grants: ArcSwap<HashMap<Digest, Arc<Grant>>>,
    stock: Mutex<Stock>,
}

impl Tokens {
    pub async fn load(runtime: &Runtime, admin_token: Option<&str>) -> Result<Tokens> {
        let tokens = Tokens {
            runtime: runtime.clone(),
            is_shared: runtime.postgres().is_some(),
            anonymous: Grant::unlimited("", None),
            configured: admin_token.map(|secret| Grant::unlimited(ADMIN, Some(digest(secret)))),
            grants: ArcSwap::default(),
            stock: Mutex::default(),
        };
        tokens.reload().await?;
        Ok(tokens)
    }

    /// Puts the stored tokens in force, and revokes those that are gone.
    pub async fn reload(&self) -> Result<()> {
        self.read(&mut *self.stock.lock().await).await
    }

    pub fn are_required(&self) -> bool {
        self.anonymous.revoked.is_set()
    }

    /// The grant for a request that showed the token with this digest, or none.
    pub fn authenticate(&self, digest: Option<Digest>) -> Result<Arc<Grant>> {
        match digest {
            _ if !self.are_required() => Ok(self.anonymous.clone()),
            None => Err(ErrorCode::Unauthorized.error(grant::NEEDS_TOKEN)),
            Some(digest) => (self.grants.load().get(&digest).cloned())
                .ok_or_else(|| ErrorCode::Unauthorized.error("the token is unknown or was revoked")),
        }
    }

    /// Fails if `grant` has been revoked, even if this node was cut off then and has not heard of it.
    pub async fn confirm(&self, grant: &Grant) -> Result<()> {
        self.lock_for(grant).await.map(drop)
    }

    pub fn list(&self) -> Vec<Rights> {
        let mut tokens: Vec<_> = self.grants.load().values().map(|grant| grant.rights.clone()).collect();
        tokens.sort_by(|a, b| a.name.cmp(&b.name));
        tokens
    }

    /// Stores a new token and returns its secret. It must run to its end, or store and memory would differ.
    pub async fn create(&self, by: &Grant, rights: &Rights) -> Result<String> {
        rights.check()?;
        let (name, mut stock) = (&rights.name, self.lock_for(by).await?);
        match self.count(|_| true) {
            0 if !rights.admin => {
                return Err(invalid(
                    "the first token must have `admin`, since from then on every request needs a token",
                ));
            }
            limits::TOKENS.. => {
                return Err(ErrorCode::TooLarge.error(format_args!("there may be at most {} tokens", limits::TOKENS)));
            }
            _ => {}
        }
        let namesakes = || self.count(|grant| grant.name() == name);
        for _ in 0..ATTEMPTS {
            if namesakes() > 0 {
                return Err(invalid(format_args!(
                    "a token named `{name}` exists: revoke it first, or choose another name"
                )));
            }
            let secret = new_secret()?;
            let digest = digest(&secret);
            let key = format!("{SETTING}{name}/{}", BASE64_URL_SAFE_NO_PAD.encode(digest));
            self.write(&mut stock, &key, Some(&Grant::stored(rights.clone(), digest))).await?;
            if namesakes() == 1 {
                return Ok(secret);
            }
            // The other node may step back too, so both try again after a random pause.
            self.write(&mut stock, &key, None).await?;
            tokio::time::sleep(Duration::from_millis(digest[0].into())).await;
            self.read(&mut stock).await?;
        }
        Err(ErrorCode::Overloaded.error(format_args!("other nodes keep creating and revoking a token named `{name}`")))
    }

    /// Revokes a stored token. It must run to its end, as `create` must.
    pub async fn revoke(&self, by: &Grant, name: &str) -> Result<()> {
        let mut stock = self.lock_for(by).await?;
        let named = stock.iter().filter(|(_, grant)| grant.name() == name);
        let named: Vec<_> = named.map(|(key, grant)| (key.clone(), grant.clone())).collect();
        if named.is_empty() {
            return Err(match self.configured {
                Some(_) if name == ADMIN => invalid("token `admin` comes from the server's flags: change it there"),
                _ => ErrorCode::NotFound.error(format_args!("no token is named `{}`", excerpt(name))),
            });
        }
        let leaves_an_admin =
            || self.configured.is_some() || self.count(|grant| grant.rights.admin && grant.name() != name) > 0;
        if leaves_an_admin() {
            for (key, _) in &named {
                self.write(&mut stock, key, None).await?;
            }
            if leaves_an_admin() {
                return Ok(());
            }
            for (key, grant) in &named {
                self.write(&mut stock, key, Some(grant)).await?;
            }
        }
        Err(invalid(format_args!("`{name}` is the last admin token: create another first")))
    }

    fn count(&self, is_counted: impl Fn(&Grant) -> bool) -> usize {
        self.grants.load().values().filter(|grant| is_counted(grant)).count()
    }

    /// The stock as it is now, if `grant` is still in force.
    async fn lock_for(&self, grant: &Grant) -> Result<MutexGuard<'_, Stock>> {
        let mut stock = self.stock.lock().await;
        if self.is_shared {
            self.read(&mut stock).await?;
        }
        grant.check().map(|()| stock)
    }

    async fn read(&self, stock: &mut Stock) -> Result<()> {
        let parse = |(key, value): (String, Vec<u8>)| match stock.get(&key) {
            Some(known) => Ok((key, known.clone())),
            None => match serde_json::from_slice(&value) {
                Ok(Stored { sha256, rights }) => Ok((key, Grant::stored(rights, sha256))),
                Err(error) => Err(crate::api::damaged(format_args!("cannot read {key}: {error}"))),
            },
        };
        *stock = self.runtime.settings(SETTING).await?.into_iter().map(parse).collect::<Result<_>>()?;
        self.install(stock);
        Ok(())
    }

    /// Stores or removes a token, and then puts all that is stored in force.
    async fn write(&self, stock: &mut Stock, key: &str, grant: Option<&Arc<Grant>>) -> Result<()> {
        let stored = grant.and_then(|grant| Some(Stored { sha256: grant.digest?, rights: grant.rights.clone() }));
        let value = stored.as_ref().map(serde_json::to_vec).transpose().map_err(invalid)?;
        self.runtime.put_setting(key, value.as_deref()).await?;
        match grant {
            Some(grant) if !grant.revoked.is_set() => stock.insert(key.into(), grant.clone()),
            _ => stock.remove(key),
        };
        if !self.is_shared {
            self.install(stock);
            return Ok(());
        }
        let read = self.read(stock).await.inspect_err(|_| self.install(stock));
        read.map_err(|error| ErrorCode::StorageFailed.error(format_args!("the outcome is unknown: {error}")))
    }

    fn install(&self, stock: &Stock) {
        let all = stock.values().chain(&self.configured);
        let grants: Arc<HashMap<_, _>> =
            Arc::new(all.filter_map(|grant| Some((grant.digest?, grant.clone()))).collect());
        let by_name: HashMap<_, _> = stock.values().map(|grant| (grant.name().to_owned(), grant.clone())).collect();
        self.runtime.keyring().replace(move |name, space| {
            by_name.get(name).filter(|grant| grant.reaches(space)).map(|grant| grant.caller.clone())
        });
        let old = self.grants.swap(grants.clone());
        old.iter().filter(|(digest, _)| !grants.contains_key(*digest)).for_each(|(_, grant)| grant.revoked.set());
        if !grants.is_empty() {
            self.anonymous.revoked.set();
        }
    }
}
