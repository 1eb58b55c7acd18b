//! The workloads. `docs/performance.md` says what each does.

mod bank;
mod cluster;
mod hot_object;
mod library;
mod log_size;
mod open_transactions;
mod slow_call;
mod tpcc;
mod transfer;
mod ways;

pub use ways::WAYS;

use crate::case::Case;
use anyhow::{Result, ensure};

/// In the order of the table.
pub fn all() -> Vec<Case> {
    let mut cases = vec![
        transfer::transfer(0.0),
        transfer::transfer(1.5),
        transfer::nested(0.0),
        transfer::nested(1.5),
        transfer::readers(),
        hot_object::hot_object(),
        hot_object::http(),
        open_transactions::writers(),
        open_transactions::readers(),
        library::parallel(),
        tpcc::tpcc(),
        library::embedded(),
        library::overhead("1-field", "increment0"),
        library::overhead("16-fields", "increment_all"),
        log_size::log_size(),
        transfer::scale(1),
        transfer::scale(10),
        slow_call::slow_call(),
        transfer::on_postgres(0.0),
        transfer::on_postgres(1.5),
        hot_object::on_postgres(),
        cluster::failover(),
        cluster::idle_spaces(),
    ];
    cases.extend(["rust", "c", "zig", "assemblyscript", "go", "javascript"].map(library::language));
    cases.extend(ways::ways());
    cases
}

fn check_counter(stored: i64, replies: u64) -> Result<()> {
    ensure!(stored == replies as i64, "a counter is {stored} after {replies} increments were acknowledged");
    Ok(())
}
