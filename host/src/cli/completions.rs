//! `commutant completions`.

use clap::CommandFactory;

#[derive(clap::Args)]
pub(super) struct Args {
    /// The shell
    shell: clap_complete::Shell,
}

pub(super) fn run(args: Args) -> anyhow::Result<()> {
    // Into a buffer, because the generator panics when a write fails.
    let mut script = Vec::new();
    clap_complete::generate(args.shell, &mut super::Command::command(), "commutant", &mut script);
    say!("{}", String::from_utf8_lossy(&script).trim_end())
}
