//! Finds which fields each operation of a WebAssembly module reads and writes. It does no I/O.

mod imports;
mod schema;
mod value;
mod vector;

pub use imports::{Accessor, Import};
pub use schema::{Field, Function, Locking, Param, Schema, is_name};
pub use value::{Value, ValueError, ValueType};
pub use vector::{Mode, Vector};
