//! Files and folders: what the log and the base ask of a disk, and where in the data folder each space lives.

mod descriptors;
pub(crate) mod disk;
pub(crate) mod folder;
pub(crate) mod real_disk;
pub(crate) mod scratch;
