//! workerd, serving one Durable Object whose SQLite database is on the local disk.

use super::process::{Process, free_port};
use crate::bench::Bench;
use crate::wire::Connection;
use crate::wire::http::Http;
use anyhow::Result;
use std::fs;
use std::process::Command;
use tempfile::TempDir;

pub const PROGRAM: &str = "node_modules/workerd/bin/workerd";

pub struct Workerd {
    pub process: Process,
    _folder: TempDir,
    pub port: u16,
}

impl Workerd {
    pub fn start(bench: &Bench) -> Result<Workerd> {
        let (folder, port) = (tempfile::tempdir()?, free_port()?);
        fs::write(folder.path().join("workerd.capnp"), include_str!("../../peers/workerd.capnp"))?;
        fs::write(folder.path().join("workerd.js"), include_str!("../../peers/workerd.js"))?;
        fs::create_dir(folder.path().join("data"))?;
        let mut command = Command::new(bench.peer(PROGRAM)?);
        command.args(["serve", "workerd.capnp", "--socket-addr", &format!("http=127.0.0.1:{port}")]);
        let mut process = Process::start(&mut command, folder.path(), libc::SIGKILL)?;
        process.wait_until(|_| Connection::open(port, Http).ok())?;
        Ok(Workerd { process, _folder: folder, port })
    }
}
