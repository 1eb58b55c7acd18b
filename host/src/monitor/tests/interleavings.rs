//! The real monitor on several threads, under shuttle, which may switch threads before any lock is taken.
//!
//! Shuttle fails a run in which every thread sleeps, so a lost wake-up or a missed deadlock cannot pass.

use super::*;
use parking_lot::lock_api::{GuardSend, RawMutex};
use shuttle::rand::{Rng, thread_rng};
use std::sync::atomic::{AtomicBool, AtomicI64, Ordering::SeqCst};

struct Yielding(AtomicBool);

// SAFETY: `lock` returns only once it has changed the flag from false to true, and only `unlock` changes it back.
unsafe impl RawMutex for Yielding {
    const INIT: Self = Yielding(AtomicBool::new(false));
    type GuardMarker = GuardSend;

    fn lock(&self) {
        while !self.try_lock() {}
    }

    fn try_lock(&self) -> bool {
        shuttle::thread::yield_now();
        !self.0.swap(true, SeqCst)
    }

    unsafe fn unlock(&self) {
        self.0.store(false, SeqCst);
    }
}

#[derive(Default)]
struct Account {
    locks: Mutex<Locks>,
    balance: AtomicI64,
}

impl AsRef<Mutex<Locks>> for Account {
    fn as_ref(&self) -> &Mutex<Locks> {
        shuttle::thread::yield_now();
        &self.locks
    }
}

#[derive(Default)]
struct Bank {
    waits: Waits<Account, Yielding>,
    accounts: [Arc<Account>; 3],
}

impl Bank {
    /// Fails for a victim, and now and then for a client that gives up.
    fn acquire(&self, request: Request, account: usize, want: Want) -> Option<()> {
        let account = &self.accounts[account];
        if (**account).as_ref().lock().try_acquire(request, &want) {
            return Some(());
        }
        let mut queued =
            self.waits.enqueue(account, request, want, self.accounts.iter().map(|other| &**other), usize::MAX)?;
        thread_rng().gen_ratio(9, 10).then(|| shuttle::future::block_on(&mut queued.answer).ok()?.ok())?
    }

    /// Reads both balances, upgrades, and moves 1 from one to the other.
    fn transfer(&self, request: Request, pair: [usize; 2]) -> Option<()> {
        let mut seen = Vec::new();
        for mode in [Mode::Read, Mode::Write] {
            let vector: Vector = [(0, mode)].into_iter().collect();
            for account in pair {
                self.acquire(request, account, Want::Fields(vector.clone()))?;
                seen.push(self.accounts[account].balance.load(SeqCst));
                (*self.accounts[account]).as_ref().lock().downgrade(request.txn, &vector, &Vector::default());
            }
        }
        pair.into_iter().try_for_each(|account| self.acquire(request, account, Want::Commit))?;
        self.accounts[pair[0]].balance.store(seen[0] - 1, SeqCst);
        self.accounts[pair[1]].balance.store(seen[1] + 1, SeqCst);
        Some(())
    }
}

#[test]
fn no_update_is_lost_and_nobody_waits_for_ever() {
    let runs = std::env::var("COMMUTANT_INTERLEAVINGS").map_or(300, |runs| runs.parse().unwrap());
    let run = || {
        let (bank, lenient) = (Arc::new(Bank::default()), thread_rng().gen_bool(0.5));
        let client = |(number, pair): (u64, [usize; 2])| {
            let bank = bank.clone();
            shuttle::thread::spawn(move || {
                let mut request = Request { txn: id(number), label: 0, brief: false, lenient };
                loop {
                    let done = bank.transfer(request, pair);
                    bank.accounts.iter().for_each(|account| (**account).as_ref().lock().release(request.txn));
                    request.lenient = false;
                    if done.is_some() {
                        return;
                    }
                }
            })
        };
        let clients: Vec<_> = (0..).zip([[0, 1], [1, 2], [2, 0], [1, 0]]).map(client).collect();
        clients.into_iter().for_each(|client| client.join().unwrap());
        assert_eq!(bank.accounts.each_ref().map(|account| account.balance.load(SeqCst)), [1, -1, 0]);
        assert!(bank.accounts.iter().all(|account| account.locks.lock().holders().is_empty()));
    };
    shuttle::Runner::new(shuttle::scheduler::RandomScheduler::new_from_seed(1, runs), Default::default()).run(run);
}
