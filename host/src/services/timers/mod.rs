//! Timers: calls that an operation schedules for later. They are one kind of due work.

mod list;
mod manage;
mod rights;

pub(crate) use list::list;
pub(crate) use manage::{Remedy, manage};
pub(crate) use rights::Keyring;

use crate::due::{DueName, Kind, Performing};
use crate::model::{Call, Error, Result, StoredTimer, layout, limits};
use crate::system::now;
use crate::txn::{Context, Txn};
use commutant_analyzer::Value;
use std::sync::Arc;
use std::time::Duration;

/// Fires timers, each with the rights of whoever set it.
pub(crate) struct Timers(pub Arc<Keyring>);

impl Kind for Timers {
    fn owns(&self, name: &DueName) -> bool {
        name.number != layout::REPLIES
    }

    fn perform<'a>(&'a self, txn: &'a mut Txn, cx: Context<'a>, entry: &'a [u8]) -> Performing<'a> {
        Box::pin(async move {
            let StoredTimer { setter, call, .. } = StoredTimer::decode(entry)?;
            let caller = self.0.rights_of(setter, &cx.space.name).await?;
            let call = Call::new(call.ty, call.id, call.op, call.args);
            txn.call(Context { caller: caller.as_deref(), ..cx }, &call).await.map(drop)
        })
    }

    /// Waits a second after the first failure, and twice as long after each further one.
    fn put_off(&self, entry: &[u8], error: &Error) -> Result<Value> {
        let timer = StoredTimer::decode(entry)?;
        let pause = Duration::from_secs(1 << timer.attempts.min(30)).min(limits::TIMER_BACKOFF);
        let (at, attempts) = (now() + pause.as_micros() as i64, timer.attempts.saturating_add(1));
        StoredTimer { at, attempts, error: error.message().into(), ..timer }.encode()
    }
}
