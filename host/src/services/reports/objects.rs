//! The ids of a type's stored objects, in pages.

use crate::model::{Caller, Objects, Page, Result};
use crate::objects::stored_ids;
use crate::system::give_way;
use crate::txn::SpaceState;

pub(crate) async fn read(space: &SpaceState, caller: Option<&Caller>, ty: &str, page: &Page) -> Result<Objects> {
    let (number, limit) = (space.catalog.find(ty)?.number, page.checked_limit()?);
    space.storage.flush().await?;
    let (mut ids, mut after) = (Vec::new(), page.after.clone());
    loop {
        let wanted = if caller.is_some() { 1024 } else { (limit + 1 - ids.len()).min(1024) };
        let found = stored_ids(&space.storage, number, after.as_deref(), page.reverse, wanted).await?;
        after = found.get(wanted - 1).cloned();
        ids.extend(found.into_iter().filter(|id| caller.is_none_or(|caller| caller.may_see(ty, id))));
        if after.is_none() || ids.len() > limit {
            break;
        }
        give_way().await;
    }
    let next = ids.get(limit).and(ids.get(limit - 1)).cloned();
    ids.truncate(limit);
    Ok(Objects { ids, next })
}
