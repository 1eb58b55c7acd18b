//! A transactional object runtime for WebAssembly that runs every call that commutes at once.
//!
//! A module defines a type: fields and operations. Commutant learns from the code which fields each operation reads and
//! writes, and makes a call wait only for those. Transactions are strictly serializable, and durable before they return.
//!
//! ```
//! use commutant::{Call, Runtime, Wait};
//!
//! let counter = r#"(module
//!   (global $n (export "n") (mut i64) (i64.const 0))
//!   (func (export "add") (param i64) (result i64)
//!     (global.set $n (i64.add (global.get $n) (local.get 0)))
//!     (global.get $n)))"#;
//!
//! let runtime = Runtime::builder().in_memory()?; // or .open("data")
//! let space = runtime.space("default").wait()?; // or .await
//! space.deploy("counter", counter).wait()?;
//!
//! let reply = space.call("counter", "a", "add", [5]).wait()?;
//! assert_eq!(reply.parse::<i64>()?, 5);
//!
//! space.transact(&[Call::new("counter", "a", "add", [-1]), Call::new("counter", "b", "add", [1])]).wait()?;
//! assert_eq!(space.get("counter", "a").wait()?["n"], 4i64.into());
//! # Ok::<(), commutant::Error>(())
//! ```
//!
//! Every method that may wait is async and works on any executor; [`Wait`] makes it a blocking one. With
//! `default-features = false` the crate builds neither the server nor the command line; the feature `server` adds the
//! first. What serde makes of a type is its form over HTTP.

// Some internals serve only the server and the command line. The default build still finds what nothing uses.
#![cfg_attr(not(feature = "cli"), allow(dead_code, unused_imports))]

// The layers, from the bottom. Each imports only from those before it; `tests/layers.rs` holds them to that.
mod model;

mod system;

mod monitor;
mod sandbox;
mod storage;

mod objects;

mod catalog;

mod txn;

mod due;
mod images;

mod services;

mod api;

#[cfg(feature = "server")]
mod server;

// Public only for the binary.
#[cfg(feature = "cli")]
#[doc(hidden)]
pub mod cli;

#[cfg(test)]
mod tests;

pub use api::{AccessPath, Builder, Report, Runtime, Space, Transaction, analyze};
pub use commutant_analyzer::{Advice, AdviceKind, Locking, Mode, Value, ValueType};
pub use model::{
    Args, Call, Caller, Change, ChangeKind, DeployOptions, Deployed, Entries, Entry, Error, ErrorCode,
    FieldDescription, GuestLine, HostCall, Image, Limits, LogRecord, Named, Objects, OperationDescription, Page,
    ParamDescription, Reply, Result, Scope, Timer, TimerCall, TypeDescription, Watch,
};
pub use monitor::Control;
#[cfg(feature = "server")]
pub use server::{Server, ServerOptions};
pub use services::reports::{Contention, KeyLock, Lock, ObjectLocks};
pub use services::transfer::{Backup, BackupContents, Export, Imported};
pub use services::watch::{Event, SnapshotReason, Subscription};
pub use system::Wait;

/// Runs the example in the manual. The file is a link, which a package replaces with a copy.
#[cfg(doctest)]
#[doc = include_str!("api/embedding.md")]
struct Manual;
