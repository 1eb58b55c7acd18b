//! The ways in which a call can be admitted and run. Each is counted, and each shortcut can be turned off, so that a
//! benchmark can show what it is worth.

use crate::model::{ErrorCode, Result};
use crate::system::Tally;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Way {
    /// Transactions that ended, by their admission.
    Snapshot,
    Validation,
    Locks,
    /// Calls, by where they ran.
    InPlace,
    Fiber,
    /// Times that a transaction stood aside.
    Lobby,
    /// Transactions that shared their look-ups with others of the same message.
    Batch,
    /// Work that moved to the threads of low priority. The scheduler counts it.
    Lane,
}

impl Way {
    pub const ALL: [Way; 8] =
        [Way::Snapshot, Way::Validation, Way::Locks, Way::InPlace, Way::Fiber, Way::Lobby, Way::Batch, Way::Lane];

    pub fn name(self) -> &'static str {
        ["snapshot", "validation", "locks", "in-place", "fiber", "lobby", "batch", "lane"][self as usize]
    }
}

#[derive(Default)]
pub(crate) struct Ways {
    off: [bool; Way::ALL.len()],
    counts: Tally<{ Way::ALL.len() }>,
}

impl Ways {
    /// All ways, but for those in a list of names with commas between them.
    pub fn without(names: &str) -> Result<Ways> {
        let mut ways = Ways::default();
        for name in names.split(',').filter(|name| !name.is_empty()) {
            let optional = Way::ALL.into_iter().filter(|way| !matches!(way, Way::Locks | Way::Fiber));
            let Some(way) = optional.clone().find(|way| way.name() == name) else {
                let names = optional.map(Way::name).collect::<Vec<_>>().join(", ");
                return Err(ErrorCode::InvalidRequest.error(format_args!("cannot run without {name:?}; try {names}")));
            };
            ways.off[way as usize] = true;
        }
        Ok(ways)
    }

    #[inline]
    pub fn has(&self, way: Way) -> bool {
        !self.off[way as usize]
    }

    #[inline]
    pub fn add(&self, way: Way, count: usize) {
        if count > 0 {
            self.counts.add(way as usize, count as u64);
        }
    }

    pub fn count(&self, way: Way) -> u64 {
        self.counts.sum(way as usize)
    }
}
