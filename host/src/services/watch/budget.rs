//! A bound on what has been read for single subscriptions and not yet taken by them: snapshots, and old log.

use crate::model::limits::CATCH_UP_BYTES;
use crate::model::{ErrorCode, Result};
use std::sync::Arc;
use tokio::sync::{OwnedSemaphorePermit, Semaphore, SemaphorePermit};

/// What one space may have, so that its stalled readers do not shut out those of the others.
const SHARE_BYTES: usize = CATCH_UP_BYTES / 4;

static KIBIBYTES: Semaphore = Semaphore::const_new(CATCH_UP_BYTES >> 10);

/// One space's share.
#[derive(Clone)]
pub(super) struct Budget(Arc<Semaphore>);

/// Bytes that are given back on drop.
pub(super) struct Counted {
    _share: OwnedSemaphorePermit,
    _whole: SemaphorePermit<'static>,
}

impl Default for Budget {
    fn default() -> Budget {
        Budget(Semaphore::new(SHARE_BYTES >> 10).into())
    }
}

impl Budget {
    /// One record may be larger than the share, and then counts as all of it.
    pub fn take(&self, bytes: usize) -> Result<Counted> {
        let amount = (bytes.min(SHARE_BYTES) >> 10) as u32;
        let full = |whose: &str, limit: usize| {
            ErrorCode::Overloaded
                .error(format_args!("{whose} subscriptions are at their limit of {limit} unread bytes"))
        };
        Ok(Counted {
            _share: self.0.clone().try_acquire_many_owned(amount).map_err(|_| full("the space's", SHARE_BYTES))?,
            _whole: KIBIBYTES.try_acquire_many(amount).map_err(|_| full("all", CATCH_UP_BYTES))?,
        })
    }
}
