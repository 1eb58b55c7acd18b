//! The command line. A command is a clap `Args`, a function that runs it, and an entry in `commands!`.

#[macro_use]
mod output;

mod argv;
mod client;
mod completions;
mod input;
mod project;
mod serve;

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
    /// Run the server
    Serve(serve::Args) => serve::run,
    /// Start a project: a small working type in one of six languages
    New(project::NewArgs) => project::run_new,
    /// Build a project's module
    Build(project::BuildArgs) => project::run_build,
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
