//! What is built on transactions. Each service is their client, and none knows another.

pub(crate) mod deploy;
pub(crate) mod idempotency;
pub(crate) mod reports;
pub(crate) mod timers;
pub(crate) mod transfer;
pub(crate) mod watch;
