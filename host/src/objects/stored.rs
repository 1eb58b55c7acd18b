//! Which objects of a type have something stored.

use crate::model::{Result, layout};
use crate::storage::Storage;
use std::ops::Bound;

/// The ids of up to `limit` stored objects of a type, beyond `after`, as far as storage has applied them.
pub(crate) async fn stored_ids(
    storage: &Storage,
    number: u32,
    after: Option<&str>,
    reverse: bool,
    limit: usize,
) -> Result<Vec<String>> {
    let all = layout::objects(number);
    let (mut low, mut high) = (Bound::Included(all.clone()), layout::after_prefix(&all));
    let mut ids: Vec<String> = Vec::new();
    while ids.len() < limit {
        match ids.last().map(String::as_str).or(after).map(|id| layout::object(number, id)) {
            Some(last) if reverse => high = Bound::Excluded(last),
            Some(last) => low = layout::after_prefix(&last),
            None => {}
        }
        // An object may have a million keys, so read a few and then jump past the last object among them.
        let keys = storage.scan(layout::borrowed(&low), layout::borrowed(&high), reverse, 16).await?;
        if keys.is_empty() {
            break;
        }
        for (key, _) in &keys {
            let id = layout::object_key(key)?.id;
            if ids.last() != Some(&id) && ids.len() < limit {
                ids.push(id);
            }
        }
    }
    Ok(ids)
}
