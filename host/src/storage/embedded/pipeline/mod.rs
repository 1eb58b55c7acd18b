//! The pipeline of one space: it flushes what was appended. `pressure` starts checkpoints, and holds writers back.
//!
//! On disk a pool thread flushes for as long as records keep coming. In memory nobody waits for a flush, so a writer
//! that finds a backlog does it between two transactions, and a timer takes what is left.
//!
//! Locks are taken in the order `flusher`, `base`, `pace`, `table`.

pub(crate) mod handoff;
mod pace;
mod pressure;
pub(crate) mod sizes;
pub(crate) mod threads;

use std::io::ErrorKind;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed, Ordering::SeqCst};
use std::time::Duration;

use parking_lot::{Mutex, MutexGuard, RwLock};
use tokio::sync::Notify;

use super::base::{Base, DATA_FILE};
use super::files::disk::{Disk, Doing, OpenMode};
use super::layer::Layer;
use super::log::group;
use super::log::in_memory::MemoryLog;
use super::log::on_disk::{DiskLog, Survey};
use super::log::segment::GROUP_HEADER;
use super::table::Table;
use crate::model::limits::{HUGE_GROUP_BYTES, LOG_BATCH_BYTES, RECORD_BYTES, SPACE_IDLE};
use crate::model::{ErrorCode, Result};
use crate::storage::errors::failed;
use crate::storage::{Record, Seq};
use handoff::{Handoff, TakenRecords};
use pace::{Backlog, Crowd, Pace};
use sizes::Sizes;
use threads::ThreadPool;

/// Flushes in a row before other spaces get a turn at the thread.
const FLUSHES_IN_A_TURN: usize = 64;
/// How long a record may stay queued in memory.
const MEMORY_DELAY: Duration = Duration::from_millis(20);

static THREADS: AtomicUsize = AtomicUsize::new(0);
thread_local! {
    /// Picks this thread's stripe.
    static THREAD: usize = THREADS.fetch_add(1, Relaxed);
}

/// What the spaces of a store have in common.
pub(crate) struct Resources {
    pub sizes: Sizes,
    pub log_pool: Arc<ThreadPool>,
    pub checkpoint_pool: Arc<ThreadPool>,
    pub crowd: Arc<Crowd>,
}

enum Medium {
    Memory(MemoryLog),
    Disk(DiskLog),
}

/// The buffers of whoever is flushing.
#[derive(Default)]
struct Flusher {
    batch: TakenRecords,
    frame: Vec<u8>,
}

pub(crate) struct Pipeline {
    pub handoff: Handoff,
    pub table: RwLock<Table>,
    resources: Arc<Resources>,
    medium: Medium,
    flusher: Mutex<Flusher>,
    /// Made by the first checkpoint, and locked for the length of each.
    base: Mutex<Option<Base>>,
    pace: Mutex<Pace>,
    behind: AtomicBool,
    /// Told of each flush, checkpoint, tick and failure.
    changed: Notify,
    ticking: AtomicBool,
    watching_idle: AtomicBool,
}

impl Pipeline {
    pub fn in_memory(resources: Arc<Resources>) -> Arc<Pipeline> {
        let medium = Medium::Memory(MemoryLog::new(resources.sizes.kept_log));
        Pipeline::new(resources, medium, None, Table::new(None, Layer::default(), 0), LOG_BATCH_BYTES)
    }

