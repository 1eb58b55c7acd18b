//! Finds which fields each operation of a WebAssembly module reads and writes. It does no I/O.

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
pub use analysis::{Analysis, analyze};
pub use bounds::Bounds;
pub use error::Error;
pub use features::FEATURES;
pub use imports::{Accessor, Import};
pub use schema::{Field, Function, Locking, Param, Schema, is_name};
pub use text::decode_text;
pub use value::{Value, ValueError, ValueType};
pub use vector::{Mode, Vector};
