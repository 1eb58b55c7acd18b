//! Bounds on what is in flight. Each space has its own share of a larger whole, so one cannot starve the others.
//!
//! A request that ends at its first poll and has a small body writes to none of these counters.

use super::ServerOptions;
use crate::api::limits;
use crate::{ErrorCode, Result};
use std::future::poll_fn;
use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

/// A bounded amount of something, which may be a share of a larger one.
pub(super) struct Quota {
    what: &'static str,
    /// "the server", or the space.
    owner: String,
    limit: usize,
    used: AtomicUsize,
    whole: Option<Arc<Quota>>,
}

impl Quota {
    pub fn new(what: &'static str, limit: usize) -> Arc<Quota> {
        Arc::new(Quota { what, owner: "the server".into(), limit, used: AtomicUsize::new(0), whole: None })
    }

    fn share(self: &Arc<Quota>, space: &str, divisor: usize) -> Arc<Quota> {
        let (owner, limit) = (format!("space `{space}`"), self.limit.div_ceil(divisor));
        Arc::new(Quota { what: self.what, owner, limit, used: AtomicUsize::new(0), whole: Some(self.clone()) })
    }

    pub fn used(&self) -> usize {
        // A whole can be below zero for a moment, when a share's return overtakes another's taking.
        self.used.load(Relaxed).cast_signed().max(0).cast_unsigned()
    }

    /// The part of `amount` that counts against the whole, on top of `used`. What a share is forced to take past its
    /// limit does not, or one space could fill the whole.
    fn counted(&self, used: usize, amount: usize) -> usize {
        amount.min(self.limit.saturating_sub(used))
    }

    fn give_back(&self, amount: usize) {
        let left = self.used.fetch_sub(amount, Relaxed).wrapping_sub(amount);
        self.whole.iter().for_each(|whole| _ = whole.used.fetch_sub(self.counted(left, amount), Relaxed));
    }

    fn levels(&self) -> impl Iterator<Item = &Quota> {
        std::iter::once(self).chain(self.whole.as_deref())
    }

    fn full(&self) -> crate::Error {
        ErrorCode::Overloaded.error(format_args!("{} is at its limit of {} {}", self.owner, self.limit, self.what))
    }

    /// Fails if nothing is left, and takes nothing.
    pub fn check(&self) -> Result<()> {
        self.levels().find(|quota| quota.used() >= quota.limit).map_or(Ok(()), |quota| Err(quota.full()))
    }

    /// As [`Quota::check`], for a request that may hold some already, and so may fill its share by itself.
    pub fn check_holding(&self) -> Result<()> {
        if self.used() > self.limit { Err(self.full()) } else { self.whole.as_deref().map_or(Ok(()), Quota::check) }
    }

    /// A hold on nothing yet.
    pub fn hold(self: &Arc<Quota>) -> Held {
        Held { quota: self.clone(), amount: 0 }
    }

    pub fn take(self: &Arc<Quota>, amount: usize) -> Result<Held> {
        let mut held = self.hold();
        held.grow_to(amount)?;
        Ok(held)
    }

    /// Takes `amount` even past the limit, for what exists already and so cannot be refused.
    pub fn force(self: &Arc<Quota>, amount: usize) -> Held {
        let used = self.used.fetch_add(amount, Relaxed);
        self.whole.iter().for_each(|whole| _ = whole.used.fetch_add(self.counted(used, amount), Relaxed));
        Held { quota: self.clone(), amount }
    }

    /// Runs `work` if there is room, and counts it from the moment that it has to wait. Work that has begun is never
    /// refused, because it may have taken effect, so the limit can be passed by one for each thread.
    async fn admit<F: Future>(self: &Arc<Quota>, mut work: Pin<&mut F>) -> Result<F::Output> {
        self.check()?;
        let mut held = None;
        let counted = poll_fn(|cx| {
            let poll = work.as_mut().poll(cx);
            if poll.is_pending() && held.is_none() {
                held = Some(self.force(1));
            }
            poll
        });
        Ok(counted.await)
    }
}

/// A part of a quota, given back on drop.
pub(super) struct Held {
    quota: Arc<Quota>,
    amount: usize,
}

