//! `commutant serve`: from the flags to a running [`Server`].

mod process;

use crate::api::limits;
use crate::{Control, Limits, Runtime, Server, ServerOptions};
use anyhow::{Context, ensure};
use bytesize::ByteSize;
use process::{LogFormat, raise_open_files, shutdown_signal, start_logging};
use std::io::Write;
use std::net::{SocketAddr, ToSocketAddrs};
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};
use std::time::Duration;
use tracing::level_filters::LevelFilter;

#[derive(clap::Args)]
pub(crate) struct Args {
    /// The folder that holds the data [default: commutant-data]
    #[arg(long, env = "COMMUTANT_DATA", value_name = "DIR")]
    data: Option<PathBuf>,
    /// Keep everything in memory, and lose it at exit
    #[arg(long, env = "COMMUTANT_MEMORY", value_parser = clap::builder::BoolishValueParser::new())]
    memory: bool,
    /// Be one node of a cluster that keeps its data in this database: postgres://user@host/database
    #[arg(long, env = "COMMUTANT_STORE", value_name = "URL", hide_env_values = true)]
    store: Option<String>,
    /// In a cluster, the URL at which the other nodes reach this one [default: the address that it listens on]
    #[arg(long, env = "COMMUTANT_ADVERTISE", value_name = "URL", requires = "store")]
    advertise: Option<String>,
    /// In a cluster, how long this node may be silent before the others take its spaces
    #[arg(long, env = "COMMUTANT_LEASE", value_name = "TIME", value_parser = time, default_value = shown(limits::LEASE))]
    lease: Duration,
    /// The address to listen on; port 0 picks one
    #[arg(long, env = "COMMUTANT_LISTEN", value_name = "ADDR", default_value = "127.0.0.1:7420", value_parser = address)]
    listen: SocketAddr,
    /// The monitor's rule: object, static, dynamic or recoverable
    #[arg(long, env = "COMMUTANT_CONTROL", value_name = "RULE", default_value_t)]
    control: Control,
    /// A private folder in which to keep compiled modules, which servers can share [default: in the data folder]
    #[arg(long, env = "COMMUTANT_CODE_CACHE", value_name = "DIR")]
    code_cache: Option<PathBuf>,
    /// The least severe level to log: off, error, warn, info or debug
    #[arg(long, env = "COMMUTANT_LOG_LEVEL", value_name = "LEVEL", default_value = "info")]
    log_level: LevelFilter,
    /// How to write logs to standard error
    #[arg(long, env = "COMMUTANT_LOG_FORMAT", value_name = "FORMAT", default_value = "text")]
    log_format: LogFormat,
    #[command(flatten, next_help_heading = "Security")]
    security: Security,
    #[command(flatten, next_help_heading = "Limits")]
    limits: LimitArgs,
}

#[derive(clap::Args)]
struct Security {
    /// Require tokens, and give this one every right
    #[arg(long, env = "COMMUTANT_ADMIN_TOKEN", value_name = "TOKEN", hide_env_values = true)]
    admin_token: Option<String>,
    /// The same, from a file; a missing file is created with a new token
    #[arg(long, env = "COMMUTANT_ADMIN_TOKEN_FILE", value_name = "FILE", conflicts_with = "admin_token")]
    admin_token_file: Option<PathBuf>,
    /// Serve TLS with this PEM chain of certificates
    #[arg(long, env = "COMMUTANT_TLS_CERT", value_name = "FILE", requires = "tls_key")]
    tls_cert: Option<PathBuf>,
    /// The certificate's PEM private key
    #[arg(long, env = "COMMUTANT_TLS_KEY", value_name = "FILE", requires = "tls_cert")]
    tls_key: Option<PathBuf>,
    /// Let pages of this origin, such as http://localhost:3000, use a server without tokens
    #[arg(long, env = "COMMUTANT_ALLOW_ORIGIN", value_name = "ORIGIN", value_delimiter = ',')]
    allow_origin: Vec<String>,
}

