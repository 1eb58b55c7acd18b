//! What an operator can do about a timer. It needs none of the type's code, which may be what is broken.

use crate::due::{DueName, DueQueue};
use crate::model::layout::TIMER_MAP;
use crate::model::{Attempt, Caller, ErrorCode, Key, Result, StoredTimer, check_id};
use crate::objects::{ObjectType, labels};
use crate::txn::{Context, Place, SpaceState, Txn, Work, one_shot};
use commutant_analyzer::{Value, Vector};
use std::sync::Arc;

#[derive(Clone, Copy)]
pub(crate) enum Remedy {
    Cancel,
    /// Makes a timer that has failed due now.
    Retry,
}

pub(crate) async fn manage(
    space: &Arc<SpaceState>,
    queue: &Arc<DueQueue>,
    caller: Option<&Caller>,
    [ty, id, name]: [&str; 3],
    remedy: Remedy,
) -> Result<()> {
    check_id(id)?;
    caller.map_or(Ok(()), |caller| caller.check_manage_timers(ty, id))?;
    let ty = space.catalog.cell(ty)?.ty.clone();
    let manage = Manage { queue: queue.clone(), ty, id: id.into(), name: name.into(), remedy };
    one_shot(space, None, manage).await.settle(space).await
}

struct Manage {
    queue: Arc<DueQueue>,
    ty: Arc<ObjectType>,
    id: String,
    name: Arc<str>,
    remedy: Remedy,
}

impl Work for Manage {
    type Output = ();

    async fn run(&self, txn: &mut Txn, cx: Context<'_>) -> Attempt<()> {
        let (Manage { queue, ty, id, name, remedy }, now) = (self, txn.now());
        let (object, key) = (txn.join(cx.space, ty, None, id), Key::Text(name.clone()));
        // The timer's own call may have the lock. By then this is in the lock's queue, so no later try gets ahead of it.
        let (queue, due) = (queue.clone(), DueName { number: ty.number, id: id.clone(), key: key.clone() });
        txn.observe_waits(Arc::new(move |_| {
            queue.interrupt(&due);
            Ok(())
        }));
        let place = Place::Entry(TIMER_MAP, &key);
        let mut access = txn.admit(cx, object, labels::TIMER, Vector::default(), true).await?;
        let Some(Value::Bytes(entry)) = access.until(|access| access.read_for_update(place)).await? else {
            let (ty, name) = (&ty.name, format!("{name:.140}"));
            return Err(ErrorCode::NotFound.error(format_args!("{ty} {id:?} has no timer {name:?}")).into());
        };
        let replacement = match remedy {
            Remedy::Cancel => None,
            Remedy::Retry => {
                let timer = StoredTimer::decode(&entry)?;
                // Its operation may count on not running before its time.
                if timer.attempts == 0 {
                    let refusal = format_args!("timer {name:?} has not failed, so there is nothing to retry");
                    return Err(ErrorCode::InvalidRequest.error(refusal).into());
                }
                Some(StoredTimer { at: timer.at.min(now), ..timer }.encode()?)
            }
        };
        access.until(|access| access.write(place, replacement.as_ref())).await?;
        access.finish();
        Ok(())
    }
}
