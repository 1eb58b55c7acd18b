//! The library's public face. It is thin: each method hands its work to a transaction or a service.
//!
//! The server and the command line use nothing below this layer. What they need beyond the public API is in `serving`
//! and in the re-exports here.

mod builder;
mod open_space;
mod report;
mod runtime;
#[cfg(feature = "server")]
mod serving;
mod space;
mod transaction;

pub use builder::Builder;
pub use report::{AccessPath, Report, analyze};
pub use runtime::Runtime;
pub use space::Space;
pub use transaction::Transaction;

#[cfg(feature = "server")]
pub(crate) use crate::{
    model::{Replies, check_name, layout::damaged, limits, matches},
    storage::postgres::{Member, Node, Postgres, Roll},
    system::{Tally, cores, tls},
    txn::Unsettled,
};
#[cfg(feature = "cli")]
pub(crate) use crate::{sandbox::cache as code_cache, storage::verify as verify_folder};
