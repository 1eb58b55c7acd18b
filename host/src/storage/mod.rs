//! Ordered byte keys and byte values, changed by records that are atomic, ordered and durable.
//!
//! Storage knows nothing of types, objects or locks. Start with `interface`, which says what each method promises.
//! Each part imports only from the rows above its own:
//!
//! | part | job |
//! |---|---|
//! | `record`, `keys`, `options`, `errors` | what both kinds of store have in common |
//! | `embedded/`; `postgres/` | the store in a data folder or in memory; the store that nodes share |
//! | `interface` | what callers hold, whichever kind of store is behind it |
//! | `simulation/` | a disk that fails on demand, for tests |
//! | `tests/` | tests of storage as a whole |

mod embedded;
mod errors;
mod interface;
mod keys;
mod options;
#[cfg(feature = "server")]
pub(crate) mod postgres;
mod record;
#[cfg(test)]
mod simulation;
#[cfg(test)]
mod tests;

pub(crate) use embedded::verify::verify;
pub(crate) use interface::{Snapshot, Storage, Store};
pub(crate) use options::Options;
pub(crate) use record::{Mutation, Record};
#[cfg(test)]
pub(crate) use simulation::{Fault, Seed, SimulatedDisk, seeds};

/// A record's place in the log of its space. The first is 1.
pub(crate) type Seq = u64;

/// A key and its value.
pub(crate) type Entry = (Vec<u8>, Vec<u8>);
