//! The waiters of one object.
//!
//! A queue can have thousands of waiters, but they seldom lack more than a few different things. So waiters that lack
//! the same are of one kind, and a set of kinds is a word. A walk of the queue gathers the kinds that a waiter who stays
//! shuts out, and ends as soon as those are all that there are: behind a writer, it need not look at anyone.

use super::{Request, TxnId, Victim, Want};
use std::collections::VecDeque;
use tokio::sync::oneshot;

/// A set of kinds.
type Kinds = u16;

#[derive(Debug)]
pub(super) struct Waiter {
    /// Rises along the queue.
    pub ticket: u64,
    pub request: Request,
    pub want: Want,
    /// What it lacks of `want`; only this can conflict.
    pub missing: Want,
    pub passes: Vec<TxnId>,
    pub reply: oneshot::Sender<Result<(), Victim>>,
    /// `None` if there were too many kinds, or it may pass someone.
    kind: Option<usize>,
}

impl Waiter {
    pub fn is_among(&self, kinds: Kinds) -> bool {
        self.kind.is_some_and(|kind| kinds >> kind & 1 == 1)
    }
}

#[derive(Debug, Default)]
pub(super) struct Queue {
    pub waiters: VecDeque<Waiter>,
    /// What each kind lacks, and how many waiters it has.
    kinds: Vec<(Want, usize)>,
    /// The waiters without a kind.
    others: usize,
}

impl Queue {
    pub fn push(
        &mut self,
        ticket: u64,
        request: Request,
        want: Want,
        missing: Want,
        reply: oneshot::Sender<Result<(), Victim>>,
    ) {
        if self.kinds.len() < Kinds::BITS as usize
            && self.kinds.iter().all(|(lack, count)| *count > 0 && *lack != missing)
        {
            self.kinds.push((Want::Commit, 0));
        }
        let same = self.kinds.iter().position(|(lack, count)| *count > 0 && *lack == missing);
        let kind = same.or_else(|| self.kinds.iter().position(|(_, count)| *count == 0));
        match kind.map(|kind| &mut self.kinds[kind]) {
            Some(unused @ (_, 0)) => *unused = (missing.clone(), 1),
            Some((_, count)) => *count += 1,
            None => self.others += 1,
        }
        self.waiters.push_back(Waiter { ticket, request, want, missing, passes: Vec::new(), reply, kind });
    }

    pub fn remove(&mut self, index: usize) -> Option<Waiter> {
        let waiter = self.waiters.remove(index)?;
        *waiter.kind.map_or(&mut self.others, |kind| &mut self.kinds[kind].1) -= 1;
        Some(waiter)
    }

    pub fn allow_to_pass(&mut self, index: usize, other: TxnId) {
        self.waiters[index].passes.push(other);
        if let Some(kind) = self.waiters[index].kind.take() {
            self.kinds[kind].1 -= 1;
            self.others += 1;
        }
    }

    /// The kinds that must stay behind this waiter.
    pub fn kinds_behind(&self, waiter: &Waiter) -> Kinds {
        self.kinds_where(|lack| lack.conflicts_with(&waiter.missing))
    }

    /// Whether every waiter is of one of these kinds.
    pub fn is_shut(&self, kinds: Kinds) -> bool {
        self.others == 0 && self.kinds_where(|_| true) & !kinds == 0
    }

    fn kinds_where(&self, chosen: impl Fn(&Want) -> bool) -> Kinds {
        let present = self.kinds.iter().enumerate().filter(|(_, (lack, count))| *count > 0 && chosen(lack));
        present.fold(0, |kinds, (kind, _)| kinds | 1 << kind)
    }
}
