//! A transaction that its client drives step by step.
//!
//! Each step takes the transaction with it and hands it back. So a step can move to another thread, and one that fails
//! or is dropped ends the transaction.

use super::{Admission, Context, SpaceState, Txn, Unsettled, Work};
use crate::catalog::Pins;
use crate::model::{Caller, Result, Stop};
use std::sync::Arc;

pub(crate) struct OpenTxn {
    txn: Txn,
    pins: Pins,
    caller: Option<Arc<Caller>>,
    space: Arc<SpaceState>,
}

impl OpenTxn {
    /// A read-only one reads the moment at which it begins.
    pub fn begin(space: &Arc<SpaceState>, caller: Option<Arc<Caller>>, read_only: bool) -> Box<OpenTxn> {
        let mut txn = Txn::begin();
        if read_only {
            txn.admission = Admission::Snapshot(space.past.snapshot(&space.storage));
        }
        Box::new(OpenTxn { txn, pins: Pins::default(), caller, space: space.clone() })
    }

    /// Does `work`, and returns once what it saw is durable.
    pub async fn step<W: Work + 'static>(mut self: Box<Self>, work: W) -> Result<(Box<Self>, W::Output)> {
        let space = self.space.clone();
        let stepped = space.runtime.scheduler.run(&space.cores, async move {
            let OpenTxn { txn, pins, caller, space } = &mut *self;
            let cx = Context { space, pins, caller: caller.as_deref() };
            txn.clock.start(cx);
            let ran = work.run(txn, cx).await;
            match txn.confirm(cx).and(ran).map_err(Stop::into_error) {
                Ok(output) => {
                    txn.publish_lines(space);
                    txn.unsettled(Ok(output)).map(|output| (self, output))
                }
                Err(error) => txn.end(space, Err(error)),
            }
        });
        stepped.await.settle(&space).await
    }

    /// Commits, and returns once that is durable.
    pub async fn commit(self: Box<Self>) -> Result<()> {
        let owner = self.space.clone();
        let committed = owner.runtime.scheduler.run(&owner.cores, async move {
            let OpenTxn { mut txn, pins, caller, space } = *self;
            if txn.has_changes()
                && let Err(error) = space.storage.room().await
            {
                return Unsettled::refused(error);
            }
            let cx = Context { space: &space, pins: &pins, caller: caller.as_deref() };
            txn.clock.start(cx);
            let result = txn.commit(cx).await.map_err(Stop::into_error);
            txn.conclude(&space, result).await
        });
        committed.await.settle(&owner).await
    }
}
