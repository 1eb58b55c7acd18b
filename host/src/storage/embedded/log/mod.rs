//! The log: the records of a space in order. Records are packed into groups, and on disk groups fill segments.

pub(crate) mod group;
pub(crate) mod in_memory;
pub(crate) mod on_disk;
pub(crate) mod segment;
