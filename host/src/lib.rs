//! A transactional object runtime for WebAssembly.

#[cfg(feature = "cli")]
#[doc(hidden)]
pub mod cli;
mod error;
mod limits;
mod sandbox;
mod storage;

pub use commutant_analyzer::{Locking, Mode, Value, ValueType};
pub use error::{Error, ErrorCode, Result};
pub use limits::Limits;
