//! Tests of the library through its public API.

mod adds;
mod calls;
mod common;
mod deploys;
mod guests;
mod hermitage;
mod limits;
mod maps;
mod model;
mod plugins;
mod races;
mod serializability;
mod surface;
mod timers;
