//! The real log, table and redb on a disk that fails, in schedules that a seed replays.
//!
//! A schedule is several lives of a process. Each recovers and is compared with the history, then appends, reads and
//! runs background tasks in a random order until a fault strikes at a random step. There are no threads: while a sync
//! is under way, the schedule may do other work, as another thread would.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use parking_lot::Mutex;

use super::*;
use crate::model::ErrorCode;
use crate::storage::embedded::Snapshot;
use crate::storage::embedded::pipeline::Resources;
use crate::storage::embedded::verify::verify_folder;
use crate::storage::{Fault, SimulatedDisk};

/// What the clients know.
struct Clients {
    rng: Rng,
    /// Every record that got a seq.
    history: Vec<Record>,
    /// The last record that was acknowledged or shown.
    acknowledged: Seq,
    /// Whether the space was ever reported to exist.
    created: bool,
}

struct Life {
    clients: Arc<Mutex<Clients>>,
    disk: SimulatedDisk,
    storage: Storage,
    resources: Arc<Resources>,
    snapshot: Mutex<Option<Snapshot>>,
    /// Whether a task of the log's pool is running. A second would wait for it.
    flushing: AtomicBool,
}

impl Life {
    fn rng(&self) -> Rng {
        self.clients.lock().rng.fork()
    }

    fn model(&self, seq: Seq) -> Model {
        Model::after(&self.clients.lock().history[..seq as usize])
    }

    /// One thing that some thread does.
    fn step(&self, nested: bool) -> Result<()> {
        let (storage, mut rng) = (&self.storage, self.rng());
        match rng.u8(..20) {
            0..9 if storage.has_room() => {
                let record = random_record(&mut rng);
                let seq = storage.append(&record)?;
                let history = &mut self.clients.lock().history;
                history.push(record);
                assert_eq!(seq, history.len() as Seq);
                assert!(now(storage.settled(seq)).is_none());
            }
            0..14 if !self.flushing.swap(true, Relaxed) => {
                if let Some(task) = self.resources.log_pool.take(|tasks| rng.usize(..tasks)) {
                    task();
                }
                self.flushing.store(false, Relaxed);
            }
            14..17 if !nested => _ = run_task(&self.resources.checkpoint_pool),
            17 => self.model(storage.applied()).check(
                &mut rng,
                |keys| wait(storage.get(keys)),
                |low, high, reverse, limit| wait(storage.scan(low, high, reverse, limit)),
            )?,
            18 => {
                let mut kept = self.snapshot.lock();
                if let Some(snapshot) = &*kept {
                    self.model(snapshot.seq()).check(
                        &mut rng,
                        |keys| wait(snapshot.get(keys)),
                        |low, high, reverse, limit| wait(snapshot.scan(low, high, reverse, limit)),
                    )?;
                }
                if let Some(snapshot) = now(storage.snapshot()) {
                    *kept = Some(snapshot?);
                }
            }
            19 => self.check_log(Some(rng.u64(..=storage.durable())), rng.usize(1..20))?,
            _ => {}
        }
        self.acknowledge();
        Ok(())
    }

    fn acknowledge(&self) {
        let mut clients = self.clients.lock();
        while now(self.storage.settled(clients.acknowledged + 1)) == Some(Ok(())) {
            clients.acknowledged += 1;
        }
    }

    fn check_log(&self, after: Option<Seq>, limit: usize) -> Result<()> {
        let oldest = wait(self.storage.log(None, 1))?.first().map_or(self.storage.durable() + 1, |(seq, _)| *seq);
        let (page, after) = (wait(self.storage.log(after, limit)), after.unwrap_or(oldest - 1));
        if after + 1 < oldest {
            assert_eq!(page.unwrap_err().code(), ErrorCode::LogTruncated);
            return Ok(());
        }
        let clients = self.clients.lock();
        let expected = (1..).zip(&clients.history[..self.storage.durable() as usize]).skip(after as usize).take(limit);
        assert_eq!(page?.iter().map(|(seq, record)| (*seq, record)).collect::<Vec<_>>(), expected.collect::<Vec<_>>());
        Ok(())
    }

    /// Each acknowledged record is there, any other is whole or absent, and none is there without those before it.
    fn check_recovery(&self) -> Result<()> {
        let last = self.storage.durable();
        let mut clients = self.clients.lock();
        assert!(last >= clients.acknowledged, "recovered {last} of {} acknowledged records", clients.acknowledged);
        assert!(last <= clients.history.len() as Seq);
        clients.history.truncate(last as usize);
        (clients.acknowledged, clients.created) = (last, true);
        drop(clients);
        assert_eq!(everything(&self.storage)?, self.model(last).entries());
        self.check_log(None, usize::MAX)
    }

    fn work(self: &Arc<Self>, steps: usize) -> Result<()> {
        let (life, nested) = (Arc::downgrade(self), AtomicBool::new(false));
        self.disk.before_sync(Some(Arc::new(move || {
            if let Some(life) = life.upgrade().filter(|_| !nested.swap(true, Relaxed)) {
                let result = (0..life.rng().usize(..4)).try_for_each(|_| life.step(true));
                assert!(result.is_ok() || life.disk.struck().is_some(), "{result:?}");
                nested.store(false, Relaxed);
            }
        })));
        let result = (0..steps).try_for_each(|_| {
            self.step(false)?;
            if self.disk.struck().is_some() {
                assert!(self.storage.append(&put("late", "")).is_err(), "a write was taken after a fault");
                let last = self.clients.lock().history.len() as Seq;
                assert!(now(self.storage.settled(last)).is_some(), "a waiter was left hanging");
            }
            Ok(())
        });
        self.disk.before_sync(None);
        result
    }
}

