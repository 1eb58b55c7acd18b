//! What a server needs of its process: open files, signals and a logger.

use crate::api::limits::SIGNAL_REPEAT;
use tokio::signal::unix::{SignalKind, signal};
use tracing::level_filters::LevelFilter;
use tracing_subscriber::filter::Targets;
use tracing_subscriber::prelude::*;

#[derive(Clone, Copy, clap::ValueEnum)]
pub(super) enum LogFormat {
    Text,
    Json,
}

/// Raises the soft limit on open files as far as it goes, and returns it.
pub(super) fn raise_open_files() -> Option<usize> {
    let mut limit = libc::rlimit { rlim_cur: 0, rlim_max: 0 };
    // SAFETY: the pointer is to a live `rlimit`, which the call fills.
    if unsafe { libc::getrlimit(libc::RLIMIT_NOFILE, &mut limit) } != 0 {
        return None;
    }
    // macOS reports no hard limit, but refuses a soft one above what it really allows.
    let raised = [limit.rlim_max.min(1 << 20), 24_576, 10_240].into_iter().find(|&files| {
        let wanted = libc::rlimit { rlim_cur: files, ..limit };
        // SAFETY: the pointer is to a live `rlimit`, which the call only reads.
        files > limit.rlim_cur && unsafe { libc::setrlimit(libc::RLIMIT_NOFILE, &wanted) } == 0
    });
    raised.unwrap_or(limit.rlim_cur).try_into().ok()
}

/// Completes at the first SIGTERM or SIGINT. A later one ends the process at once, which loses nothing acknowledged.
pub(super) fn shutdown_signal() -> anyhow::Result<impl Future<Output = ()>> {
    let asked = next_signal()?;
    let (first, received) = tokio::sync::oneshot::channel();
    tokio::spawn(async move {
        asked.await;
        tracing::info!("shutting down");
        let _ = first.send(());
        // One request can arrive twice: from a parent that passes it on, and as a signal to the whole process group.
        tokio::time::sleep(SIGNAL_REPEAT).await;
        if let Ok(insisted) = next_signal() {
            insisted.await;
            tracing::warn!("signalled again: ending without waiting for the requests in flight");
            std::process::exit(1);
        }
    });
    Ok(async { _ = received.await })
}

/// Completes at the first SIGTERM or SIGINT after this call.
fn next_signal() -> std::io::Result<impl Future<Output = ()>> {
    let (mut terminate, mut interrupt) = (signal(SignalKind::terminate())?, signal(SignalKind::interrupt())?);
    Ok(async move {
        tokio::select! { _ = terminate.recv() => {}, _ = interrupt.recv() => {} }
    })
}

pub(super) fn start_logging(level: LevelFilter, format: LogFormat) {
    let filter = Targets::new().with_default(level.min(LevelFilter::WARN)).with_target("commutant", level);
    // It reports each connection that PostgreSQL closes, where the node already says what that means.
    let filter = filter.with_target("deadpool", LevelFilter::OFF);
    let layer =
        tracing_subscriber::fmt::layer().with_writer(std::io::stderr).with_target(false).log_internal_errors(false);
    let layer = match format {
        LogFormat::Text => layer.boxed(),
        LogFormat::Json => layer.json().flatten_event(true).boxed(),
    };
    // It fails only if the process has a logger already.
    let _ = tracing_subscriber::registry().with(layer).with(filter).try_init();
}
