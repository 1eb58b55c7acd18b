//! Functions that an embedding application offers to its plugins.

use crate::model::{ErrorCode, Result};
use commutant_analyzer::Value;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;

/// Something to do once a transaction is durable.
pub(crate) type Effect = Box<dyn FnOnce() + Send>;

type Body = dyn Fn(&mut HostCall<'_>, &[Value]) -> Result<Vec<Value>> + Send + Sync;

#[derive(Clone)]
pub(crate) struct HostFunction {
    pub name: Arc<str>,
    pub body: Arc<Body>,
}

impl HostFunction {
    pub fn run(&self, call: &mut HostCall<'_>, args: &[Value]) -> Result<Vec<Value>> {
        let panicked = |_| Err(ErrorCode::Trapped.error(format_args!("host function {} panicked", self.name)));
        catch_unwind(AssertUnwindSafe(|| (self.body)(call, args))).unwrap_or_else(panicked)
    }
}

/// The call that a host function was called from.
///
/// That call may yet be undone, or run again after a conflict. So a host function should only compute an answer, and
/// leave whatever changes the outside world to [`HostCall::after_commit`].
pub struct HostCall<'a> {
    ty: &'a str,
    id: &'a str,
    op: &'a str,
    effects: &'a mut Vec<Effect>,
}

impl std::fmt::Debug for HostCall<'_> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("HostCall")
            .field("ty", &self.ty)
            .field("id", &self.id)
            .field("op", &self.op)
            .finish_non_exhaustive()
    }
}

impl<'a> HostCall<'a> {
    pub(crate) fn new(ty: &'a str, id: &'a str, op: &'a str, effects: &'a mut Vec<Effect>) -> Self {
        HostCall { ty, id, op, effects }
    }

    /// The type, which is the plugin's name.
    pub fn ty(&self) -> &str {
        self.ty
    }

    /// The object's id.
    pub fn id(&self) -> &str {
        self.id
    }

    /// The running operation.
    pub fn op(&self) -> &str {
        self.op
    }

    /// Runs `effect` once the transaction is durable, before its reply, and never if it aborts.
    ///
    /// A transaction's effects run in order, on a thread where they may block. They are not stored: if the process dies
    /// just after the commit, they are lost.
    pub fn after_commit(&mut self, effect: impl FnOnce() + Send + 'static) {
        self.effects.push(Box::new(effect));
    }
}
