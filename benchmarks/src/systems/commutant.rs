//! `commutant serve`, with its defaults unless a workload says otherwise.

use super::Process;
use crate::bench::Bench;
use crate::load::Server;
use crate::wire::Connection;
use crate::wire::http::{self, Http};
use crate::wire::socket::{self, Binary};
use anyhow::{Context, Result};
use commutant::Control;
use std::process::Command;
use tempfile::TempDir;

pub struct Commutant {
    process: Process,
    command: Command,
    folder: TempDir,
    pub port: u16,
    /// What must run for as long as it does: its database, or the node that it forwards to.
    pub needs: Option<Box<dyn std::any::Any>>,
}

impl Commutant {
    /// Starts a server on a data folder.
    pub fn start(bench: &Bench, control: Control, flags: &[&str]) -> Result<Commutant> {
        Commutant::on_store(bench, &["--data", "data"], control, flags)
    }

    /// Starts a server on the store that the flags in `store` choose.
    pub fn on_store(bench: &Bench, store: &[&str], control: Control, flags: &[&str]) -> Result<Commutant> {
        let (mut command, folder) = (bench.commutant(), tempfile::tempdir()?);
        command.args(["serve", "--listen", "127.0.0.1:0", "--control", &control.to_string()]);
        command.args(store).args(flags).args(&bench.options.serve);
        let (process, port) = launch(&mut command, &folder)?;
        Ok(Commutant { process, command, folder, port, needs: None })
    }

    pub fn kill(&mut self) {
        self.process.stop();
    }

    /// Starts a killed server on its store.
    pub fn restart(&mut self) -> Result<()> {
        (self.process, self.port) = launch(&mut self.command, &self.folder)?;
        Ok(())
    }

    pub fn deploy(&self, ty: &str, module: &[u8]) -> Result<()> {
        self.request("PUT", &format!("/v1/types/{ty}"), module).map(drop)
    }

    /// Reads a field that is an integer.
    pub fn get(&self, ty: &str, id: &str, field: &str) -> Result<i64> {
        let reply = self.request("GET", &format!("/v1/objects/{ty}/{id}?fields={field}"), b"")?;
        reply["fields"][field].as_i64().with_context(|| format!("{field} is not in {reply}"))
    }

    pub fn request(&self, method: &str, path: &str, body: &[u8]) -> Result<serde_json::Value> {
        let reply = Connection::open(self.port, Http)?.exchange(&http::request(self.port, method, path, body), 1)?;
        Ok(serde_json::from_slice(&reply)?)
    }
}

fn launch(command: &mut Command, folder: &TempDir) -> Result<(Process, u16)> {
    let mut process = Process::start(command, folder.path(), libc::SIGKILL)?;
    let port = process.wait_for("listening on http://127.0.0.1:")?.parse()?;
    Ok((process, port))
}

impl Server for Commutant {
    type Wire = Binary;

    fn connect(&self) -> Result<Connection<Binary>> {
        socket::open(self.port, Binary)
    }

    fn process(&self) -> &Process {
        &self.process
    }
}
