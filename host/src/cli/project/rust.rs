//! Rust projects: Cargo, for `wasm32-unknown-unknown`.

use super::{Language, tool};
use crate::api::limits::BUILT_STACK_BYTES;
use anyhow::{Context, Result, ensure};
use serde::Deserialize;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::{env, fs};

const TARGET: &str = "wasm32-unknown-unknown";

pub(super) static LANGUAGE: Language = Language {
    name: "rust",
    files: include_dir::include_dir!("$CARGO_MANIFEST_DIR/src/cli/project/templates/rust"),
    detect: |dir| dir.join("Cargo.toml").exists(),
    build,
    add_operation: "mark the `impl` block `#[commutant::operations]`, and make its functions `pub`",
};

fn build(dir: &Path, out: &Path) -> Result<()> {
    let mut cargo = tool::CARGO.command()?;
    // A compiler for guests alone, where the usual one cannot get the target.
    let rustc = env::var_os("COMMUTANT_RUSTC").or_else(|| env::var_os("RUSTC")).unwrap_or_else(|| "rustc".into());
    let library =
        tool::output(Command::new(&rustc).current_dir(dir).args(["--print=target-libdir", "--target", TARGET]))?;
    ensure!(
        Path::new(library.trim_end()).is_dir(),
        "Rust's Wasm target is not installed: run `rustup target add {TARGET}`"
    );

    cargo.current_dir(dir).env("RUSTC", rustc);
    cargo.args(["rustc", "--lib", "--crate-type=cdylib", "--release", "--target", TARGET]);
    cargo.args(["--message-format=json-render-diagnostics", "--"]);
    let messages = tool::output(cargo.arg(format!("-Clink-arg=-zstack-size={BUILT_STACK_BYTES}")))?;
    let module = last_module(&messages).context("Cargo made no .wasm file")?;
    fs::copy(&module, out).with_context(|| format!("cannot copy {}", module.display()))?;
    Ok(())
}

/// The project's own crate is the last that Cargo reports.
fn last_module(messages: &str) -> Option<PathBuf> {
    #[derive(Deserialize)]
    struct Artifact {
        filenames: Vec<PathBuf>,
    }
    let artifacts = messages.lines().filter_map(|line| serde_json::from_str::<Artifact>(line).ok());
    artifacts.flat_map(|artifact| artifact.filenames).rfind(|file| file.extension().is_some_and(|end| end == "wasm"))
}
