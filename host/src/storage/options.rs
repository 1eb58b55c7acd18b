//! The settings that a caller gives a store of either kind.

#[derive(Clone, Debug)]
pub(crate) struct Options {
    /// The bytes that the log of each space may take.
    pub log_retention: u64,
    /// The bytes of redb's cache, for each space.
    pub read_cache: usize,
}
