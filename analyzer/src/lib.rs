//! Finds which fields each operation of a WebAssembly module reads and writes. It does no I/O.
//!
//! This crate is an internal part of `commutant`, and any version may change it. Use the types on this page through
//! `commutant`, which re-exports them and keeps them stable; `commutant::analyze` scans a module.

mod abi;
mod advice;
mod analysis;
mod bounds;
mod error;
mod features;
mod functions;
mod graph;
mod imports;
mod link;
mod manifest;
mod module;
#[doc(hidden)]
pub mod rewrite;
mod scan;
mod schema;
mod source;
mod text;
mod value;
mod vector;

pub use advice::{Advice, AdviceKind};
pub use schema::Locking;
pub use value::{Value, ValueType};
pub use vector::Mode;

#[doc(hidden)]
pub use {
    analysis::{Analysis, analyze},
    bounds::Bounds,
    error::{Error, is_about_size},
    features::FEATURES,
    imports::{Accessor, Import},
    schema::{Field, Function, Param, Schema, is_name},
    text::decode_text,
    value::ValueError,
    vector::Vector,
};
