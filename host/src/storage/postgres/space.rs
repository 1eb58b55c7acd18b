//! One open space on PostgreSQL: its queue of records, and the rounds that commit them.
//!
//! One round runs at a time. It takes all that is queued, and is a single statement that checks the fencing number,
//! appends to the log and updates the data. With nothing queued it only checks the number. A transaction that wrote
//! waits for its record's round. One that only read waits for a round that starts after it, which proves that no other
//! node had the space when it read.
//!
//! After any failure the space is gone: its cache may be ahead of the database, so it must be opened anew.

use super::connect::Database;
use super::group::{self, Net};
use super::read::{self, ReadFrom, Snapshot};
use crate::model::limits;
use crate::model::{Error, ErrorCode, Result};
use crate::storage::{Entry, Options, Record, Seq};
use parking_lot::Mutex;
use std::ops::Bound;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::sync::{Arc, Weak};
use tokio::sync::watch;

#[derive(Default)]
struct RecordQueue {
    /// As the log's rows have them.
    records: Vec<u8>,
    appended: Seq,
    /// The rounds that have started.
    rounds: u64,
    wanted: bool,
    running: bool,
}

#[derive(Default)]
struct Progress {
    durable: Seq,
    rounds: u64,
    /// Why no more rounds will end, and the last record that may have been committed all the same.
    failure: Option<(String, Seq)>,
}

pub(super) struct Pipeline {
    database: Arc<Database>,
    id: i64,
    fence: i64,
    retention: i64,
    queue: Mutex<RecordQueue>,
    progress: watch::Sender<Progress>,
    /// Set, under the queue's lock, once it takes no more records.
    gone: AtomicBool,
    going: tokio::sync::Notify,
}

pub(crate) struct Storage(Arc<Pipeline>);

impl Storage {
    pub(super) fn new(database: Arc<Database>, (id, fence): (i64, i64), seq: Seq, options: &Options) -> Storage {
        Storage(Arc::new(Pipeline {
            database,
            id,
            fence,
            retention: options.log_retention.clamp(1 << 20, 1 << 60) as i64,
            queue: Mutex::new(RecordQueue { appended: seq, ..RecordQueue::default() }),
            progress: watch::Sender::new(Progress { durable: seq, ..Progress::default() }),
            gone: false.into(),
            going: Default::default(),
        }))
    }

    pub(super) fn downgrade(&self) -> Weak<Pipeline> {
        Arc::downgrade(&self.0)
    }

    pub fn append(&self, record: &Record) -> Result<Seq> {
        if record.len() > limits::DATABASE_RECORD_BYTES {
            let most = limits::DATABASE_RECORD_BYTES;
            return Err(
                ErrorCode::TooLarge.error(format_args!("on PostgreSQL a transaction may log at most {most} bytes"))
            );
        }
        let mut queue = self.0.queue.lock();
        if self.is_gone() {
            return Err(moved("it is closed here"));
        }
        group::push(&mut queue.records, record);
        queue.appended += 1;
        self.0.want_round(&mut queue);
        Ok(queue.appended)
    }

    pub fn has_room(&self) -> bool {
        self.0.queue.lock().records.len() < limits::LOG_QUEUE_BYTES
    }

    pub async fn room(&self) -> Result<()> {
        if self.has_room() { Ok(()) } else { self.confirmed().await }
    }

    /// Waits for a record of the caller's own. A retryable error means that it was not committed.
    pub async fn committed(&self, seq: Seq) -> Result<()> {
        self.0
            .until(|progress| progress.durable >= seq)
            .await
            .map_err(|(cause, sent)| if seq <= sent { Error::outcome_unknown(&cause) } else { moved(&cause) })
    }

    /// Waits until all that was appended is durable, and the space is known to have been this node's since the call.
    pub async fn settled(&self) -> Result<()> {
        self.next_round().await.map_err(|cause| Error::outcome_unknown(&cause))
    }

    /// As [`Storage::settled`], for a caller that changed nothing and so may try again.
    pub async fn confirmed(&self) -> Result<()> {
        self.next_round().await.map_err(|cause| moved(&cause))
    }

    async fn next_round(&self) -> Result<(), String> {
        let round = {
            let mut queue = self.0.queue.lock();
            self.0.want_round(&mut queue);
            queue.rounds + 1
        };
        self.0.until(|progress| progress.rounds >= round).await.map_err(|(cause, _)| cause)
    }

    pub fn appended(&self) -> Seq {
        self.0.queue.lock().appended
    }

    pub fn durable(&self) -> Seq {
        self.0.progress.borrow().durable
    }

    pub async fn advanced(&self, after: Seq) -> Result<Seq> {
        tokio::select! {
            Ok(()) = self.0.until(|progress| progress.durable > after) => Ok(self.durable()),
            () = self.gone() => Err(moved("it is closed here")),
        }
    }

