//! The monitor of one object: its holders and its queue.
//!
//! Invariant: after each method, nobody in the queue could be granted. A waiter is held back by the holders that it
//! conflicts with and by conflicting waiters ahead of it, apart from those that it has been allowed to pass.

use super::queue::{Queue, Waiter};
use super::{Holder, Lobby, TxnId, Victim, Want};
use crate::model::{Key, Slot};
use commutant_analyzer::{Mode, Vector};
use std::sync::Arc;
use tokio::sync::oneshot;

/// Who asks, and on what terms.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Request {
    pub txn: TxnId,
    /// Names the operation, for reports.
    pub label: u32,
    /// Whether it may pass the read locks of finished calls (relative recoverability).
    pub lenient: bool,
    /// Whether it runs to its end without waiting for a client.
    pub brief: bool,
}

/// What a wait is put down to: a field, and the operation that has it or is ahead in the queue for it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Blame {
    pub slot: Slot,
    pub label: u32,
}

/// One edge of the waits-for graph.
#[derive(Clone, Copy, Debug)]
pub(super) struct Edge {
    pub to: TxnId,
    /// Whether only the order of the queue causes it.
    pub queued: bool,
}

/// The locks of one object. It holds no memory while nobody holds or waits.
#[derive(Debug, Default)]
pub(crate) struct Locks {
    holders: Vec<Holder>,
    queue: Option<Box<Queue>>,
    lobby: Option<Arc<Lobby>>,
}

impl Locks {
    /// InControl, if it needs no wait.
    #[inline]
    pub fn try_acquire(&mut self, request: Request, want: &Want) -> bool {
        let alone = self.queue.is_none() && self.holders.iter().all(|holder| holder.txn == request.txn);
        if !alone {
            match self.missing(request.txn, want) {
                Some(missing) if self.obstacle(request, &missing, self.queue_len(), &[]).is_some() => return false,
                None if !matches!(want, Want::Fields(_)) => return true,
                _ => {}
            }
        }
        self.grant(request, want);
        true
    }

    /// Whether a new transaction would be granted these fields now, passing nobody.
    #[inline]
    pub fn would_admit(&self, wanted: &Vector) -> bool {
        let commutes = |holder: &Holder| holder.kept.commutes_with(wanted) && holder.running.commutes_with(wanted);
        self.queue.is_none() && self.holders.iter().all(commutes)
    }

    /// OutControl: the running call ends and keeps `kept`. The transaction's announced calls still need `reserved`.
    #[inline]
    pub fn downgrade(&mut self, txn: TxnId, kept: &Vector, reserved: &Vector) {
        if let Some(holder) = self.holders.iter_mut().find(|holder| holder.txn == txn) {
            holder.kept.join(kept);
            holder.running.clone_from(reserved);
        }
        self.admit_waiters();
    }

    /// Gives back an add lock that has not been used, before asking to write instead. Two transactions that both kept
    /// theirs would deadlock.
    pub fn forgo_add(&mut self, txn: TxnId, slot: Slot, key: Option<&Key>) {
        let Some(holder) = self.holders.iter_mut().find(|holder| holder.txn == txn) else { return };
        match key.map(|key| (slot, key.clone())) {
            Some(place) if holder.keys.get(&place) == Some(&Mode::Add) => drop(holder.keys.remove(&place)),
            None if holder.running.get(slot) == Some(Mode::Add) => holder.running.remove(slot),
            _ => {}
        }
        self.admit_waiters();
    }

    /// CommitOrReject: the transaction is over.
    #[inline]
    pub fn release(&mut self, txn: TxnId) {
        if let Some(index) = self.holders.iter().position(|holder| holder.txn == txn) {
            self.holders.swap_remove(index);
        }
        self.admit_waiters();
        if self.holders.is_empty() {
            self.holders = Vec::new();
        }
        if let Some(lobby) = &self.lobby {
            lobby.releases.fetch_add(1, std::sync::atomic::Ordering::SeqCst);
            self.lobby.take_if(|_| self.queue.is_none()).inspect(|lobby| lobby.end(true));
        }
    }

    /// Whether anyone waits, in the queue or in the lobby.
    pub fn is_crowded(&self) -> bool {
        self.queue.is_some() || self.lobby.as_ref().is_some_and(|lobby| !lobby.is_over())
    }

