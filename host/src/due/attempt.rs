//! The transaction that does one piece of due work, or puts it off.

use super::flight::Flight;
use super::{DueName, Kind};
use crate::model::layout::{self, REPLIES, TIMER_MAP};
use crate::model::{Attempt, Error, limits};
use crate::objects::labels;
use crate::system::running_time;
use crate::txn::{Context, Place, Txn, Work};
use commutant_analyzer::{Value, Vector};
use std::sync::Arc;

pub(super) struct DueAttempt {
    pub flight: Arc<Flight>,
    pub kind: Arc<dyn Kind>,
    /// If set, the work is put off instead of done.
    pub failure: Option<Error>,
}

impl Work for DueAttempt {
    type Output = ();

    async fn run(&self, txn: &mut Txn, cx: Context<'_>) -> Attempt<()> {
        let Flight { name, at, index_key, .. } = &*self.flight;
        let flight = self.flight.clone();
        txn.observe_waits(Arc::new(move |obstacle| flight.meet(obstacle)));
        let Some(object) = self.owner(txn, cx, name).await? else {
            txn.record().put(index_key, None, None);
            return Ok(());
        };
        let place = Place::Entry(TIMER_MAP, &name.key);
        let mut access = txn.admit(cx, object, labels::TIMER, Vector::default(), true).await?;
        let stored = access.until(|access| access.read_for_update(place)).await?;
        let Some(Value::Bytes(entry)) = stored.filter(|entry| layout::due_time(entry) == *at) else {
            // The entry has gone or moved. Its lock keeps anyone from giving it this time again meanwhile.
            txn.record().put(index_key, None, None);
            return Ok(());
        };
        let later = self.failure.as_ref().map(|error| self.kind.put_off(&entry, error)).transpose()?;
        access.until(|access| access.write(place, later.as_ref())).await?;
        access.finish();
        if later.is_none() {
            self.perform(txn, cx, &entry).await?;
        }
        Ok(())
    }
}

impl DueAttempt {
    /// Does the work, unless it runs long and there is no waiting place for it.
    async fn perform(&self, txn: &mut Txn, cx: Context<'_>, entry: &[u8]) -> Attempt<()> {
        let mut performing = self.kind.perform(txn, cx, entry);
        std::future::poll_fn(|context| {
            let polled = performing.as_mut().poll(context);
            if polled.is_pending() && running_time() >= limits::DUE_WORK_START {
                self.flight.leave_starting_place()?;
            }
            polled
        })
        .await
    }

    /// Joins the object that has the entry. `None` if its type has been removed.
    async fn owner(&self, txn: &mut Txn, cx: Context<'_>, name: &DueName) -> Attempt<Option<usize>> {
        if name.number == REPLIES {
            return Ok(Some(txn.join(cx.space, &cx.space.replies, None, &name.id)));
        }
        let Some(ty) = cx.space.catalog.object_type(name.number) else { return Ok(None) };
        // Putting work off needs no code, which is why it also works for a type that cannot be loaded.
        if self.failure.is_some() {
            return Ok(Some(txn.join(cx.space, &ty, None, &name.id)));
        }
        // The pin keeps the type from being removed until the work is done.
        let (version, object) = txn.find(cx, &ty.name, &name.id).await?;
        Ok((version.ty.number == name.number).then_some(object))
    }
}
