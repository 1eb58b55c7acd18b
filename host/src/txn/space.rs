//! What the transactions of one space have in common.

use super::{Alarm, RuntimeState};
use crate::catalog::Catalog;
use crate::model::{GuestLog, Result, layout};
use crate::monitor::{ContentionTable, Waits};
use crate::objects::{Object, ObjectType, Past};
use crate::storage::Storage;
use crate::system::CoreShare;
use std::sync::Arc;

/// Aligned so that its reference count, which many transactions change, shares no cache line with what they read.
#[repr(align(64))]
pub(crate) struct SpaceState {
    pub name: String,
    pub storage: Arc<Storage>,
    pub catalog: Arc<Catalog>,
    pub past: Arc<Past>,
    pub waits: Waits<Object>,
    pub contention: ContentionTable,
    pub guest_log: GuestLog,
    pub alarm: Arc<Alarm>,
    /// The type [`layout::REPLIES`], which has no code.
    pub replies: Arc<ObjectType>,
    pub cores: CoreShare,
    pub runtime: Arc<RuntimeState>,
}

impl SpaceState {
    pub async fn open(runtime: Arc<RuntimeState>, name: &str, storage: Storage) -> Result<Arc<SpaceState>> {
        let storage = Arc::new(storage);
        let (waits, contention, guest_log, alarm, cores) = Default::default();
        Ok(Arc::new(SpaceState {
            name: name.into(),
            catalog: Catalog::open(&storage, &runtime.compiler).await?.into(),
            past: Past::new(runtime.past_budget.clone()).into(),
            replies: ObjectType::new(layout::REPLIES, "_idempotency", &storage),
            storage,
            waits,
            contention,
            guest_log,
            alarm,
            cores,
            runtime,
        }))
    }

    /// Finishes what has been committed. Later commits fail.
    pub async fn close(&self) -> Result<()> {
        self.alarm.stop();
        self.storage.close().await
    }
}

impl Drop for SpaceState {
    fn drop(&mut self) {
        self.alarm.stop();
        // Its objects stay in the cache until room is needed. They can then go at once, since their storage is gone.
    }
}
