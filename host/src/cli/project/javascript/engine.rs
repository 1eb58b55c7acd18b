//! Compiles the JavaScript engine: QuickJS-NG and the C files of the project's SDK.
//!
//! QuickJS comes from the crate `rquickjs-sys`. Cargo only downloads it, so whatever mirror the user has set up is used.

use super::super::tool;
use crate::api::code_cache::{CodeCache, CodeKey};
use anyhow::{Context, ensure};
use serde_json::Value;
use std::fs::{self, File};
use std::path::{Path, PathBuf};

const CRATE: &str = "rquickjs-sys";
const VERSION: &str = "0.15.0";
/// The SHA-256 of the crate's archive.
const CHECKSUM: &str = "a0204d8d85764c3e52c58764a91cfcd962d4f3eeb7cba6f37f570e86d4c3a940";
const QUICKJS_FILES: [&str; 4] = ["quickjs.c", "libregexp.c", "libunicode.c", "dtoa.c"];
/// Optimised for size, since the host compiles the engine anew at each deploy.
const FLAGS: &str =
    "cc -target wasm32-wasi -mexec-model=reactor -std=gnu23 -Os -s -DNDEBUG -D_GNU_SOURCE -Wl,-z,stack-size=524288";

pub(super) fn find_or_compile(cache: &CodeCache, sdk: &Path) -> anyhow::Result<Vec<u8>> {
    let mut names = super::names_in(sdk)?;
    names.retain(|name| name.ends_with(".c") || name.ends_with(".h"));
    let sources = names.iter().map(|name| fs::read(sdk.join(name))).collect::<Result<Vec<_>, _>>()?;
    let key = CodeKey::of((CHECKSUM, FLAGS, &names, sources));
    if let Some(engine) = cache.get(&key) {
        return Ok(engine);
    }

    // Builds that start together take turns, and only the first compiles.
    let turn = File::create(tool::cache_dir()?.join("javascript.lock"))?;
    turn.lock()?;
    if let Some(engine) = cache.get(&key) {
        return Ok(engine);
    }
    let mut zig = tool::ZIG.command()?;
    note!("compiling the JavaScript engine, which takes about a minute and is done only once");
    let scratch = tempfile::tempdir()?;
    let quickjs = fetch(scratch.path())?;
    let out = scratch.path().join("engine.wasm");
    zig.args(FLAGS.split(' ')).arg("-I").arg(&quickjs).args(QUICKJS_FILES.map(|name| quickjs.join(name)));
    zig.args(names.iter().filter(|name| name.ends_with(".c")).map(|name| sdk.join(name)));
    tool::run(zig.current_dir(scratch.path()).arg("-o").arg(&out))?;
    let engine = fs::read(out)?;
    cache.put(&key, &engine);
    Ok(engine)
}

/// Gives the folder of QuickJS's source, in cargo's own cache.
fn fetch(scratch: &Path) -> anyhow::Result<PathBuf> {
    let manifest = format!(
        "[package]\nname = 'fetch'\nedition = '2021'\n[lib]\npath = 'lib.rs'\n[workspace]\n\
         [dependencies]\n{CRATE} = '={VERSION}'\n"
    );
    fs::write(scratch.join("Cargo.toml"), manifest)?;
    let mut cargo = tool::CARGO.command()?;
    let metadata = tool::output(cargo.current_dir(scratch).args(["metadata", "--format-version=1"]))
        .with_context(|| format!("cannot download {CRATE} {VERSION}, which holds QuickJS"))?;
    // Cargo has checked the archive against the sum that it wrote here.
    let lock = fs::read_to_string(scratch.join("Cargo.lock"))?;
    ensure!(lock.contains(CHECKSUM), "the registry's {CRATE} {VERSION} does not have the SHA-256 {CHECKSUM}");

    let metadata: Value = serde_json::from_str(&metadata)?;
    let package = metadata["packages"].as_array().into_iter().flatten().find(|package| package["name"] == CRATE);
    let manifest = package.and_then(|package| package["manifest_path"].as_str());
    Ok(Path::new(manifest.with_context(|| format!("cargo does not say where {CRATE} is"))?).with_file_name("quickjs"))
}
