//! Zig projects: the SDK's `entry.zig` is the root of the build, and imports `main.zig` as the type.

use super::{Language, tool};
use crate::api::limits::BUILT_STACK_BYTES;
use anyhow::Result;
use std::ffi::OsString;
use std::path::Path;

pub(super) static LANGUAGE: Language = Language {
    name: "zig",
    files: include_dir::include_dir!("$CARGO_MANIFEST_DIR/src/cli/project/templates/zig"),
    detect: |dir| dir.join("main.zig").exists(),
    build,
    add_operation: "write a `pub fn` in main.zig",
};

fn build(dir: &Path, out: &Path) -> Result<()> {
    let mut emit = OsString::from("-femit-bin=");
    emit.push(out);
    let mut zig = tool::ZIG.command()?;
    zig.current_dir(dir).args([
        "build-exe",
        "-target",
        "wasm32-freestanding",
        "-OReleaseSafe",
        "-fno-entry",
        "-rdynamic",
    ]);
    zig.args(["--stack", &BUILT_STACK_BYTES.to_string()]).arg(emit);
    zig.args(["--dep", "commutant", "--dep", "type", "-Mroot=commutant/entry.zig"]);
    tool::run(zig.args(["--dep", "commutant", "-Mtype=main.zig", "-Mcommutant=commutant/commutant.zig"]))
}
