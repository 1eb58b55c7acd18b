//! Every limit, in one place. `docs/limits.md` lists them for users.

use std::time::Duration;

const KIB: usize = 1 << 10;
const MIB: usize = 1 << 20;

/// What a type's calls, and compiling it, may use. A runtime has one set, and a type can be given its own.
#[derive(Clone, Debug, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Limits {
    /// The processor time that a call may take, with the calls that it makes. Waits for a lock or a core do not count.
    pub op_timeout: Duration,
    /// The bytes of memory that a call may have.
    pub max_memory: usize,
    /// The processor time that compiling a module may take, over all cores. The default is 30 seconds, and ten times
    /// that in a debug build.
    pub compile_timeout: Duration,
    /// The bytes of memory that compiling a module may take.
    pub max_compile_memory: usize,
}

impl Default for Limits {
    fn default() -> Limits {
        Limits {
            op_timeout: Duration::from_secs(5),
            max_memory: 64 * MIB,
            compile_timeout: Duration::from_secs(if cfg!(debug_assertions) { 300 } else { 30 }),
            max_compile_memory: 1024 * MIB,
        }
    }
}

// Modules.

pub(crate) const MODULE_BYTES: usize = 32 * MIB;
pub(crate) const MODULE: commutant_analyzer::Bounds = commutant_analyzer::Bounds {
    module_bytes: MODULE_BYTES,
    text_tokens: 4_000_000,
    nesting: 20_000,
    functions: 100_000,
    function_bytes: 2 * MIB,
    locals: 50_000,
    fields: 10_000,
    operations: 10_000,
    accesses: 500_000,
    params: 256,
    manifest_bytes: 8 * MIB,
    tables: 16,
    elements: 200_000,
    memories: 8,
    // A unit takes up to about 5 µs to compile. QuickJS's largest function has under 100,000, and a Go module of
    // 4.6 MB has 4 to 5 million in all.
    function_cost: 1_000_000,
    compile_cost: 20_000_000,
};

// The defaults of a runtime's settings.

pub(crate) const LOCK_TIMEOUT: Duration = Duration::from_secs(10);
pub(crate) const IDEMPOTENCY_TTL: Duration = Duration::from_secs(24 * 3600);
pub(crate) const CACHE_BYTES: usize = 256 * MIB;
/// Storage's own cache is an eighth of the size of that one, up to this.
pub(crate) const READ_CACHE_BYTES: usize = 32 * MIB;
/// The old values that one space keeps for its snapshots. All spaces together may have `SPACE_SHARES` times as much.
pub(crate) const SNAPSHOT_BYTES: usize = 64 * MIB;
pub(crate) const LOG_RETENTION_BYTES: u64 = 64 * MIB as u64;

// Values.

pub(crate) const ID_BYTES: usize = 512;
pub(crate) const MAP_KEY_BYTES: usize = KIB;
/// One field, map value, argument or result.
pub(crate) const VALUE_BYTES: usize = 4 * MIB;

// The sandbox.

/// What one call may write to the log. The rest is dropped.
pub(crate) const GUEST_LOG_BYTES: usize = 64 * KIB;
/// The text of a rejection or a panic. The rest is cut off.
pub(crate) const GUEST_MESSAGE_BYTES: usize = 4 * KIB;
/// The most that `Limits::max_memory` can allow. The last page of the address space must always trap.
pub(crate) const GUEST_MEMORY_BYTES: usize = u32::MAX as usize + 1 - 64 * KIB;
/// The stack of one call's Wasm frames.
pub(crate) const GUEST_STACK_BYTES: usize = MIB;
/// What is left beyond it for imports and host functions.
pub(crate) const HOST_STACK_BYTES: usize = 512 * KIB;
/// Over all the tables of an instance.
pub(crate) const TABLE_ENTRIES: usize = 1_000_000;
/// The arguments that a guest passes to another object, a timer or a host function.
pub(crate) const PACKED_LIST_BYTES: usize = 16 * MIB;
pub(crate) const PACKED_LIST_VALUES: usize = 1024;
/// How often running guests are interrupted.
pub(crate) const TICK: Duration = Duration::from_millis(1);
/// Over all live instances, each of which counts its memories and three more: 8,000 usual ones. That is 48,000 of
/// Linux's 65,530 mappings for a process, and 64 of its 128 TiB of addresses.
pub(crate) const INSTANCE_MAPPINGS: usize = 32_000;
/// The memory and tables of all live instances, whether they are touched or not. A space may have 3/4 of both limits.
pub(crate) const INSTANCE_BYTES: usize = 8 << 30;
/// An instance that has not been used for between one and two of these is dropped.
pub(crate) const IDLE_INSTANCE_TIME: Duration = Duration::from_secs(5);
/// An instance whose memory grew by more than this is not kept.
pub(crate) const KEPT_GROWTH_BYTES: usize = 8 * MIB;
/// In one process. It is also how many deploys scan, compile and initialise at once, of which a space may have one.
pub(crate) const CONCURRENT_COMPILES: usize = 2;
pub(crate) const WAITING_COMPILES: usize = 128;
/// The threads of one compile, and the stack of the first.
pub(crate) const COMPILE_THREADS: usize = 8;
pub(crate) const COMPILE_STACK_BYTES: usize = 8 * MIB;
/// How long the process that compiles may give no sign of life.
pub(crate) const COMPILER_SILENCE: Duration = Duration::from_secs(60);
/// A stored module gets this many times the limits on compiling, so that a slower machine or compiler still loads it.
pub(crate) const STORED_COMPILE_FACTOR: u32 = 4;
/// Stored modules that one space loads at once.
pub(crate) const LOADING_TYPES: usize = 2;
pub(crate) const CODE_CACHE_BYTES: u64 = 1 << 30;

