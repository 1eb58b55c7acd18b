//! The systems that are measured. A server listens on loopback, has its own folder, and ends when it is dropped.

mod commutant;
pub mod extism;
mod postgres;
mod process;
mod redis;
mod workerd;

pub use self::commutant::Commutant;
pub use postgres::Postgres;
pub use process::{Process, end_with_parent};
pub use redis::Redis;
pub use workerd::Workerd;

use crate::bench::{Bench, output};
use std::process::Command;

/// Whether a system is another product, and not Commutant in some form.
pub fn is_peer(system: &str) -> bool {
    ["redis", "postgresql", "workerd", "extism"].contains(&system)
}

/// The version of a peer, if `system` names one.
pub fn version(bench: &Bench, system: &str) -> Option<String> {
    let program = match system {
        "redis" => "redis-server".into(),
        "postgresql" => postgres::program("postgres").ok()?,
        "workerd" => bench.peer(workerd::PROGRAM).ok()?,
        "extism" => return extism::version(bench).ok(),
        _ => return None,
    };
    let printed = output(Command::new(program).arg("--version")).ok()?;
    let mut words = printed.split([' ', '=', '\n']);
    words.find(|word| word.starts_with(|first: char| first.is_ascii_digit())).map(Into::into)
}
