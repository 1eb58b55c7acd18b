//! Tests of the crate as a whole.

mod crashes;
mod layers;
