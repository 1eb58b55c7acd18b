//! The real commit raced against snapshot readers under shuttle, which may switch threads wherever either takes a lock.
//!
//! Guests cannot be switched in this way, so the host itself moves money between accounts. Whatever a reader sees must
//! add up, and must include each transfer that had ended before it began.

use super::*;
use crate::catalog::Pins;
use crate::model::{Attempt, Retry, Stop};
use crate::objects::labels;
use crate::system::poll_once;
use crate::system::sync::under_shuttle;
use crate::{Runtime, Wait};
use commutant_analyzer::{Mode, Value};
use std::sync::atomic::{AtomicI64, AtomicUsize, Ordering::SeqCst};

const ACCOUNT: &str = r#"(module (global $cents (export "cents") (mut i64) (i64.const 0))
    (func (export "set") (param i64) (global.set $cents (local.get 0))))"#;

/// Reads an account's balance, and adds `amount` unless that is zero.
async fn adjust(txn: &mut Txn, cx: Context<'_>, id: &str, amount: i64) -> Attempt<i64> {
    let (version, object) = txn.find(cx, "account", id).await?;
    let (slot, mode) = (version.slots[0], if amount == 0 { Mode::Read } else { Mode::Write });
    let place = Place::Field(slot, &version.defaults[0]);
    let mut access = txn.admit(cx, object, labels::GET, [(slot, mode)].into_iter().collect(), false).await?;
    let before = access.until(|access| access.read(place)).await?.unwrap().to_bits() as i64;
    if amount != 0 {
        access.until(|access| access.write(place, Some(&Value::I64(before + amount)))).await?;
    }
    access.finish();
    Ok(before)
}

/// Two accounts that no other schedule uses.
struct Bank {
    space: Arc<SpaceState>,
    ids: [String; 2],
    /// The last record before the first transfer.
    opened_at: Seq,
    /// The transfers that have ended.
    moved: AtomicI64,
}

impl Bank {
    /// Adds the amounts to the two balances in one attempt, and returns what they were.
    fn attempt(&self, mut txn: Txn, amounts: [i64; 2]) -> Attempt<[i64; 2]> {
        let cx = Context { space: &self.space, pins: &Pins::default(), caller: None };
        let work = async {
            let first = adjust(&mut txn, cx, &self.ids[0], amounts[0]).await?;
            let second = adjust(&mut txn, cx, &self.ids[1], amounts[1]).await?;
            txn.commit(cx).await.map(|()| [first, second])
        };
        // One that would queue for a lock gives up, since its timer would need a real thread.
        let ran = poll_once(work).unwrap_or(Err(Retry::MustWait.into()));
        drop(txn);
        ran
    }

    fn transfer(&self, begin: fn() -> Txn) {
        while let Err(stop) = self.attempt(begin(), [-1, 1]) {
            assert!(matches!(stop, Stop::Retry(_)), "{stop:?}");
            shuttle::thread::yield_now();
        }
        self.moved.fetch_add(1, SeqCst);
    }

    /// Tells whether the snapshot lasted.
    fn audit(&self, begin: impl FnOnce() -> Txn) -> bool {
        let at_least = self.moved.load(SeqCst);
        let txn = begin();
        let moment = if let Admission::Snapshot(snapshot) = &txn.admission { Some(snapshot.moment) } else { None };
        match self.attempt(txn, [0, 0]) {
            Ok([payer, payee]) => {
                assert!(payer + payee == 0 && payee >= at_least, "{payer}, {payee}, {at_least}");
                // Each transfer is one record.
                assert!(moment.is_none_or(|moment| moment - self.opened_at == payee as u64), "it saw past its moment");
            }
            Err(Stop::Retry(Retry::Stale)) => return false,
            Err(stop) => panic!("{stop:?}"),
        }
        true
    }
}

fn at_once(admission: Admission) -> Txn {
    let mut txn = Txn::new(Form::AtOnce, TxnId { born: 0, number: 0 });
    (txn.admission, txn.reading) = (admission, Reading::IfLikely);
    txn
}

#[test]
fn a_reader_sees_whole_commits_and_all_that_ended_before_it() {
    static SCHEDULES: AtomicUsize = AtomicUsize::new(0);
    static OVERTAKEN: AtomicUsize = AtomicUsize::new(0);
    let runtime = Runtime::builder().in_memory().unwrap();
    let space = runtime.space("default").wait().unwrap();
    space.deploy("account", ACCOUNT).wait().unwrap();
    let state = space.inside().clone();
    under_shuttle(3000, move || {
        let schedule = SCHEDULES.fetch_add(1, SeqCst);
        let ids = ["payer", "payee"].map(|role| format!("{role} {schedule}"));
        let bank = Arc::new(Bank { space: state.clone(), ids, opened_at: state.storage.appended(), moved: 0.into() });
        let roles: [fn(&Bank); 5] = [
            |bank| (0..2).for_each(|_| bank.transfer(Txn::begin)),
            |bank| (0..2).for_each(|_| bank.transfer(|| at_once(Admission::Validation))),
            |bank| {
                let (past, storage) = (&bank.space.past, &bank.space.storage);
                (0..2).for_each(|_| assert!(bank.audit(|| at_once(Admission::Snapshot(past.snapshot(storage))))));
            },
            |bank| {
                let lasted = bank.audit(|| at_once(Admission::Snapshot(bank.space.past.glance(&bank.space.storage))));
                OVERTAKEN.fetch_add(usize::from(!lasted), SeqCst);
            },
            |bank| _ = bank.audit(|| at_once(Admission::Validation)),
        ];
        let threads = roles.map(|role| {
            let bank = bank.clone();
            shuttle::thread::spawn(move || role(&bank))
        });
        threads.into_iter().for_each(|thread| thread.join().unwrap());
        assert_eq!(bank.attempt(Txn::begin(), [0, 0]).unwrap(), [-4, 4]);
        assert_eq!(state.runtime.past_budget.used(), 0, "old values outlived their readers");
    });
    assert!(OVERTAKEN.load(SeqCst) > 0, "no commit ever came between a reader's two reads");
}
