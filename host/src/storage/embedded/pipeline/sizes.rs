//! The sizes that follow from a store's settings.

use std::time::Duration;

use crate::model::limits;
use crate::storage::Options;

/// The sizes in force. Tests shrink them, so that a few records reach every path.
#[derive(Clone, Debug)]
pub(crate) struct Sizes {
    pub stripes: usize,
    pub queue: usize,
    pub group: usize,
    pub segment: u64,
    pub table: usize,
    pub checkpoint_log: u64,
    /// The log left after a checkpoint: the retention, less what may be written before the next one ends.
    pub kept_log: u64,
    pub read_cache: usize,
    pub wait: Duration,
}

impl Sizes {
    pub fn new(options: &Options) -> Sizes {
        let part = |parts: u64, (least, most): (u64, u64)| (options.log_retention / parts).clamp(least, most);
        let cores = std::thread::available_parallelism().map_or(1, usize::from);
        let checkpoint_log = part(4, limits::CHECKPOINT_LOG_BYTES);
        let segment = part(16, limits::LOG_SEGMENT_BYTES);
        Sizes {
            stripes: (2 * cores).next_power_of_two().clamp(8, 64),
            queue: limits::LOG_QUEUE_BYTES,
            group: limits::LOG_GROUP_BYTES,
            segment,
            table: limits::TABLE_BYTES,
            checkpoint_log,
            kept_log: options.log_retention.saturating_sub(2 * checkpoint_log + segment).max(2 * segment),
            read_cache: options.read_cache,
            wait: limits::STORAGE_WAIT,
        }
    }
}