    /// Whether all the holders that are in the way are brief.
    pub fn is_briefly_held(&self, request: Request, want: &Want) -> bool {
        self.missing(request.txn, want)
            .is_none_or(|missing| self.blocking_holders(request, &missing).all(|(holder, _)| holder.brief))
    }

    /// The lobby, whether it is new, and what is in the way. `None` if nothing is. The transaction must hold no lock.
    pub fn enter_lobby(&mut self, request: Request, want: &Want) -> Option<(Arc<Lobby>, bool, Blame)> {
        let blame = self.obstacle(request, want, self.queue_len(), &[])?;
        self.lobby.take_if(|lobby| lobby.is_over());
        let is_new = self.lobby.is_none();
        Some((self.lobby.get_or_insert_default().clone(), is_new, blame))
    }

    pub fn holders(&self) -> &[Holder] {
        &self.holders
    }

    /// Whether a transaction has a lock of any mode on this key, or has all of this range.
    pub fn has_locked(&self, txn: TxnId, want: &Want) -> bool {
        self.holders.iter().find(|holder| holder.txn == txn).is_some_and(|holder| match want {
            Want::Key(slot, key, _) if holder.keys.contains_key(&(*slot, key.clone())) => true,
            _ => holder.missing(want).is_none(),
        })
    }

    /// Who waits for what, first in line first.
    pub fn waiters(&self) -> impl Iterator<Item = (Request, &Want)> {
        self.queued().map(|waiter| (waiter.request, &waiter.missing))
    }

    #[inline]
    pub fn queue_len(&self) -> usize {
        self.queue.as_ref().map_or(0, |queue| queue.waiters.len())
    }

    /// Grants `want`, or queues it and says why. Tickets must rise.
    pub(super) fn enqueue(
        &mut self,
        ticket: u64,
        request: Request,
        want: Want,
        reply: oneshot::Sender<Result<(), Victim>>,
    ) -> Option<Blame> {
        let missing = self.missing(request.txn, &want);
        let blame = missing.as_ref().and_then(|missing| self.obstacle(request, missing, self.queue_len(), &[]));
        let (Some(missing), Some(blame)) = (missing, blame) else {
            self.try_acquire(request, &want);
            let _ = reply.send(Ok(()));
            return None;
        };
        self.queue.get_or_insert_default().push(ticket, request, want, missing, reply);
        Some(blame)
    }

    /// Takes a waiter out of the queue, if it is still there, and tells it that it is a deadlock's victim.
    pub(super) fn expel(&mut self, ticket: u64) {
        if let Some(waiter) = self.position(ticket).and_then(|index| self.queue.as_mut()?.remove(index)) {
            let _ = waiter.reply.send(Err(Victim));
            self.admit_waiters();
        }
    }

    /// Lets a waiter go ahead of `other`.
    pub(super) fn allow_to_pass(&mut self, ticket: u64, other: TxnId) {
        if let (Some(index), Some(queue)) = (self.position(ticket), &mut self.queue) {
            queue.allow_to_pass(index, other);
            self.admit_waiters();
        }
    }

    /// Whether what a transaction holds here may be in the way of another that is in the queue.
    pub(super) fn may_hold_back_a_waiter(&self, txn: TxnId) -> bool {
        let Some(holder) = self.holders.iter().find(|holder| holder.txn == txn) else { return false };
        self.queued().filter(|waiter| waiter.request.txn != txn).any(|Waiter { missing, request, .. }| {
            *missing == Want::Commit || holder.blocks(missing, request.lenient).is_some()
        })
    }

    /// Those that a waiter waits for, or enough of them to reach the rest through their own edges.
    pub(super) fn edges(&self, ticket: u64) -> Vec<Edge> {
        let (Some(index), Some(queue)) = (self.position(ticket), &self.queue) else { return Vec::new() };
        let me = &queue.waiters[index];
        let holders = self.blocking_holders(me.request, &me.missing);
        let mut edges: Vec<Edge> = holders.map(|(holder, _)| Edge { to: holder.txn, queued: false }).collect();
        let held = edges.len();
        for ahead in self.blocking_waiters(&me.missing, index, &me.passes) {
            if !edges[..held].iter().any(|edge| edge.to == ahead.request.txn) {
                edges.push(Edge { to: ahead.request.txn, queued: true });
            }
            if ahead.passes.is_empty() && ahead.missing.covers(&me.missing) {
                break;
            }
        }
        edges
    }

