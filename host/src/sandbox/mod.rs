//! The sandbox.

mod world;

pub(crate) use world::{Halt, MapRange, Suspended, Target, Values, World};
