//! Data in bulk: backups of a whole store, and one space's objects as JSON Lines. `docs/backup.md` has the formats.
//!
//! A backup copies storage's keys without knowing what they mean, so it moves between kinds of store. An export shows
//! values by name, so it moves between versions of a type, and to other programs.

mod archive;
mod backup;
mod export;
mod import;
mod lines;
mod replace;

pub use backup::{Backup, BackupContents};
pub use export::Export;
pub use import::Imported;
pub(crate) use import::{check_import, import};
