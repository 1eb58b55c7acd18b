//! The embedded store, in a data folder or in memory. A record takes this way, and `docs/storage.md` has the bytes:
//!
//! ```text
//! append -> handoff -> group -> log, one sync -> table -> checkpoint -> base (redb)
//!           its seq             durable          applied                old log files go
//! ```
//!
//! Reads look in the table and then in the base. Recovery replays the log after the last checkpoint into the table.
//!
//! Each part imports only from the parts above it:
//!
//! | part | job |
//! |---|---|
//! | `files/` | the disk, and the data folder on it |
//! | `log/` | records in order, on disk or in memory |
//! | `layer/` | the net effect of a stretch of the log |
//! | `base/` | every key as of the last checkpoint, in redb |
//! | `table/` | the layers that no checkpoint has stored yet, and reads through them to the base |
//! | `pipeline/` | moves the records of one space along the way above, and holds its writers back |
//! | `root` | what a store and its open spaces own together |
//! | `snapshot`, `open_space`, `loader`, `store`, `verify` | what the interface calls |

pub(super) mod base;
pub(super) mod files;
pub(super) mod layer;
mod loader;
pub(super) mod log;
mod open_space;
pub(super) mod pipeline;
mod root;
mod snapshot;
mod store;
pub(super) mod table;
pub(super) mod verify;

pub(super) use loader::Loader;
pub(super) use open_space::Storage;
pub(super) use snapshot::Snapshot;
pub(super) use store::Store;
