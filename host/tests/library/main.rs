//! Tests of the library through its public API.

mod adds;
mod agent;
mod calls;
mod clocks;
mod common;
mod deploys;
mod due_work;
mod fairness;
mod growth;
mod guests;
mod hermitage;
mod limits;
mod maps;
mod model;
mod plugins;
mod races;
mod replays;
mod serializability;
mod snapshot_ends;
mod snapshots;
mod surface;
mod timers;
mod ways;
