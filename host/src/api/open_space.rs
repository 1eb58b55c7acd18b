//! A space with its services running.

use crate::due::{DueQueue, Kind};
use crate::model::Result;
use crate::services::idempotency::Expiry;
use crate::services::timers::{Keyring, Timers};
use crate::services::watch::TailSlot;
use crate::storage::Storage;
use crate::txn::{RuntimeState, SpaceState};
use std::sync::Arc;
use std::time::Duration;

/// What a runtime gives each space that it opens.
pub(super) struct Provisions {
    pub state: Arc<RuntimeState>,
    pub keyring: Arc<Keyring>,
    pub idempotency_ttl: Duration,
}

/// What all handles of one space share.
pub(super) struct OpenSpace {
    pub state: Arc<SpaceState>,
    pub due: Arc<DueQueue>,
    pub tail: Arc<TailSlot>,
    pub idempotency_ttl: Duration,
}

impl OpenSpace {
    pub async fn start(provisions: &Provisions, name: &str, storage: Storage) -> Result<Arc<OpenSpace>> {
        let state = SpaceState::open(provisions.state.clone(), name, storage).await?;
        let kinds: Vec<Arc<dyn Kind>> = vec![Arc::new(Timers(provisions.keyring.clone())), Arc::new(Expiry)];
        let due = DueQueue::start(&state, kinds);
        Ok(Arc::new(OpenSpace { state, due, tail: Arc::default(), idempotency_ttl: provisions.idempotency_ttl }))
    }

    /// Whether another node has it now.
    pub fn is_gone(&self) -> bool {
        self.state.storage.is_gone()
    }
}
