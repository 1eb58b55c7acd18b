//! Looking inside a space. Each report leaves out what the caller may not read.

pub(crate) mod contention;
pub(crate) mod history;
pub(crate) mod locks;
pub(crate) mod objects;

pub use contention::Contention;
pub use locks::{KeyLock, Lock, ObjectLocks};
