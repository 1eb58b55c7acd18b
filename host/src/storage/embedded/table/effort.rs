//! Counts the work that the table does on this thread, so that tests can bound it without a clock.

use std::cell::RefCell;

#[derive(Debug, Default)]
pub(crate) struct Effort {
    /// The keys that scans came to, live or dead.
    pub steps: usize,
    /// The size of the layers that were merged.
    pub merged_bytes: usize,
    /// The dead runs that scans came upon.
    pub jumps: usize,
}

thread_local! {
    static EFFORT: RefCell<Effort> = RefCell::default();
}

pub(super) fn count(add: impl FnOnce(&mut Effort)) {
    EFFORT.with_borrow_mut(add);
}

/// Does `work`, and returns what it took.
pub(crate) fn effort_of(work: impl FnOnce()) -> Effort {
    EFFORT.take();
    work();
    EFFORT.take()
}
