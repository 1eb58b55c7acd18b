//! Write a Commutant type in Rust.
//!
//! ```
//! use commutant::prelude::*;
//!
//! #[commutant::object]
//! pub struct Account {
//!     balance: i64,
//! }
//!
//! #[commutant::operations]
//! impl Account {
//!     pub fn deposit(&mut self, amount: i64) -> Result<i64> {
//!         ensure!(amount > 0, "the amount must be positive");
//!         self.balance.set(self.balance.get() + amount);
//!         Ok(self.balance.get())
//!     }
//! }
//!
//! let space = commutant::testing::Space::new();
//! let accounts = space.deploy::<Account>("account");
//! assert_eq!(accounts.at("a").deposit(5), Ok(5));
//! ```
//!
//! The struct holds no data. [`object`] turns each field into a handle of a type of its own, whose methods call that
//! field's imports directly. So the host's scan sees just the fields that an operation can touch.

mod call;
mod context;
mod error;
mod field;
#[cfg(feature = "json")]
mod json;
mod manifest;
mod map;
mod object;
mod packed;
#[cfg(not(target_family = "wasm"))]
pub mod testing;
mod value;
#[cfg(target_family = "wasm")]
mod wasm;

// What fields and calls stand on: the host's imports, or their stand-ins in a native test.
#[cfg(not(target_family = "wasm"))]
use testing::backend;
#[cfg(target_family = "wasm")]
use wasm as backend;

pub use call::{Call, Callable, Later, Now, Reference, Timing};
pub use commutant_sdk_macros::{interface, object, operations};
pub use context::{call_time, caller, cancel, id, log, now, old, old_map, random_fill, random_u64};
pub use error::{Error, Result};
pub use field::Field;
#[cfg(feature = "json")]
pub use json::Json;
pub use map::{Entries, Map};
pub use object::Object;
#[cfg(feature = "json")]
pub use serde_json;
pub use value::{Answer, Integer, Key, Like, Param, Value};

/// What nearly every type needs.
pub mod prelude {
    #[cfg(feature = "json")]
    pub use crate::Json;
    pub use crate::{Callable, Map, Object, Reference, Result, ensure, reject};
}

/// For the code that the macros write.
#[doc(hidden)]
pub mod __private {
    pub use crate::backend::glue::*;
    pub use crate::error::Outcome;
    pub use crate::field::{CarrierOf, FieldType, Start};
    pub use crate::manifest::{field_type, join, joined_len, param_type, result_type};
    pub use crate::object::{Fields, Verdict};
    pub use crate::packed::{Buffer, pack};
}
