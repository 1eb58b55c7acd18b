//! Whose rights a timer's call has.
//!
//! A timer that a stored token set keeps only the token's name, and looks the rights up each time that it fires. So a
//! revoked token can do nothing more, and yet no work is lost: the timer fails and is tried again like any other, until
//! there is a token of that name again or the timer is cancelled.

use crate::model::{Caller, ErrorCode, Result, Setter};
use std::sync::Arc;
use std::time::Duration;
use tokio::sync::watch;
use tokio::time::{Instant, timeout_at};

/// Timers begin to fire when a runtime opens, and wait this long for a server to read the tokens.
const STARTUP: Duration = Duration::from_secs(5);

/// Gives the rights of the token with this name, if there is one and it may use this space.
type Lookup = Box<dyn Fn(&str, &str) -> Option<Arc<Caller>> + Send + Sync>;

/// The stored tokens, as the runtime's server has put them in force.
pub(crate) struct Keyring {
    lookup: watch::Sender<Option<Lookup>>,
    expected_by: Instant,
    /// Held by the server. A second one would not hear of the tokens that the first revokes.
    pub keeper: Arc<tokio::sync::Mutex<()>>,
}

impl Default for Keyring {
    fn default() -> Keyring {
        Keyring { lookup: watch::Sender::new(None), expected_by: Instant::now() + STARTUP, keeper: Arc::default() }
    }
}

impl Keyring {
    pub fn replace(&self, lookup: impl Fn(&str, &str) -> Option<Arc<Caller>> + Send + Sync + 'static) {
        self.lookup.send_replace(Some(Box::new(lookup)));
    }

    /// The rights that a timer's setter has now.
    pub(super) async fn rights_of(&self, setter: Setter, space: &str) -> Result<Option<Arc<Caller>>> {
        match setter {
            Setter::Fixed(caller) => Ok(caller.map(Arc::new)),
            Setter::Token(name) => self.find(&name, space).await.map(Some),
        }
    }

    async fn find(&self, name: &str, space: &str) -> Result<Arc<Caller>> {
        let _ = timeout_at(self.expected_by, self.lookup.subscribe().wait_for(Option::is_some)).await;
        let refuse = |why| ErrorCode::Unauthorized.error(format_args!("the timer was set by token `{name}`, {why}"));
        match &*self.lookup.borrow() {
            Some(lookup) => lookup(name, space).ok_or_else(|| refuse("which was revoked or may not use this space")),
            None => Err(refuse("and only a server knows tokens")),
        }
    }
}