// Transactions.

/// Calls in one transaction, nested ones included.
pub(crate) const TRANSACTION_CALLS: usize = 10_000;
/// The bytes that one transaction may write and return.
pub(crate) const TRANSACTION_BYTES: usize = 64 * MIB;
/// Map keys and ranges that one transaction may lock.
pub(crate) const TRANSACTION_KEYS: usize = 200_000;
pub(crate) const CALL_DEPTH: usize = 16;
/// Entries in one range or page.
pub(crate) const RANGE_ENTRIES: usize = 100_000;
/// The bytes of one range or page.
pub(crate) const RANGE_BYTES: usize = 16 * MIB;
/// What each changed field or map entry counts towards [`TRANSACTION_BYTES`], beside its images.
pub(crate) const CHANGE_BYTES: usize = 128;
/// What the guests of one transaction may write to the log. The rest is dropped.
pub(crate) const TRANSACTION_LOG_BYTES: usize = 256 * KIB;
/// Transactions of one space that wait for a lock.
pub(crate) const WAITING_TRANSACTIONS: usize = 10_000;
pub(crate) const IDEMPOTENCY_KEY_BYTES: usize = 256;
/// Timers and other due work of one space that are starting at once, and how long each may run as such.
pub(crate) const STARTING_DUE_WORK: usize = 256;
pub(crate) const DUE_WORK_START: Duration = Duration::from_millis(100);
/// Due work that is starting makes way for more once a backlog has not moved for this long.
pub(crate) const DUE_WORK_STALL: Duration = Duration::from_millis(500);
/// Due work of one space that waits or runs long. Any more is put off, as if it had failed.
pub(crate) const WAITING_DUE_WORK: usize = 2048;
/// The longest pause before a timer that failed is tried again.
pub(crate) const TIMER_BACKOFF: Duration = Duration::from_secs(3600);

// Spaces.

pub(crate) const SPACES: usize = 100_000;
/// Where a limit is for one space, all spaces together may have this many times as much.
pub(crate) const SPACE_SHARES: usize = 4;
/// Types in one space.
pub(crate) const TYPES: usize = 10_000;
/// How long a call waits for its type's code to be loaded, or for a migration.
pub(crate) const LOAD_TIME: Duration = Duration::from_secs(60);
/// How long a type that could not be loaded gives the same error without another try.
pub(crate) const LOAD_PAUSE: Duration = Duration::from_millis(500);
/// The guests' recent log lines that a space keeps in memory.
pub(crate) const KEPT_LOG_BYTES: usize = MIB;
/// Rows in one space's report of contention.
pub(crate) const CONTENTION_ROWS: usize = 1000;

// Subscriptions and bulk data.

/// Threads of the process that read snapshots, exports, backups and old log at one time.
pub(crate) const BULK_THREADS: usize = 2;
/// A piece of a snapshot, a change or an export ends with the value that takes it past about this size.
pub(crate) const PIECE_BYTES: usize = 128 * KIB;
/// How long the reader of a snapshot, an export or a backup may take nothing.
pub(crate) const READER_PAUSE: Duration = Duration::from_secs(120);
/// How long a subscription stays silent.
pub(crate) const HEARTBEAT: Duration = Duration::from_secs(10);
/// Recent changes that a space keeps in memory for all its subscriptions, beside the newest page of the log.
pub(crate) const TAIL_BYTES: usize = 8 * MIB;
/// Records in a page of the log that is read for subscriptions.
pub(crate) const TAIL_RECORDS: usize = 4096;
/// The pause between two reads at the end of the log, which lets commits gather.
pub(crate) const TAIL_PAUSE: Duration = Duration::from_millis(2);
/// What all subscriptions may hold of snapshots and of old log. Those of one space may hold a quarter.
pub(crate) const CATCH_UP_BYTES: usize = 1024 * MIB;
/// A frame of a backup ends with the value that takes it past this size.
pub(crate) const BACKUP_PAGE_BYTES: usize = 256 * KIB;
/// A longer frame is damaged: the largest stored value is a module.
pub(crate) const BACKUP_FRAME_BYTES: usize = 8 * MODULE_BYTES;
/// An exported object goes on in another line after the value that takes it past this size.
pub(crate) const EXPORT_LINE_BYTES: usize = 64 * KIB;
pub(crate) const IMPORT_BYTES: usize = 1024 * MIB;
pub(crate) const IMPORT_LINE_BYTES: usize = 64 * MIB;
pub(crate) const IMPORT_LINES: usize = 3_000_000;
/// Plain fields and map entries in one import.
pub(crate) const IMPORT_VALUES: usize = 15_000_000;

