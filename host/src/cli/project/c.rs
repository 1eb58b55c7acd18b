//! C projects: every `.c` file in the folder, through `zig cc`, which brings a C library for Wasm.

use super::{Language, file_names, tool};
use crate::api::limits::BUILT_STACK_BYTES;
use anyhow::Result;
use std::path::{Path, PathBuf};

pub(super) static LANGUAGE: Language = Language {
    name: "c",
    files: include_dir::include_dir!("$CARGO_MANIFEST_DIR/src/cli/project/templates/c"),
    detect: |dir| sources(dir).is_ok_and(|sources| !sources.is_empty()),
    build,
    add_operation: "write one with `CM_OPERATION`",
};

fn sources(dir: &Path) -> Result<Vec<PathBuf>> {
    // Editors keep locks and backups under names that start with a dot.
    let is_source = |name: &PathBuf| {
        name.extension().is_some_and(|ending| ending == "c") && !name.to_string_lossy().starts_with('.')
    };
    Ok(file_names(dir)?.into_iter().filter(is_source).map(|name| Path::new(".").join(name)).collect())
}

fn build(dir: &Path, out: &Path) -> Result<()> {
    let mut zig = tool::ZIG.command()?;
    zig.current_dir(dir).args(["cc", "-target", "wasm32-wasi", "-mexec-model=reactor", "-std=gnu23", "-O2", "-Wall"]);
    // `zig cc` turns assertions off when it optimises.
    zig.arg("-UNDEBUG").arg(format!("-Wl,-z,stack-size={BUILT_STACK_BYTES}"));
    tool::run(zig.args(sources(dir)?).arg("-o").arg(out))
}