#[derive(clap::Args)]
struct LimitArgs {
    /// How long a call may run
    #[arg(long, env = "COMMUTANT_OP_TIMEOUT", value_name = "TIME", value_parser = time)]
    #[arg(default_value = shown(Limits::default().op_timeout))]
    op_timeout: Duration,
    /// How long a call may wait for a lock
    #[arg(long, env = "COMMUTANT_LOCK_TIMEOUT", value_name = "TIME", value_parser = time)]
    #[arg(default_value = shown(limits::LOCK_TIMEOUT))]
    lock_timeout: Duration,
    /// How long an open transaction may go without a request
    #[arg(long, env = "COMMUTANT_IDLE_TIMEOUT", value_name = "TIME", value_parser = time)]
    #[arg(default_value = shown(limits::IDLE_TIMEOUT))]
    idle_timeout: Duration,
    /// How long an open transaction may last, however busy it is [default: no limit]
    #[arg(long, env = "COMMUTANT_MAX_TRANSACTION_TIME", value_name = "TIME", value_parser = time)]
    max_transaction_time: Option<Duration>,
    /// How long a client may take to send a request or to read on in a reply
    #[arg(long, env = "COMMUTANT_CLIENT_TIMEOUT", value_name = "TIME", value_parser = time)]
    #[arg(default_value = shown(limits::CLIENT_TIMEOUT))]
    client_timeout: Duration,
    /// How long an idempotency key is remembered
    #[arg(long, env = "COMMUTANT_IDEMPOTENCY_TTL", value_name = "TIME", value_parser = time)]
    #[arg(default_value = shown(limits::IDEMPOTENCY_TTL))]
    idempotency_ttl: Duration,
    /// The memory that a call may have
    #[arg(long, env = "COMMUTANT_MAX_MEMORY", value_name = "SIZE", default_value_t = size(Limits::default().max_memory))]
    max_memory: ByteSize,
    /// The processor time that compiling a module may take
    #[arg(long, env = "COMMUTANT_COMPILE_TIMEOUT", value_name = "TIME", value_parser = time)]
    #[arg(default_value = shown(Limits::default().compile_timeout))]
    compile_timeout: Duration,
    /// The memory that compiling a module may take
    #[arg(long, env = "COMMUTANT_MAX_COMPILE_MEMORY", value_name = "SIZE")]
    #[arg(default_value_t = size(Limits::default().max_compile_memory))]
    max_compile_memory: ByteSize,
    /// The memory for stored objects
    #[arg(long, env = "COMMUTANT_CACHE_SIZE", value_name = "SIZE", default_value_t = size(limits::CACHE_BYTES))]
    cache_size: ByteSize,
    /// The memory for the old values that a space's snapshots need
    #[arg(long, env = "COMMUTANT_SNAPSHOT_MEMORY", value_name = "SIZE", default_value_t = size(limits::SNAPSHOT_BYTES))]
    snapshot_memory: ByteSize,
    /// How much of a space's log is kept after a checkpoint
    #[arg(long, env = "COMMUTANT_LOG_RETENTION", value_name = "SIZE", default_value_t = ByteSize(limits::LOG_RETENTION_BYTES))]
    log_retention: ByteSize,
    /// Connections, sockets included
    #[arg(long, env = "COMMUTANT_MAX_CONNECTIONS", value_name = "N", default_value_t = limits::CONNECTIONS, value_parser = count)]
    max_connections: usize,
    /// A space's requests that wait or run for long
    #[arg(long, env = "COMMUTANT_MAX_WAITING", value_name = "N", default_value_t = limits::WAITING_REQUESTS, value_parser = count)]
    max_waiting: usize,
    /// A space's open transactions
    #[arg(long, env = "COMMUTANT_MAX_TRANSACTIONS", value_name = "N", default_value_t = limits::OPEN_TRANSACTIONS, value_parser = count)]
    max_transactions: usize,
    /// The memory for a space's large requests and replies
    #[arg(long, env = "COMMUTANT_MAX_BUFFERED", value_name = "SIZE", default_value_t = size(limits::BUFFERED_BYTES))]
    max_buffered: ByteSize,
}

fn address(text: &str) -> anyhow::Result<SocketAddr> {
    let found = text.to_socket_addrs().context("expected a host and a port, such as 127.0.0.1:7420")?;
    found.min_by_key(SocketAddr::is_ipv6).context("the host has no address")
}

fn time(text: &str) -> anyhow::Result<Duration> {
    let time = humantime::parse_duration(text)?;
    ensure!(!time.is_zero() && time <= limits::LONGEST_TIMEOUT, "it must be above zero and at most ten years");
    Ok(time)
}

fn count(text: &str) -> anyhow::Result<usize> {
    Ok(text.parse::<std::num::NonZeroU32>()?.get() as usize)
}

fn shown(time: Duration) -> &'static str {
    humantime::format_duration(time).to_string().leak()
}

fn size(bytes: usize) -> ByteSize {
    ByteSize(bytes as u64)
}

pub(crate) fn run(args: Args) -> anyhow::Result<()> {
    run_with(args, |_| ())
}

