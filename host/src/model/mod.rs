//! The plain data that users and every layer exchange: names, calls and replies, errors, limits, callers, and the
//! layout of stored keys. None of it acts on a space.

mod call;
mod caller;
mod deploy;
mod description;
mod error;
mod guest_log;
mod host;
mod image;
mod key;
pub(crate) mod layout;
pub(crate) mod limits;
mod name;
mod named;
mod page;
mod reply;
mod span_set;
mod stop;
mod timer;
mod watch;

pub use call::{Args, Call};
pub(crate) use call::{Bound, bind_values};
pub(crate) use caller::matches;
pub use caller::{Caller, Scope};
pub use deploy::{Change, ChangeKind, DeployOptions, Deployed};
pub use description::{FieldDescription, OperationDescription, ParamDescription, TypeDescription};
pub use error::{Error, ErrorCode, Result};
pub use guest_log::GuestLine;
pub(crate) use guest_log::GuestLog;
pub use host::HostCall;
pub(crate) use host::{Effect, HostFunction};
pub use image::{Image, LogRecord};
pub(crate) use key::{Key, MapField, Slot, Span};
pub use limits::Limits;
pub(crate) use name::{check_id, check_name};
pub use named::Named;
pub use page::{Entries, Entry, Objects, Page};
pub use reply::Reply;
pub(crate) use reply::{Replies, Values};
pub(crate) use span_set::SpanSet;
pub(crate) use stop::{Attempt, Halt, Retry, Stop};
pub(crate) use timer::{Setter, StoredTimer};
pub use timer::{Timer, TimerCall};
pub use watch::Watch;
