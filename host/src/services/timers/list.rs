//! The timers of a space, soonest first.

use crate::due::{DueName, DueQueue};
use crate::model::{Caller, Result, StoredTimer, Timer, layout, limits};
use crate::system::give_way;
use crate::txn::SpaceState;
use commutant_analyzer::Value;
use std::ops::Bound::{Excluded, Included};

/// The first `limit` timers that `caller` may see. It stops early once they are many bytes.
pub(crate) async fn list(
    space: &SpaceState,
    queue: &DueQueue,
    caller: Option<&Caller>,
    limit: usize,
) -> Result<Vec<Timer>> {
    let snapshot = space.storage.snapshot().await?;
    let (mut from, end) = (Included(layout::DUE.to_vec()), layout::after_prefix(layout::DUE));
    let (mut timers, mut bytes) = (Vec::new(), 0);
    while timers.len() < limit {
        let mut index = snapshot.scan(layout::borrowed(&from), layout::borrowed(&end), false, 1024).await?;
        for (index_key, _) in &index {
            let (at, name) = DueName::parse(index_key)?;
            let Some(ty) = space.catalog.object_type(name.number) else { continue };
            if timers.len() == limit || bytes >= limits::RANGE_BYTES {
                return Ok(timers);
            } else if caller.is_some_and(|caller| !caller.may_read(&ty.name, &name.id, "_timers")) {
                continue;
            }
            let stored = snapshot.get(&[name.stored_key()]).await?.pop().flatten();
            let stored = stored.as_deref().map(StoredTimer::decode).transpose()?;
            if let Some(StoredTimer { attempts, error, call, .. }) = stored.filter(|timer| timer.at == at) {
                bytes += error.len() + call.args.iter().map(|arg| size_of::<Value>() + arg.byte_len()).sum::<usize>();
                let (error, waiting) = ((attempts > 0).then_some(error), queue.waiting_for(index_key));
                let (ty, id, name) = (ty.name.clone(), name.id, layout::value_of(layout::TIMER_MAP.key, &name.key));
                let name = name.as_str().unwrap_or_default().into();
                timers.push(Timer { ty, id, name, at, call, attempts, error, waiting });
            }
        }
        let Some((last, _)) = index.pop() else { break };
        from = Excluded(last);
        give_way().await;
    }
    Ok(timers)
}