    /// Opens the space in `folder`: its last checkpoint, and the log after it.
    pub fn recover(resources: Arc<Resources>, disk: Arc<dyn Disk>, folder: PathBuf) -> Result<Arc<Pipeline>> {
        let path = folder.join(DATA_FILE);
        let base = match disk.open(&path, OpenMode::Write) {
            Err(error) if error.kind() == ErrorKind::NotFound => None,
            file => Some(Base::open(file.doing("open", &path)?, &path, resources.sizes.read_cache, false)?),
        };
        let version = base.as_ref().map(Base::last_checkpoint).transpose()?;
        let checkpoint = version.as_ref().map_or(0, |version| version.seq);
        let mut layer = Layer::default();
        let survey = Survey::new(&*disk, &folder, checkpoint, OpenMode::Write, |records| layer.apply(records))?;
        let (table, replayed) = (Table::new(version, layer, survey.last), survey.replayed);
        let log = DiskLog::resume(disk, folder, survey, resources.sizes.segment)?;
        let mark = resources.sizes.queue;
        let pipeline = Pipeline::new(resources, Medium::Disk(log), base, table, mark);
        if replayed > 0 {
            pipeline.pace.lock().backlog.log = replayed;
            pipeline.regulate(false);
            pipeline.watch_idle();
        }
        Ok(pipeline)
    }

    fn new(resources: Arc<Resources>, medium: Medium, base: Option<Base>, table: Table, mark: usize) -> Arc<Pipeline> {
        let due_at = Backlog { table: resources.sizes.table, log: resources.sizes.checkpoint_log };
        let pace = Pace::new(due_at, matches!(medium, Medium::Disk(_)).then(|| resources.crowd.clone()));
        Arc::new(Pipeline {
            handoff: Handoff::new(table.seq, resources.sizes.stripes, mark),
            table: RwLock::new(table),
            resources,
            medium,
            flusher: Mutex::default(),
            base: Mutex::new(base),
            pace: Mutex::new(pace),
            behind: AtomicBool::new(false),
            changed: Notify::new(),
            ticking: AtomicBool::new(false),
            watching_idle: AtomicBool::new(false),
        })
    }

    #[inline]
    pub fn is_in_memory(&self) -> bool {
        matches!(self.medium, Medium::Memory(_))
    }

    #[inline]
    pub fn append(self: &Arc<Self>, record: &Record) -> Result<Seq> {
        if record.len() > RECORD_BYTES {
            return Err(ErrorCode::TooLarge.error(format_args!("a record may take {RECORD_BYTES} bytes")));
        }
        let (seq, wake) = self.handoff.push(THREAD.with(|thread| *thread), record.bytes())?;
        if wake {
            self.start_flusher();
        }
        Ok(seq)
    }

    #[cold]
    fn start_flusher(self: &Arc<Self>) {
        let pipeline = self.clone();
        let turn = move || {
            for _ in 0..if pipeline.is_in_memory() { 1 } else { FLUSHES_IN_A_TURN } {
                if pipeline.flush_now().is_err() {
                    return;
                }
                if pipeline.handoff.rest() {
                    return pipeline.watch_idle();
                }
            }
            pipeline.start_flusher();
        };
        match self.medium {
            Medium::Memory(_) => {
                self.resources.log_pool.after(MEMORY_DELAY, turn);
                // Every record counts as durable already.
                self.changed.notify_waiters();
            }
            Medium::Disk(_) => self.resources.log_pool.run(turn),
        }
    }

    /// Makes all that is queued durable and applied, on this thread.
    pub fn flush_now(self: &Arc<Self>) -> Result<()> {
        self.flush(self.flusher.lock())
    }

    fn flush(self: &Arc<Self>, mut flusher: MutexGuard<'_, Flusher>) -> Result<()> {
        self.or_fail(|| self.write_queue(&mut flusher))?;
        drop(flusher);
        self.regulate(false);
        Ok(())
    }