// Storage.

/// One record, with its keys and before-images.
pub(crate) const RECORD_BYTES: usize = 1024 * MIB;
/// Records that one thread may queue for the log before writers wait.
pub(crate) const LOG_QUEUE_BYTES: usize = 2 * MIB;
/// In memory, the queue at which a writer stops to apply it. It fits in a core's cache.
pub(crate) const LOG_BATCH_BYTES: usize = 64 * KIB;
/// A group of the log ends with the record that takes it past this size.
pub(crate) const LOG_GROUP_BYTES: usize = MIB;
/// Writers do not wait for the checkpoint of one group that is larger than this, such as an import's.
pub(crate) const HUGE_GROUP_BYTES: usize = 8 * MIB;
/// The size of a log file: a sixteenth of the retention, within these bounds.
pub(crate) const LOG_SEGMENT_BYTES: (u64, u64) = (64 * KIB as u64, 16 * MIB as u64);
/// The log written between checkpoints: a quarter of the retention, within these bounds. Recovery replays up to twice this.
pub(crate) const CHECKPOINT_LOG_BYTES: (u64, u64) = (256 * KIB as u64, 64 * MIB as u64);
/// The log that a space in memory keeps, if the retention is not smaller.
pub(crate) const MEMORY_LOG_BYTES: u64 = 32 * MIB as u64;
/// One page of the log ends with the record that takes it past this size.
pub(crate) const LOG_PAGE_BYTES: usize = 4 * MIB;
/// Changes that a space holds in memory before a checkpoint starts. Writers slow down from there, and stop at twice this.
pub(crate) const TABLE_BYTES: usize = 24 * MIB;
/// The same for a space in memory, where a checkpoint only packs the data.
pub(crate) const MEMORY_TABLE_BYTES: usize = 96 * MIB;
/// Changes that all spaces hold together before each checkpoints at `CROWDED_TABLE_BYTES`.
pub(crate) const STORE_TABLE_BYTES: usize = 64 * MIB;
pub(crate) const CROWDED_TABLE_BYTES: usize = 256 * KIB;
/// Changes that are not worth a checkpoint, even in an idle space.
pub(crate) const SMALL_TABLE_BYTES: usize = 32 * KIB;
/// How long a writer waits for room, and an opener for a space that is still closing.
pub(crate) const STORAGE_WAIT: Duration = Duration::from_secs(10);
/// How long a space goes without a write before it gives its memory back.
pub(crate) const SPACE_IDLE: Duration = Duration::from_secs(3);
/// Logs and data files keep one in this many of the descriptors that the process may have.
pub(crate) const STORAGE_DESCRIPTOR_SHARE: usize = 8;
/// Threads that write logs and open spaces, for all spaces together.
pub(crate) const LOG_THREADS: usize = 64;
pub(crate) const CHECKPOINT_THREADS: usize = 4;

// The server.

#[cfg(feature = "server")]
pub(crate) use server::*;

#[cfg(feature = "server")]
mod server {
    use super::{Duration, KIB, MIB};

    /// A request's body, or a socket's message.
    pub const BODY_BYTES: usize = 16 * MIB;
    /// A request's line and headers.
    pub const HEAD_BYTES: usize = 64 * KIB;
    /// A request or reply up to this size is bounded by the number of connections, and not counted as buffered.
    pub const SMALL_REQUEST_BYTES: usize = 32 * KIB;
    /// Log records or timers in a reply, unless the request says how many.
    pub const REPORT_ITEMS: usize = 1_000;

    pub const CONNECTIONS: usize = 16_384;
    /// Connections past the limit that are told so. Any more are closed unanswered.
    pub const REFUSED_CONNECTIONS: usize = 256;
    pub const LISTEN_BACKLOG: u32 = 4_096;
    /// All spaces together may have `SPACE_SHARES` times each of the next four limits.
    pub const WAITING_REQUESTS: usize = 4_096;
    pub const OPEN_TRANSACTIONS: usize = 4_096;
    pub const BUFFERED_BYTES: usize = 256 * MIB;
    pub const DEPLOYS: usize = 16;
    /// Each of these three is also for one space, and all spaces together may have `SPACE_SHARES` times as many.
    pub const SUBSCRIPTIONS: usize = 16_384;
    /// Exports, or backups, that run at once.
    pub const EXPORTS: usize = 4;
    /// Imports that are being sent or run.
    pub const IMPORTS: usize = 1;
    /// Requests that wait their turn at one open transaction.
    pub const TRANSACTION_QUEUE: usize = 1_024;

