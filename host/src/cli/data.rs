//! `commutant backup`, `restore`, `verify`, `export` and `import`.

use super::client::Remote;
use super::download::download;
use super::input::{self, is_standard, open};
use super::output::count;
use crate::api::limits::IMPORT_BYTES;
use crate::{Backup, BackupContents, Imported};
use anyhow::{Context, Result, ensure};
use bytesize::ByteSize;
use std::io::{self, IsTerminal};
use std::path::PathBuf;
use ureq::http::Method;

#[derive(clap::Args)]
pub(super) struct BackupArgs {
    /// The file to write, or - for standard output. It appears only once it is whole
    file: PathBuf,
    /// Replace the file if it exists
    #[arg(long)]
    force: bool,
    #[command(flatten)]
    remote: Remote,
}

#[derive(clap::Args)]
pub(super) struct RestoreArgs {
    /// The backup file, or - for standard input
    file: PathBuf,
    /// The data folder, which must be new or empty
    #[arg(
        long,
        env = "COMMUTANT_DATA",
        value_name = "DIR",
        default_value = "commutant-data",
        conflicts_with = "store"
    )]
    data: PathBuf,
    /// Restore into this empty database instead: postgres://user@host/database
    #[arg(long, env = "COMMUTANT_STORE", value_name = "URL", hide_env_values = true)]
    store: Option<String>,
    /// Print what was restored as JSON
    #[arg(long)]
    json: bool,
}

#[derive(clap::Args)]
pub(super) struct VerifyArgs {
    /// A backup file, or a data folder that no server has open
    #[arg(env = "COMMUTANT_DATA", default_value = "commutant-data")]
    path: PathBuf,
    /// Print what was checked as JSON
    #[arg(long)]
    json: bool,
}

#[derive(clap::Args)]
pub(super) struct ExportArgs {
    /// The types to export [default: all]
    #[arg(value_name = "TYPE")]
    types: Vec<String>,
    /// The file to write. It appears only once it is whole
    #[arg(long, short, value_name = "FILE", default_value = "-")]
    output: PathBuf,
    /// Replace the file if it exists
    #[arg(long)]
    force: bool,
    #[command(flatten)]
    remote: Remote,
}

#[derive(clap::Args)]
pub(super) struct ImportArgs {
    /// The JSON Lines file, or - for standard input
    file: PathBuf,
    #[command(flatten)]
    remote: Remote,
}

pub(super) fn backup(BackupArgs { file, force, remote }: BackupArgs) -> Result<()> {
    ensure!(!is_standard(&file) || !io::stdout().is_terminal(), "a backup is not text: name a file, or use a pipe");
    let mut contents = BackupContents::default();
    let open = || remote.connect()?.server_request(Method::GET, &["backup"]).open();
    download(&file, force, open, |copied| {
        contents = Backup::verify(copied)?;
        Ok(())
    })?;
    match is_standard(&file) {
        true => Ok(()),
        false => report(&format!("wrote {}", file.display()), &contents, remote.json),
    }
}

pub(super) fn restore(RestoreArgs { file, data, store, json }: RestoreArgs) -> Result<()> {
    if let Some(url) = store {
        let contents = Backup::restore_to_database(open(&file)?, &url);
        let contents = contents.with_context(|| format!("cannot restore {} into the database", file.display()))?;
        return report("restored into the database", &contents, json);
    }
    let contents = Backup::restore(open(&file)?, &data);
    let contents = contents.with_context(|| format!("cannot restore {} into {}", file.display(), data.display()))?;
    report(&format!("restored into {}", data.display()), &contents, json)
}

pub(super) fn verify(VerifyArgs { path, json }: VerifyArgs) -> Result<()> {
    let name = path.display();
    if !path.is_dir() {
        let contents = Backup::verify(open(&path)?).with_context(|| name.to_string())?;
        return report(&format!("{name} is sound"), &contents, json);
    }
    let mut found = crate::api::verify_folder(&path)?;
    found.spaces.retain(|space| !space.starts_with('_'));
    if json {
        return say!("{}", serde_json::to_string(&found)?);
    }
    let counts = [(found.files, "file"), (found.records, "log record"), (found.keys, "checkpointed key")];
    let counts = counts.map(|(number, noun)| count(number as usize, noun));
    say!("{name} is sound: {}, {}", count(found.spaces.len(), "space"), counts.join(", "))
}

pub(super) fn export(ExportArgs { types, output, force, remote }: ExportArgs) -> Result<()> {
    let types = (!types.is_empty()).then(|| types.join(","));
    let open = || remote.connect()?.get(&["export"]).query("types", types).open();
    let mut lines = 0;
    download(&output, force, open, |copied| {
        while copied.skip_until(b'\n')? > 0 {
            lines += 1;
        }
        Ok(())
    })?;
    if !is_standard(&output) {
        note!("wrote {}: {}", output.display(), count(lines, "line"));
    }
    Ok(())
}

pub(super) fn import(ImportArgs { file, remote }: ImportArgs) -> Result<()> {
    let (name, text) = (file.display(), input::read_up_to(&file, IMPORT_BYTES, ": split it")?);
    ensure!(!text.starts_with(b"commutant backup "), "{name} is a backup: use `commutant restore`");
    let reply = remote.connect()?.request(Method::POST, &["import"]).body(&text).send()?;
    remote.print(&reply, |Imported { objects, values }| {
        say!("imported {}, with {}", count(objects as usize, "object"), count(values as usize, "value"))
    })
}

fn report(what: &str, contents: &BackupContents, json: bool) -> Result<()> {
    if json {
        return say!("{}", serde_json::to_string(contents)?);
    }
    let (spaces, keys) = (count(contents.spaces.len(), "space"), count(contents.keys as usize, "key"));
    say!("{what}: {spaces}, {keys}, {}", ByteSize(contents.bytes))
}
