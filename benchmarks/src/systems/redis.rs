//! Redis, which syncs its log before each reply and never stops to rewrite it.

use super::process::{Process, free_port};
use crate::load::Server;
use crate::wire::resp::{self, Resp};
use crate::wire::{Connection, batch};
use anyhow::Result;
use std::process::Command;
use tempfile::TempDir;

pub struct Redis {
    process: Process,
    _folder: TempDir,
    pub port: u16,
}

impl Redis {
    pub fn start() -> Result<Redis> {
        let (folder, port) = (tempfile::tempdir()?, free_port()?);
        let mut command = Command::new("redis-server");
        command.args(["--bind", "127.0.0.1", "--port", &port.to_string(), "--save", ""]);
        command.args(["--appendonly", "yes", "--appendfsync", "always", "--auto-aof-rewrite-percentage", "0"]);
        let mut process = Process::start(&mut command, folder.path(), libc::SIGKILL)?;
        process.wait_for("Ready to accept connections")?;
        let redis = Redis { process, _folder: folder, port };
        redis.command(&[b"FUNCTION", b"LOAD", include_bytes!("../../peers/redis.lua")])?;
        Ok(redis)
    }

    pub fn command(&self, words: &[&[u8]]) -> Result<Vec<u8>> {
        self.connect()?.exchange(&batch(|out| resp::command(out, words)), 1)
    }
}

impl Server for Redis {
    type Wire = Resp;

    fn connect(&self) -> Result<Connection<Resp>> {
        Connection::open(self.port, Resp)
    }

    fn process(&self) -> &Process {
        &self.process
    }
}