/// Recovers, works, and either closes or is killed.
fn live(disk: &SimulatedDisk, clients: &Arc<Mutex<Clients>>, steps: usize, close: bool) -> Result<()> {
    let store = Store::simulated_with(disk, tiny_sizes(), false)?;
    let create = !clients.lock().created;
    let storage = wait(store.open("bank", create))?.expect("the space is gone");
    let (clients, resources) = (clients.clone(), store.resources());
    let life = Life { clients, disk: disk.clone(), storage, resources, snapshot: None.into(), flushing: false.into() };
    let life = Arc::new(life);
    let mut result = life.check_recovery().and_then(|()| life.work(steps));
    if close {
        result = result.and(wait(life.storage.close()));
        life.acknowledge();
        let clients = life.clients.lock();
        assert!(result.is_err() || clients.acknowledged == clients.history.len() as Seq);
    } else {
        assert!(result.is_ok() || disk.struck().is_some(), "{result:?}");
        disk.plan(Fault::Halt, 0);
    }
    result
}

/// Runs one schedule, and returns the disk and the faults that struck.
fn schedule(seed: u64) -> (SimulatedDisk, Vec<Fault>) {
    let (_seed, mut rng, disk) = (Seed(seed), Rng::with_seed(seed), SimulatedDisk::new(seed));
    let clients = Clients { rng: rng.fork(), history: Vec::new(), acknowledged: 0, created: false };
    let (clients, mut faults) = (Arc::new(Mutex::new(clients)), Vec::new());
    for _ in 0..rng.usize(1..=4) {
        // A third of the faults come early, during recovery.
        let within = [20, 100, 200][rng.usize(..3)];
        disk.plan([Fault::Halt, Fault::Full, Fault::FailedSync][rng.usize(..3)], rng.u64(..within));
        if let Err(error) = live(&disk, &clients, rng.usize(..150), rng.u8(..3) == 0) {
            assert!(disk.struck().is_some(), "failed without a fault: {error}");
            assert_eq!(error.code(), ErrorCode::StorageFailed);
            faults.extend(disk.struck());
        }
        if rng.bool() { disk.cut_power() } else { disk.restart() }
    }
    disk.cut_power();
    if clients.lock().created && rng.u8(..4) == 0 {
        assert_eq!(verify_folder(&disk.folder()).unwrap().spaces, ["bank"]);
    }
    live(&disk, &clients, 10, true).unwrap();
    (disk, faults)
}

#[test]
fn nothing_acknowledged_is_lost() {
    let (mut faults, mut checkpointed, mut trimmed) = (Vec::new(), 0, 0);
    let seeds = seeds("COMMUTANT_SCHEDULES", 200);
    for seed in seeds.clone() {
        let (disk, struck) = schedule(seed);
        let files = disk.files();
        let has = |name| files.iter().any(|(path, _)| path.ends_with(name));
        checkpointed += u64::from(has("data.redb"));
        trimmed += u64::from(has("data.redb") && !has("00000000000000000001.log"));
        faults.extend(struck);
    }
    let count = |kind| faults.iter().filter(|&&fault| fault == kind).count() as u64;
    let reached = [count(Fault::Halt), count(Fault::Full), count(Fault::FailedSync), checkpointed, trimmed];
    println!("seeds {seeds:?}: [halts, full disks, failed syncs, with a checkpoint, with a trimmed log] = {reached:?}");
    let schedules = seeds.end - seeds.start;
    assert!(schedules < 100 || reached.iter().all(|&count| count > schedules / 10), "the schedules reach too little");
}

#[test]
fn a_seed_replays_its_schedule() {
    for seed in 0..8 {
        let run = || {
            let (disk, faults) = schedule(seed);
            (disk.steps(), disk.files(), faults)
        };
        assert!(run() == run(), "seed {seed}");
    }
}

#[test]
fn real_threads_lose_nothing_at_any_step() {
    let record = |number: u64| put(number.to_be_bytes(), [7; 300]);
    for step in 0.. {
        let disk = SimulatedDisk::new(step);
        disk.plan(Fault::Halt, step);
        let mut acknowledged = 0;
        let finished = (|| {
            let storage = wait(Store::simulated(&disk, OPTIONS)?.open("bank", true))?.unwrap();
            while acknowledged < 20 {
                wait(storage.settled(storage.append(&record(acknowledged))?))?;
                acknowledged += 1;
            }
            wait(storage.close())
        })();
        disk.cut_power();
        let storage = open(&Store::simulated(&disk, OPTIONS).unwrap());
        assert!((acknowledged..=acknowledged + 1).contains(&storage.durable()), "step {step}");
        let history: Vec<_> = (0..storage.durable()).map(record).collect();
        assert_eq!(everything(&storage).unwrap(), Model::after(&history).entries());
        if finished.is_ok() {
            return assert!(step > 50);
        }
    }
}
