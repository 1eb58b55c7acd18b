//! Threads, clocks and certificates: what the layers above need from the machine. It knows nothing of spaces.

mod background;
mod clock;
mod lane;
mod pieces;
mod scheduler;
pub(crate) mod sync;
mod tally;
mod task;
mod threads;
mod ticker;
#[cfg(feature = "server")]
pub(crate) mod tls;
mod wait;

pub(crate) use background::Background;
pub(crate) use clock::now;
pub(crate) use pieces::{Pieces, in_turn};
pub(crate) use scheduler::{CoreShare, Scheduler};
pub(crate) use tally::Tally;
pub(crate) use task::{give_way, running_time};
pub(crate) use threads::{cores, lower_priority, spawn};
pub(crate) use ticker::Ticker;
pub use wait::Wait;
pub(crate) use wait::poll_once;
