//! The settings that a caller gives a store of either kind.

use crate::model::limits;

#[derive(Clone, Debug)]
pub(crate) struct Options {
    /// The bytes that the log of each space may take.
    pub log_retention: u64,
    /// The bytes of redb's cache, for each space.
    pub read_cache: usize,
}

impl Default for Options {
    fn default() -> Options {
        Options { log_retention: limits::LOG_RETENTION_BYTES, read_cache: limits::READ_CACHE_BYTES }
    }
}
