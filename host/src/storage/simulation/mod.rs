//! What tests use to crash a store and to replay a failure: a simulated disk, and seeds.

mod disk;
mod seeds;
mod store;

pub(crate) use disk::{Fault, SimulatedDisk};
pub(crate) use seeds::{Seed, seeds};
