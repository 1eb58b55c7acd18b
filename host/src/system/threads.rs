//! Starting threads, and their priority.

use crate::model::{ErrorCode, Result};

pub(crate) fn cores() -> usize {
    static CORES: std::sync::OnceLock<usize> = std::sync::OnceLock::new();
    *CORES.get_or_init(|| std::thread::available_parallelism().map_or(1, usize::from))
}

/// Lets other threads go before this one and those that it starts. Outside Linux that would apply to the whole process.
pub(crate) fn lower_priority() {
    const NICENESS: i32 = 5;
    if cfg!(target_os = "linux") {
        // SAFETY: it takes no pointer.
        unsafe { libc::nice(NICENESS) };
    }
}

pub(crate) fn spawn(name: &str, work: impl FnOnce() + Send + 'static) -> Result<std::thread::JoinHandle<()>> {
    let thread = std::thread::Builder::new().name(format!("commutant-{name}")).spawn(work);
    thread.map_err(|error| ErrorCode::Overloaded.error(format_args!("cannot start a thread: {error}")))
}
