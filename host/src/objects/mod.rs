//! Objects in memory: for each, its monitor and those of its committed values that have been needed. It knows no Wasm.
//!
//! | file | job |
//! |---|---|
//! | `cache`, `recent`, `warm` | finding an object, and keeping to a size |
//! | `object`, `data`, `load` | one object's values, and bringing them in from storage |
//! | `past` | the old values that snapshots still need |
//! | `stored` | the ids of the objects in storage |

mod cache;
mod data;
mod load;
mod object;
mod past;
mod recent;
mod stored;
#[cfg(feature = "server")]
mod warm;

pub(crate) use cache::Cache;
pub(crate) use data::{Data, OpenAdd};
pub(crate) use load::{Load, Scanned};
pub(crate) use object::{Object, ObjectType, labels};
pub(crate) use past::{Ended, Past, PastBudget, Snapshot};
pub(crate) use recent::Recent;
pub(crate) use stored::stored_ids;
