//! Which fields and pairs of operations have waited longest.

use crate::model::Caller;
use crate::monitor::Cause;
use crate::txn::SpaceState;
use serde::{Deserialize, Serialize};
use std::time::Duration;

/// How long one operation has waited for another on one field, since the space was opened.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Contention {
    /// The type.
    #[serde(rename = "type")]
    pub ty: String,
    /// The field.
    pub field: String,
    /// The operation that waited.
    pub waiter: String,
    /// The operation that had the field, or was next ahead in the queue for it.
    pub holder: String,
    /// How often.
    pub waits: u64,
    /// For how long in all.
    pub seconds: f64,
}

pub(crate) fn read(space: &SpaceState, caller: Option<&Caller>) -> Vec<Contention> {
    let row = |((number, waiter, blame), (waits, time)): (Cause, (u64, Duration))| {
        let ty = space.catalog.object_type(number)?;
        let (waiter, holder) = (ty.label_name(waiter), ty.label_name(blame.label));
        let (ty, field) = (ty.name.clone(), space.catalog.slot_name(number, blame.slot));
        let visible = caller.is_none_or(|caller| caller.deploy || caller.may_read_all(&ty, &field));
        visible.then_some(Contention { ty, field, waiter, holder, waits, seconds: time.as_secs_f64() })
    };
    let mut rows: Vec<Contention> = space.contention.rows().into_iter().filter_map(row).collect();
    rows.sort_by(|a, b| b.seconds.total_cmp(&a.seconds));
    rows
}
