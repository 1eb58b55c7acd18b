//! PostgreSQL, with the settings in `peers/postgresql.conf`.

use super::process::{Process, free_port};
use crate::bench::output;
use crate::load::Server;
use crate::wire::postgres::{self, Pg};
use crate::wire::{Connection, batch};
use anyhow::{Context, Result};
use std::fs;
use std::os::unix::fs::MetadataExt;
use std::os::unix::process::CommandExt;
use std::path::PathBuf;
use std::process::Command;
use tempfile::TempDir;

/// The user and group `nobody`, since PostgreSQL will not run as root.
const NOBODY: u32 = 65534;

pub struct Postgres {
    process: Process,
    folder: TempDir,
    pub login: Login,
}

/// What a client needs.
pub struct Login {
    port: u16,
    password: String,
    /// The names and the SQL of the statements that each connection prepares.
    pub statements: Vec<(String, String)>,
}

/// A program of the newest PostgreSQL that Debian's packages have installed.
pub fn program(name: &str) -> Result<PathBuf> {
    let versions = fs::read_dir("/usr/lib/postgresql").into_iter().flatten().flatten();
    let newest = versions.filter_map(|entry| entry.file_name().to_str()?.parse::<u32>().ok()).max();
    Ok(format!("/usr/lib/postgresql/{}/bin/{name}", newest.context("PostgreSQL is not installed")?).into())
}

impl Postgres {
    pub fn start() -> Result<Postgres> {
        let (folder, port, password) = (tempfile::tempdir()?, free_port()?, fastrand::u128(..).to_string());
        let is_root = folder.path().metadata()?.uid() == 0;
        let command = |name| {
            let mut command = Command::new(program(name)?);
            command.current_dir(&folder).args(["-D", "data"]);
            if is_root {
                command.uid(NOBODY).gid(NOBODY);
            }
            anyhow::Ok(command)
        };
        fs::set_permissions(&folder, std::os::unix::fs::PermissionsExt::from_mode(0o700))?;
        fs::write(folder.path().join("password"), &password)?;
        for path in [folder.path(), &folder.path().join("password")].into_iter().filter(|_| is_root) {
            std::os::unix::fs::chown(path, Some(NOBODY), Some(NOBODY))?;
        }
        let options = ["--username=postgres", "--auth=password", "--pwfile=password", "--no-locale", "--no-sync"];
        output(command("initdb")?.args(options))?;
        fs::write(folder.path().join("data/postgresql.conf"), include_str!("../../peers/postgresql.conf"))?;
        let mut process =
            Process::start(command("postgres")?.args(["-p", &port.to_string()]), folder.path(), libc::SIGQUIT)?;
        process.wait_for("ready to accept connections")?;
        Ok(Postgres { process, folder, login: Login { port, password, statements: Vec::new() } })
    }

    pub fn url(&self) -> String {
        format!("postgres://postgres:{}@127.0.0.1:{}/postgres", self.login.password, self.login.port)
    }

    pub fn prepare(&mut self, name: &str, sql: &str) {
        self.login.statements.push((name.into(), sql.into()));
    }

    /// Runs a script in `psql`, and returns its rows as lines with `|` between the columns.
    pub fn sql(&self, script: &str) -> Result<String> {
        let file = self.folder.path().join("script.sql");
        fs::write(&file, script)?;
        let mut psql = Command::new(program("psql")?);
        psql.env_clear().env("PGPASSWORD", &self.login.password);
        psql.args(["-XqAt", "-vON_ERROR_STOP=1", "-Upostgres", "-h127.0.0.1", &format!("-p{}", self.login.port)]);
        let rows = output(psql.arg("-f").arg(&file));
        fs::remove_file(file)?;
        rows
    }

    /// Runs a script whose columns are all integers, and returns them row after row.
    pub fn integers(&self, script: &str) -> Result<Vec<i64>> {
        let rows = self.sql(script)?;
        rows.split_terminator(['|', '\n']).map(|column| crate::wire::decimal(column.as_bytes())).collect()
    }
}

impl Login {
    pub fn connect(&self) -> Result<Connection<Pg>> {
        let mut connection = Connection::open(self.port, Pg)?;
        let greeting = batch(|out| {
            postgres::startup(out, &self.password);
            self.statements.iter().for_each(|(name, sql)| postgres::prepare(out, name, sql));
        });
        connection.exchange(&greeting, 1 + self.statements.len())?;
        Ok(connection)
    }
}

impl Server for Postgres {
    type Wire = Pg;

    fn connect(&self) -> Result<Connection<Pg>> {
        self.login.connect()
    }

    fn process(&self) -> &Process {
        &self.process
    }
}