    pub async fn get(&self, keys: &[Vec<u8>]) -> Result<Vec<Option<Vec<u8>>>> {
        read::get(ReadFrom::Pool(&self.0.database), self.0.id, keys).await
    }

    pub async fn scan(&self, low: Bound<&[u8]>, high: Bound<&[u8]>, reverse: bool, limit: usize) -> Result<Vec<Entry>> {
        read::scan(ReadFrom::Pool(&self.0.database), self.0.id, (low, high), reverse, limit).await
    }

    pub async fn page(&self, low: Bound<&[u8]>, high: Bound<&[u8]>, bytes: usize) -> Result<Vec<Entry>> {
        read::page(ReadFrom::Pool(&self.0.database), self.0.id, (low, high), bytes).await
    }

    pub async fn snapshot(&self) -> Result<Snapshot> {
        self.confirmed().await?;
        let snapshot = Snapshot::take(&self.0.database, self.0.id).await?;
        // It may show a round whose answer has not arrived yet.
        self.confirmed().await.map(|()| snapshot)
    }

    pub async fn log(&self, after: Option<Seq>, limit: usize) -> Result<Vec<(Seq, Record)>> {
        read::log(&self.0.database, self.0.id, after, self.durable(), limit).await
    }

    /// Takes no more records, and commits those that it has.
    pub async fn close(&self) -> Result<()> {
        let appended = self.0.refuse();
        if self.0.progress.borrow().failure.is_some() { Ok(()) } else { self.committed(appended).await }
    }

    #[inline]
    pub fn is_gone(&self) -> bool {
        self.0.gone.load(SeqCst)
    }

    pub async fn gone(&self) {
        let going = self.0.going.notified();
        if !self.is_gone() {
            going.await;
        }
    }
}

impl Pipeline {
    fn want_round(self: &Arc<Pipeline>, queue: &mut RecordQueue) {
        queue.wanted = true;
        if !std::mem::replace(&mut queue.running, true) {
            self.database.executor.handle().spawn(self.clone().run_rounds());
        }
    }

    async fn until(&self, reached: impl Fn(&Progress) -> bool) -> Result<(), (String, Seq)> {
        let mut receiver = self.progress.subscribe();
        let progress = receiver.wait_for(|progress| reached(progress) || progress.failure.is_some()).await;
        progress
            .ok()
            .filter(|progress| !reached(progress))
            .and_then(|progress| progress.failure.clone())
            .map_or(Ok(()), Err)
    }

    /// Takes no more records. Returns the last one.
    pub fn refuse(&self) -> Seq {
        let queue = self.queue.lock();
        self.gone.store(true, SeqCst);
        self.going.notify_waiters();
        queue.appended
    }

    async fn run_rounds(self: Arc<Pipeline>) {
        loop {
            let (records, through, round) = {
                let mut queue = self.queue.lock();
                queue.running = std::mem::take(&mut queue.wanted);
                if !queue.running {
                    return;
                }
                queue.rounds += 1;
                (std::mem::take(&mut queue.records), queue.appended, queue.rounds)
            };
            let known = self.progress.borrow().durable;
            if let Err((cause, sent)) = self.round(records, known, through).await {
                tracing::warn!(space = self.id, cause, "a space must be opened again");
                self.refuse();
                // It stays marked as running, so no round follows.
                return self
                    .progress
                    .send_modify(|progress| progress.failure = Some((cause, if sent { through } else { known })));
            }
            self.progress.send_modify(|progress| (progress.durable, progress.rounds) = (through, round));
        }
    }

    /// An error has its cause, and whether the records may have been committed.
    async fn round(&self, records: Vec<u8>, known: Seq, through: Seq) -> Result<(), (String, bool)> {
        let client = self.database.connection().await.map_err(|error| (error.to_string(), false))?;
        let rows = if records.is_empty() {
            self.database
                .query_on(client, "SELECT fence = $2 FROM commutant.spaces WHERE id = $1", (self.id, self.fence))
                .await
        } else {
            let Net { lows, highs, deleted, keys, values } = Net::of(&records);
            let params = (
                self.id,
                self.fence,
                known as i64,
                through as i64,
                records,
                self.retention,
                lows,
                highs,
                deleted,
                keys,
                values,
            );
            self.database
                .query_on(client, "SELECT commutant.commit($1, $2, $3, $4, $5, $6, $7, $8, $9, $10, $11)", params)
                .await
        };
        match rows.map_err(|error| (error.to_string(), true))?.first().is_some_and(|row| row.get(0)) {
            true => Ok(()),
            false => Err(("another node has taken it over".into(), false)),
        }
    }
}

fn moved(cause: &str) -> Error {
    ErrorCode::Overloaded.error(format_args!("this node no longer has the space, and nothing took effect: {cause}"))
}