    /// Requests of one socket that wait.
    pub const SOCKET_REQUESTS: usize = 1_024;
    /// A socket is not read while it has this much in replies to send.
    pub const SOCKET_REPLY_BYTES: usize = MIB;
    /// Nor do its waiting requests go on while it has this much.
    pub const SOCKET_REPLY_CEILING: usize = 16 * MIB;
    /// A message to a client takes no further reply once it has this size.
    pub const SOCKET_BATCH_BYTES: usize = 64 * KIB;

    pub const IDLE_TIMEOUT: Duration = Duration::from_secs(30);
    pub const CLIENT_TIMEOUT: Duration = Duration::from_secs(120);
    /// How long input is discarded so that a client can read its refusal, and the longest pause in that input.
    pub const LINGER: Duration = Duration::from_secs(10);
    pub const LINGER_PAUSE: Duration = Duration::from_secs(2);
    /// How long a shutdown waits for the requests in flight.
    pub const SHUTDOWN_GRACE: Duration = Duration::from_secs(25);
    /// Signals within this time of the first are the same request to stop.
    pub const SIGNAL_REPEAT: Duration = Duration::from_secs(1);
    /// Any time that a flag sets, so that a deadline cannot overflow the clock.
    pub const LONGEST_TIMEOUT: Duration = Duration::from_secs(10 * 366 * 86_400);

    /// A node's connections to PostgreSQL, besides that of its lease: for statements, and for snapshots.
    pub const DATABASE_CONNECTIONS: usize = 12;
    pub const DATABASE_SNAPSHOTS: usize = 8;
    /// How long a node waits for a connection, and for a statement.
    pub const DATABASE_WAIT: Duration = Duration::from_secs(10);
    pub const DATABASE_STATEMENT: Duration = Duration::from_secs(300);
    /// One record. A group goes to PostgreSQL twice over in one message, which may have 1 GiB.
    pub const DATABASE_RECORD_BYTES: usize = 256 * MIB;
    pub const LEASE: Duration = Duration::from_secs(3);
    /// A node renews its lease this often, or six times in each lease.
    pub const LEASE_RENEWAL: Duration = Duration::from_millis(500);
    /// The spaces that a node opens or gives away after one heartbeat.
    pub const MOVING_SPACES: usize = 1_000;
    /// How long a request waits for its space to have an owner that answers.
    pub const FORWARD_WAIT: Duration = Duration::from_secs(10);
    pub const PEER_CONNECT: Duration = Duration::from_secs(1);
    /// Idle connections to one other node.
    pub const PEER_LINKS: usize = 256;
    /// How long a change to the tokens waits to be in force on every node.
    pub const SETTINGS_WAIT: Duration = Duration::from_secs(30);

    pub const TOKENS: usize = 100_000;
    /// The JSON of one token's rights.
    pub const TOKEN_BYTES: usize = 64 * KIB;
    /// A secret that the operator chooses.
    pub const MIN_TOKEN_BYTES: usize = 16;
}

// The command line.

#[cfg(feature = "cli")]
pub(crate) use command_line::*;

#[cfg(feature = "cli")]
mod command_line {
    use super::{Duration, MIB};

    pub(crate) const CLIENT_CONNECT_TIMEOUT: Duration = Duration::from_secs(10);
    pub(crate) const CLIENT_REPLY_BYTES: u64 = 1024 * MIB as u64;
    /// Compiled JavaScript engines in the user's cache folder.
    pub(crate) const SCRIPT_ENGINE_CACHE_BYTES: u64 = 128 * MIB as u64;
    pub(crate) const SCRIPT_FOLDER_DEPTH: usize = 32;
    pub(crate) const BENCH_CLIENTS: u64 = 1000;
    /// The shortest and the longest pause before `watch` connects again.
    pub(crate) const WATCH_RETRY: (Duration, Duration) = (Duration::from_millis(100), Duration::from_secs(2));
    /// The stack, in a guest's own memory, that `build` gives Rust, C and Zig.
    pub(crate) const BUILT_STACK_BYTES: usize = 64 << 10;
    /// `dev` builds once files have been left alone for this long, or after this many changes.
    pub(crate) const SAVE_QUIET_TIME: Duration = Duration::from_millis(50);
    pub(crate) const SAVE_BURST_EVENTS: usize = 40;
}