    fn write_queue(&self, Flusher { batch, frame }: &mut Flusher) -> Result<()> {
        self.handoff.take(batch);
        let records = batch.records();
        let (mut rest, mut last) = (&records[..], batch.after);
        while !rest.is_empty() {
            frame.clear();
            frame.resize(GROUP_HEADER, 0);
            let count = group::pack(rest, self.resources.sizes.group, frame);
            match &self.medium {
                Medium::Memory(log) => log.write(last + 1, count as u32, &frame[GROUP_HEADER..]),
                Medium::Disk(log) => log.write(last + 1, count as u32, frame)?,
            }
            last += count as u64;
            let mut table = self.table.write();
            let before = (frame.len() >= HUGE_GROUP_BYTES).then(|| table.bytes());
            table.active.apply(&rest[..count]);
            let huge =
                before.map(|before| Backlog { table: table.bytes().saturating_sub(before), log: frame.len() as u64 });
            table.seq = last;
            drop(table);
            self.handoff.publish(last);
            if let Some(huge) = huge {
                self.pace.lock().spared.get_or_insert((last, huge));
            }
            if !self.is_in_memory() {
                self.pace.lock().backlog.log += frame.len() as u64;
            }
            rest = &rest[count..];
        }
        // One huge transaction must not keep its memory.
        batch.shrink(2 * self.resources.sizes.queue);
        frame.clear();
        frame.shrink_to(2 * self.resources.sizes.group);
        Ok(())
    }

    /// Does `work` unless the space has failed. If the work fails, so does the space, for good: after a failed sync
    /// the system may drop the bytes and report success the next time.
    fn or_fail(&self, work: impl FnOnce() -> Result<()>) -> Result<()> {
        self.handoff.health()?;
        let result = catch_unwind(AssertUnwindSafe(work)).unwrap_or_else(|_| Err(failed("storage panicked")));
        result.map_err(|error| {
            let error = failed(format_args!("{error}; this space takes no more writes until it is opened again"));
            tracing::error!("{error}");
            self.handoff.fail(error.clone());
            self.changed.notify_waiters();
            error
        })
    }

    /// Once nothing has been appended for a while, seals the log and gives back the memory of buffers and table.
    fn watch_idle(self: &Arc<Self>) {
        if self.watching_idle.swap(true, SeqCst) {
            return;
        }
        let (pipeline, seen) = (Arc::downgrade(self), self.handoff.appended());
        self.resources.log_pool.after(SPACE_IDLE, move || {
            let Some(pipeline) = pipeline.upgrade() else { return };
            pipeline.watching_idle.store(false, SeqCst);
            if pipeline.handoff.appended() != seen {
                return pipeline.watch_idle();
            }
            let mut flusher = pipeline.flusher.lock();
            *flusher = Flusher::default();
            // The flush hands the stripes empty buffers, and takes theirs.
            if pipeline.handoff.check().is_ok() && pipeline.flush_and_seal(&mut flusher).is_ok() {
                drop(flusher);
                pipeline.regulate(true);
            }
        });
    }

    fn flush_and_seal(&self, flusher: &mut Flusher) -> Result<()> {
        self.or_fail(|| {
            self.write_queue(flusher)?;
            *flusher = Flusher::default();
            match &self.medium {
                Medium::Memory(_) => Ok(()),
                Medium::Disk(log) => log.seal(self.handoff.settled_seq()),
            }
        })
    }

    #[inline]
    pub fn durable(&self) -> Seq {
        if self.is_in_memory() { self.handoff.appended() } else { self.handoff.settled_seq() }
    }

    pub async fn advanced(&self, after: Seq) -> Result<Seq> {
        loop {
            let changed = self.changed.notified();
            let open = self.handoff.check();
            match self.durable() {
                durable if durable > after => return Ok(durable),
                _ => open?,
            }
            changed.await;
        }
    }

    pub fn log(self: &Arc<Self>, after: Option<Seq>, limit: usize) -> Result<Vec<(Seq, Record)>> {
        match &self.medium {
            Medium::Memory(log) => self.flush_now().and_then(|()| log.read(after, limit)),
            Medium::Disk(log) => log.read(after, limit, self.durable()),
        }
    }

    /// Refuses appends, flushes, waits for a checkpoint that has begun, and closes the files. It may be called again.
    pub fn close(&self) -> Result<()> {
        self.handoff.refuse(failed("the space is closed"));
        let flushed = self.flush_and_seal(&mut self.flusher.lock());
        self.changed.notify_waiters();
        let Medium::Disk(log) = &self.medium else { return flushed };
        log.close();
        let closed = self.base.lock().take().map_or(Ok(()), Base::close);
        flushed.and(closed)
    }
}
