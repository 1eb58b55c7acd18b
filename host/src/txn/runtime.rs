//! What all spaces of a runtime have in common: settings, the cache, the cores and a thread for background work.

use super::Ways;
use crate::catalog::Compiler;
use crate::monitor::Control;
use crate::objects::{Cache, PastBudget};
use crate::system::{Background, Scheduler};
use std::sync::Arc;
use std::time::Duration;

pub(crate) struct RuntimeState {
    pub control: Control,
    pub lock_timeout: Duration,
    pub compiler: Arc<Compiler>,
    pub cache: Cache,
    pub past_budget: Arc<PastBudget>,
    pub ways: Ways,
    pub scheduler: Scheduler,
    pub background: Arc<Background>,
}
