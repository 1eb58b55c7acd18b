//! JavaScript projects. The engine is compiled once, into the user's cache. A build runs the scripts in it to learn
//! what they declare, then attaches them and their manifest to a copy of it.

mod attach;
mod describe;
mod engine;

use super::{Language, tool};
use crate::api::code_cache::CodeCache;
use crate::api::limits;
use crate::cli::input;
use anyhow::{Context, ensure};
use std::fs;
use std::path::Path;

pub(super) static LANGUAGE: Language = Language {
    name: "javascript",
    files: include_dir::include_dir!("$CARGO_MANIFEST_DIR/src/cli/project/templates/javascript"),
    detect: |dir| dir.join("src/main.js").exists(),
    build,
    add_operation: "export an `operation(…)` from src/main.js",
};

fn build(dir: &Path, out: &Path) -> anyhow::Result<()> {
    ensure!(
        dir.join("commutant/engine").is_dir(),
        "{} lacks the SDK: copy the folder `commutant` from a project made by `commutant new --lang javascript`",
        dir.display()
    );
    let mut scripts = Vec::new();
    for folder in ["commutant", "src"] {
        gather(dir, folder, 0, &mut scripts)?;
    }
    scripts.push(0);

    let cache =
        CodeCache { folder: tool::cache_dir()?.join("javascript"), capacity: limits::SCRIPT_ENGINE_CACHE_BYTES };
    let engine = engine::find_or_compile(&cache, &dir.join("commutant/engine"))?;
    let description = describe::describe(&cache, &engine, &scripts)?;
    fs::write(out, attach::attach(&engine, &scripts, &description)?)
        .with_context(|| format!("cannot write {}", out.display()))
}

/// The names in a folder, without hidden ones, such as editors' drafts.
fn names_in(folder: &Path) -> anyhow::Result<Vec<String>> {
    let names = super::file_names(folder)?.into_iter().filter_map(|name| name.into_os_string().into_string().ok());
    Ok(names.filter(|name| !name.starts_with('.')).collect())
}

/// Appends each script under `folder` as the engine reads them: its path, a zero byte, its text and a zero byte.
fn gather(project: &Path, folder: &str, depth: usize, scripts: &mut Vec<u8>) -> anyhow::Result<()> {
    ensure!(depth < limits::SCRIPT_FOLDER_DEPTH, "{folder} is nested too deeply");
    for name in names_in(&project.join(folder))? {
        let path = format!("{folder}/{name}");
        if project.join(&path).is_dir() {
            gather(project, &path, depth + 1, scripts)?;
        } else if name.ends_with(".js") || name.ends_with(".mjs") {
            let text = input::read_text(&project.join(&path))?;
            ensure!(!text.contains('\0'), "{path} has a zero byte: write it as \\0");
            scripts.extend([path.as_bytes(), b"\0", text.as_bytes(), b"\0"].concat());
            ensure!(scripts.len() <= limits::MODULE_BYTES, "the scripts are larger than a module may be");
        }
    }
    Ok(())
}
