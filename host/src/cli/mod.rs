//! The command line. A command is a clap `Args`, a function that runs it, and an entry in `commands!`.

#[macro_use]
mod output;

mod analyze;
mod arguments;
mod argv;
mod bench;
mod client;
mod commuting;
mod completions;
mod data;
mod demo;
mod description;
mod download;
mod generate;
mod input;
mod inspect;
mod log;
mod objects;
mod project;
mod serve;
mod table;
mod timers;
mod token;
mod types;
mod watch;

use clap::Parser;
use std::process::ExitCode;

macro_rules! commands {
    ($($(#[$help:meta])* $name:ident($args:ty) => $run:path,)*) => {
        /// A transactional object runtime for WebAssembly that runs every call that commutes at once
        #[derive(Parser)]
        #[command(name = "commutant", version, after_help = "To see it work, run `commutant demo`.")]
        enum Command {
            $($(#[$help])* $name(Box<$args>),)*
        }

        impl Command {
            fn run(self) -> anyhow::Result<()> {
                match self {
                    $(Command::$name(args) => $run(*args),)*
                }
            }
        }
    };
}

commands! {
    /// See it work: scan a type, load it under two rules, read its log and reopen its data
    Demo(demo::Args) => demo::run,
    /// Show a module's fields, its static vectors and which operations commute
    Analyze(analyze::Args) => analyze::run,
    /// Run the server
    Serve(serve::Args) => serve::run,
    /// Start a project: a small working type in one of six languages
    New(project::NewArgs) => project::run_new,
    /// Build a project's module
    Build(project::BuildArgs) => project::run_build,
    /// Serve a project, and redeploy it on each save
    Dev(project::dev::Args) => project::dev::run,
    /// Deploy a module as a type
    Deploy(types::DeployArgs) => types::deploy,
    /// List the types, or describe one
    Types(types::ListArgs) => types::list,
    /// Remove a type and its objects
    Undeploy(types::UndeployArgs) => types::undeploy,
    /// Call an operation of an object
    Call(objects::CallArgs) => objects::call,
    /// Show an object's fields
    Get(objects::GetArgs) => objects::get,
    /// Show the entries of a map field
    Entries(objects::EntriesArgs) => objects::entries,
    /// Return an object to its type's defaults
    Delete(objects::DeleteArgs) => objects::delete,
    /// List the ids of a type's stored objects
    Objects(objects::ListArgs) => objects::list,
    /// Follow an object or a type: a snapshot, then each change
    Watch(watch::Args) => watch::run,
    /// Show the field images of committed transactions
    Log(log::Args) => log::run,
    /// Show what guests have logged
    GuestLogs(inspect::GuestLogsArgs) => inspect::guest_logs,
    /// Show who holds locks and who waits
    Locks(client::Remote) => inspect::locks,
    /// Show the fields and pairs of operations that waited longest
    Contention(client::Remote) => inspect::contention,
    /// Show the calls that are scheduled, or cancel or retry one
    Timers(timers::Args) => timers::run,
    /// Show the nodes of a cluster, and the spaces that each owns
    Nodes(client::Remote) => inspect::nodes,
    /// Load a type, and show the rate, the latencies and which fields waited
    Bench(bench::Args) => bench::run,
    /// Copy all spaces and tokens of a running server to a file
    Backup(data::BackupArgs) => data::backup,
    /// Fill a new data folder from a backup
    Restore(data::RestoreArgs) => data::restore,
    /// Check a data folder or a backup for damage
    Verify(data::VerifyArgs) => data::verify,
    /// Write a space's objects as JSON Lines
    Export(data::ExportArgs) => data::export,
    /// Replace objects with those in a JSON Lines file, all or nothing
    Import(data::ImportArgs) => data::import,
    /// Create, list and revoke tokens
    Token(token::Args) => token::run,
    /// Write typed bindings of a type for the TypeScript or Python client
    Generate(generate::Args) => generate::run,
    /// Print a shell's completion script
    Completions(completions::Args) => completions::run,
}

/// Runs the command that the process was started with. The status is 1 after a failure and 2 after a wrong usage.
pub fn main() -> ExitCode {
    match Command::parse_from(argv::prepare(std::env::args_os().collect())).run() {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) if error.is::<output::ReaderGone>() => ExitCode::SUCCESS,
        Err(error) => {
            note!("error: {error:#}");
            ExitCode::FAILURE
        }
    }
}
