//! The waits-for graph of a space. Only a transaction that must wait comes here.
//!
//! A cycle can only be closed by a new wait, so it is looked for then. If one of its edges exists only because of the
//! order of a queue, the transaction behind may pass the one ahead, which is waiting for it anyway. Otherwise the
//! youngest in the cycle is the victim.
//!
//! Lock order: the graph, then one object at a time.

use super::locks::Edge;
use super::{Blame, Locks, Request, TxnId, Want};
use hashbrown::{HashMap, HashSet};
use parking_lot::Mutex;
use parking_lot::lock_api::{self, RawMutex};
use std::sync::Arc;
use tokio::sync::oneshot;

/// The answer to a transaction that must abort to break a deadlock.
#[derive(Debug, PartialEq, Eq)]
pub(crate) struct Victim;

/// Who waits where. `O` is an object with its monitor. Tests put a lock of their own in place of `R`.
pub(crate) struct Waits<O, R = parking_lot::RawMutex> {
    graph: lock_api::Mutex<R, Graph<O>>,
}

struct Graph<O> {
    tickets: u64,
    waiting: HashMap<TxnId, (Arc<O>, u64)>,
}

/// A place in a queue. Dropping it leaves the queue.
pub(crate) struct Queued<'a, O: AsRef<Mutex<Locks>>, R: RawMutex = parking_lot::RawMutex> {
    waits: &'a Waits<O, R>,
    txn: TxnId,
    /// `None` if there turned out to be no need to wait.
    pub blame: Option<Blame>,
    pub answer: oneshot::Receiver<Result<(), Victim>>,
}

impl<O, R: RawMutex> Default for Waits<O, R> {
    fn default() -> Self {
        Waits { graph: lock_api::Mutex::new(Graph { tickets: 0, waiting: HashMap::new() }) }
    }
}

impl<O: AsRef<Mutex<Locks>>, R: RawMutex> Waits<O, R> {
    /// Queues for `want`, unless `most` transactions wait already. `held` are the objects on which the transaction has
    /// locks.
    pub fn enqueue<'a>(
        &self,
        object: &Arc<O>,
        request: Request,
        want: Want,
        mut held: impl Iterator<Item = &'a O>,
        most: usize,
    ) -> Option<Queued<'_, O, R>>
    where
        O: 'a,
    {
        let (reply, answer) = oneshot::channel();
        let mut graph = self.graph.lock();
        if graph.waiting.len() >= most {
            return None;
        }
        graph.tickets += 1;
        let ticket = graph.tickets;
        let blame = locks(object).enqueue(ticket, request, want, reply);
        if blame.is_some() {
            graph.waiting.insert(request.txn, (object.clone(), ticket));
            // It is last in its queue, so a cycle must come back to it through something that it holds.
            let awaited = |other: &O| other.as_ref().lock().may_hold_back_a_waiter(request.txn);
            if held.any(awaited) && graph.may_return_to(request.txn) {
                graph.break_cycles(request.txn);
            }
        }
        Some(Queued { waits: self, txn: request.txn, blame, answer })
    }
}

impl<O: AsRef<Mutex<Locks>>, R: RawMutex> Drop for Queued<'_, O, R> {
    fn drop(&mut self) {
        let waited = self.blame.and_then(|_| self.waits.graph.lock().waiting.remove(&self.txn));
        if let Some((object, ticket)) = waited {
            locks(&object).expel(ticket);
        }
    }
}

fn locks<O: AsRef<Mutex<Locks>>>(object: &Arc<O>) -> parking_lot::MutexGuard<'_, Locks> {
    (**object).as_ref().lock()
}

impl<O: AsRef<Mutex<Locks>>> Graph<O> {
    /// A quick test that walks no queue: it assumes that a waiter waits for every holder of its object.
    fn may_return_to(&self, origin: TxnId) -> bool {
        let mut seen = HashSet::new();
        let mut next = vec![origin];
        while let Some(txn) = next.pop() {
            let Some((object, _)) = self.waiting.get(&txn) else { continue };
            if seen.insert(Arc::as_ptr(object)) {
                let locks = locks(object);
                if locks.holders().iter().any(|holder| holder.txn == origin) {
                    return true;
                }
                next.extend(locks.holders().iter().map(|holder| holder.txn));
            }
        }
        false
    }

    /// Each round removes an edge or a waiter, so this ends.
    fn break_cycles(&self, origin: TxnId) {
        while let Some(cycle) = self.find_cycle(origin) {
            // The newcomer passes if it can, so that a reader does not overtake a writer on its account.
            if let Some((behind, edge)) = cycle.iter().rfind(|(_, edge)| edge.queued) {
                let (object, ticket) = &self.waiting[behind];
                locks(object).allow_to_pass(*ticket, edge.to);
            } else if let Some(youngest) = cycle.iter().map(|(txn, _)| txn).max() {
                let (object, ticket) = &self.waiting[youngest];
                locks(object).expel(*ticket);
            }
        }
    }

    /// A shortest cycle through `origin`, as each waiter and its edge, backwards: `origin` is last.
    fn find_cycle(&self, origin: TxnId) -> Option<Vec<(TxnId, Edge)>> {
        let mut reached_by: HashMap<TxnId, (TxnId, Edge)> = HashMap::new();
        let mut frontier = std::collections::VecDeque::from([origin]);
        while let Some(txn) = frontier.pop_front() {
            let Some((object, ticket)) = self.waiting.get(&txn) else { continue };
            let edges = locks(object).edges(*ticket);
            for edge in edges {
                if edge.to == origin {
                    let back = |(from, _): &(TxnId, Edge)| reached_by.get(from).copied();
                    return Some(std::iter::successors(Some((txn, edge)), back).collect());
                }
                if reached_by.try_insert(edge.to, (txn, edge)).is_ok() {
                    frontier.push_back(edge.to);
                }
            }
        }
        None
    }
}