    fn queued(&self) -> impl DoubleEndedIterator<Item = &Waiter> {
        self.queue.iter().flat_map(|queue| &queue.waiters)
    }

    fn position(&self, ticket: u64) -> Option<usize> {
        self.queue.as_ref()?.waiters.binary_search_by_key(&ticket, |waiter| waiter.ticket).ok()
    }

    fn missing(&self, txn: TxnId, want: &Want) -> Option<Want> {
        match self.holders.iter().find(|holder| holder.txn == txn) {
            Some(holder) => holder.missing(want),
            None => Some(want.clone()),
        }
    }

    #[inline]
    fn grant(&mut self, request: Request, want: &Want) {
        let index = self.holders.iter().position(|holder| holder.txn == request.txn).unwrap_or_else(|| {
            if self.holders.is_empty() {
                self.holders.reserve_exact(1);
            }
            self.holders.push(Holder::new(request.txn, request.label, request.brief));
            self.holders.len() - 1
        });
        self.holders[index].label = request.label;
        self.holders[index].grant(want);
    }

    fn blocking_holders<'a>(&'a self, request: Request, missing: &'a Want) -> impl Iterator<Item = (&'a Holder, Slot)> {
        let committing =
            (*missing == Want::Commit).then(|| self.holders.iter().find(|h| h.txn == request.txn)).flatten();
        self.holders.iter().filter(move |holder| holder.txn != request.txn).filter_map(move |holder| {
            let slot =
                committing.map_or_else(|| holder.blocks(missing, request.lenient), |me| holder.read_change_of(me));
            Some((holder, slot?))
        })
    }

    /// The conflicting waiters among the first `ahead`, nearest first.
    fn blocking_waiters<'a>(
        &'a self,
        missing: &'a Want,
        ahead: usize,
        passes: &'a [TxnId],
    ) -> impl Iterator<Item = &'a Waiter> {
        let waiters = self.queue.iter().flat_map(move |queue| queue.waiters.range(..ahead).rev());
        waiters.filter(move |other| other.missing.conflicts_with(missing) && !passes.contains(&other.request.txn))
    }

    fn obstacle(&self, request: Request, missing: &Want, ahead: usize, passes: &[TxnId]) -> Option<Blame> {
        let queued = self.blocking_waiters(missing, ahead, passes).next().map(|other| {
            let slot = match (missing, &other.missing) {
                (Want::Fields(mine), Want::Fields(theirs)) => {
                    let clash = |&(slot, mode): &(Slot, Mode)| theirs.get(slot).is_some_and(|m| !m.commutes_with(mode));
                    mine.iter().find(clash).map_or(0, |(slot, _)| slot)
                }
                (Want::Key(slot, ..) | Want::Range(slot, _), _) => *slot,
                _ => 0,
            };
            Blame { slot, label: other.request.label }
        });
        queued.or_else(|| {
            self.blocking_holders(request, missing).next().map(|(holder, slot)| Blame { slot, label: holder.label })
        })
    }

    #[inline]
    fn admit_waiters(&mut self) {
        if self.queue.is_some() {
            self.walk_queue();
        }
    }

    fn walk_queue(&mut self) {
        let (mut index, mut shut) = (0, 0);
        while let Some(queue) = &self.queue
            && !queue.is_shut(shut)
            && let Some(waiter) = queue.waiters.get(index)
        {
            if waiter.is_among(shut) {
                index += 1;
            } else if self.obstacle(waiter.request, &waiter.missing, index, &waiter.passes).is_some() {
                shut |= queue.kinds_behind(waiter);
                index += 1;
            } else if let Some(waiter) = self.queue.as_mut().and_then(|queue| queue.remove(index)) {
                self.grant(waiter.request, &waiter.want);
                let _ = waiter.reply.send(Ok(()));
            }
        }
        self.queue.take_if(|queue| queue.waiters.is_empty());
    }
}