impl Held {
    pub fn grow_to(&mut self, amount: usize) -> Result<()> {
        let more = amount.saturating_sub(self.amount);
        let quota = &self.quota;
        let fits = |used: usize| used.checked_add(more).filter(|&sum| sum <= quota.limit);
        quota.used.fetch_update(Relaxed, Relaxed, fits).map_err(|_| quota.full())?;
        if let Some(whole) = &quota.whole
            && whole.used.fetch_add(more, Relaxed).wrapping_add(more).cast_signed().max(0).cast_unsigned() > whole.limit
        {
            quota.give_back(more);
            return Err(whole.full());
        }
        self.amount += more;
        Ok(())
    }

    /// Keeps the hold until the last slice of `bytes` is dropped.
    pub fn cover(self, bytes: bytes::Bytes) -> bytes::Bytes {
        struct Covered {
            bytes: bytes::Bytes,
            _held: Held,
        }
        impl AsRef<[u8]> for Covered {
            fn as_ref(&self) -> &[u8] {
                &self.bytes
            }
        }
        bytes::Bytes::from_owner(Covered { bytes, _held: self })
    }
}

impl Drop for Held {
    fn drop(&mut self) {
        self.quota.give_back(self.amount);
    }
}

/// The quotas of the server or of one space.
pub(super) struct Quotas {
    pub waiting: Arc<Quota>,
    pub transactions: Arc<Quota>,
    /// Transactions that ran out of time, and are remembered so that their clients can be told.
    pub expired: Arc<Quota>,
    pub buffered: Arc<Quota>,
    pub deploys: Arc<Quota>,
    pub sockets: Arc<Quota>,
    pub subscriptions: Arc<Quota>,
    pub exports: Arc<Quota>,
    pub imports: Arc<Quota>,
}

impl Quotas {
    pub fn of_server(options: &ServerOptions) -> Quotas {
        let whole = |what, share: usize| Quota::new(what, share.saturating_mul(limits::SPACE_SHARES));
        Quotas {
            waiting: whole("waiting requests", options.max_waiting),
            transactions: whole("open transactions", options.max_transactions),
            expired: whole("expired transactions", options.max_transactions),
            buffered: whole("buffered bytes", options.max_buffered),
            deploys: whole("deploys at once", limits::DEPLOYS),
            sockets: Quota::new("sockets", options.max_connections),
            subscriptions: whole("subscriptions", limits::SUBSCRIPTIONS),
            exports: whole("exports or backups at once", limits::EXPORTS),
            imports: whole("imports at once", limits::IMPORTS),
        }
    }

    /// Whether [`Quotas::admit`] would run something now.
    pub fn has_room(&self) -> bool {
        self.buffered.check_holding().is_ok() && self.waiting.check().is_ok()
    }

    /// Runs `work` unless too many requests wait, or too many bytes of replies are unread.
    pub async fn admit<F: Future>(&self, work: Pin<&mut F>) -> Result<F::Output> {
        self.buffered.check_holding()?;
        self.waiting.admit(work).await
    }

    pub fn share(&self, space: &str) -> Quotas {
        Quotas {
            waiting: self.waiting.share(space, limits::SPACE_SHARES),
            transactions: self.transactions.share(space, limits::SPACE_SHARES),
            expired: self.expired.share(space, limits::SPACE_SHARES),
            buffered: self.buffered.share(space, limits::SPACE_SHARES),
            deploys: self.deploys.share(space, limits::SPACE_SHARES),
            sockets: self.sockets.share(space, 2),
            subscriptions: self.subscriptions.share(space, limits::SPACE_SHARES),
            exports: self.exports.share(space, limits::SPACE_SHARES),
            imports: self.imports.share(space, limits::SPACE_SHARES),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_share_that_is_forced_past_its_limit_leaves_the_rest_of_the_whole() {
        let whole = Quota::new("bytes", 40);
        let (greedy, other) = (whole.share("greedy", 4), whole.share("other", 4));
        let held = [greedy.force(6), greedy.force(100)];
        assert!(greedy.check().is_err() && other.take(10).is_ok());
        drop(held);
        assert_eq!((greedy.used(), whole.used()), (0, 0));
    }

    #[test]
    fn a_refusal_names_the_full_level_and_takes_nothing() {
        let whole = Quota::new("things", 10);
        let [a, b, c] = ["a", "b", "c"].map(|space| whole.share(space, 2));
        let held = (a.take(5).unwrap(), b.take(4).unwrap());
        assert_eq!(a.take(1).err().unwrap().message(), "space `a` is at its limit of 5 things");
        assert_eq!(c.take(2).err().unwrap().message(), "the server is at its limit of 10 things");
        assert_eq!((c.used(), whole.used()), (0, 9));
        drop(held);
        assert_eq!((a.used(), whole.used()), (0, 0));
    }
}
