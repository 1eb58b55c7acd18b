//! A transactional object runtime for WebAssembly.

mod error;
mod limits;
mod sandbox;
mod storage;

pub use commutant_analyzer::{Locking, Mode, Value, ValueType};
pub use error::{Error, ErrorCode, Result};
pub use limits::Limits;