/// As [`run`], and calls `started`, which must not block, once the server listens.
pub(super) fn run_with(args: Args, started: impl FnOnce(&Runtime)) -> anyhow::Result<()> {
    let stores = [args.memory, args.data.is_some(), args.store.is_some()].into_iter().filter(|&given| given).count();
    ensure!(stores <= 1, "give only one of --data, --memory and --store");
    start_logging(args.log_level, args.log_format);
    let options = server_options(&args)?;
    let threads = tokio::runtime::Builder::new_multi_thread().enable_all().thread_name("server").build()?;
    let result = threads.block_on(async {
        let shutdown = shutdown_signal()?;
        let runtime = open(&args).await?;
        let served = serve(&runtime, args.listen, options, started, shutdown).await;
        let closed = runtime.close().await.context("cannot close the data");
        served.and(closed)
    });
    // What may be left, such as a scan whose client has gone, has nothing to lose.
    threads.shutdown_background();
    result
}

async fn serve(
    runtime: &Runtime,
    address: SocketAddr,
    options: ServerOptions,
    started: impl FnOnce(&Runtime),
    shutdown: impl Future<Output = ()>,
) -> anyhow::Result<()> {
    let server = Server::bind(runtime.clone(), address, options).await?;
    let url = server.url();
    if !server.address().ip().is_loopback() && url.starts_with("http:") {
        tracing::warn!("tokens cross the network in the clear: use --tls-cert and --tls-key, or a proxy with TLS");
    }
    tracing::info!(url, control = %runtime.control(), version = env!("CARGO_PKG_VERSION"), "started");
    // The server is of use even if nobody reads its output.
    let _ = writeln!(std::io::stdout(), "listening on {url}");
    started(runtime);
    server.run(shutdown).await;
    Ok(())
}

async fn open(args: &Args) -> anyhow::Result<Runtime> {
    let given = &args.limits;
    let limits = Limits {
        op_timeout: given.op_timeout,
        max_memory: given.max_memory.0 as usize,
        compile_timeout: given.compile_timeout,
        max_compile_memory: given.max_compile_memory.0 as usize,
    };
    let mut builder = Runtime::builder()
        .control(args.control)
        .limits(limits)
        .lock_timeout(given.lock_timeout)
        .idempotency_ttl(given.idempotency_ttl)
        .cache_size(given.cache_size.0 as usize)
        .snapshot_memory(given.snapshot_memory.0 as usize)
        .log_retention(given.log_retention.0);
    // For benchmarks of what each shortcut is worth. It has no flag, since it is no promise to users.
    if let Ok(ways) = std::env::var("COMMUTANT_WITHOUT") {
        builder = builder.without(&ways);
    }
    if let Some(folder) = &args.code_cache {
        builder = builder.code_cache(folder);
    }
    if let Some(url) = &args.store {
        return Ok(builder.connect(url).await?);
    }
    Ok(match args.memory {
        true => builder.in_memory()?,
        false => builder.open(args.data.as_deref().unwrap_or("commutant-data".as_ref()))?,
    })
}

fn server_options(args: &Args) -> anyhow::Result<ServerOptions> {
    let Args { security, limits: given, .. } = args;
    let mut options = ServerOptions::default();
    options.admin_token = match &security.admin_token_file {
        Some(file) => Some(admin_token(file).with_context(|| format!("cannot use {}", file.display()))?),
        None => security.admin_token.clone(),
    };
    if let (Some(certificates), Some(key)) = (&security.tls_cert, &security.tls_key) {
        let read = |file: &Path| std::fs::read(file).with_context(|| format!("cannot read {}", file.display()));
        options.set_tls(&read(certificates)?, &read(key)?)?;
    }
    options.allowed_origins = security.allow_origin.clone();
    (options.advertise, options.lease) = (args.advertise.clone(), args.lease);
    options.idle_timeout = given.idle_timeout;
    options.max_transaction_time = given.max_transaction_time;
    options.client_timeout = given.client_timeout;
    options.max_waiting = given.max_waiting;
    options.max_transactions = given.max_transactions;
    options.max_buffered = given.max_buffered.0 as usize;
    // A quarter of the files is kept for storage, which must not fail because clients are many.
    let room =
        raise_open_files().map_or(usize::MAX, |files| (files / 4 * 3).saturating_sub(limits::REFUSED_CONNECTIONS));
    options.max_connections = given.max_connections.min(room.max(1));
    if options.max_connections < given.max_connections {
        tracing::info!(connections = options.max_connections, "the limit on open files lowers --max-connections");
    }
    Ok(options)
}

/// Reads the token in `file`, or writes a new one there for only this user to read.
fn admin_token(file: &Path) -> anyhow::Result<String> {
    if file.exists() {
        return Ok(commutant_analyzer::decode_text(&std::fs::read(file)?)?.trim().into());
    }
    let token = crate::server::new_secret()?;
    let mut created = std::fs::File::options().write(true).create_new(true).mode(0o600).open(file)?;
    writeln!(created, "{token}")?;
    created.sync_all()?;
    tracing::info!(file = %file.display(), "wrote a new admin token");
    Ok(token)
}
