//! Reads the files that users name.

use crate::limits::MODULE_BYTES;
use anyhow::{Context, Result, bail, ensure};
use std::io::{ErrorKind, Read};
use std::path::Path;

/// Reads a file that is no larger than a module may be. `-` is standard input.
pub(super) fn read(path: &Path) -> Result<Vec<u8>> {
    let name = path.display();
    let source: Box<dyn Read> = match std::fs::File::open(path) {
        _ if path == Path::new("-") => Box::new(std::io::stdin()),
        Ok(file) => Box::new(file),
        Err(error) if error.kind() == ErrorKind::NotFound => bail!("there is no file {name}: check the path"),
        Err(error) => bail!("cannot open {name}: {error}"),
    };
    let mut bytes = Vec::new();
    source.take(MODULE_BYTES as u64 + 1).read_to_end(&mut bytes).with_context(|| format!("cannot read {name}"))?;
    ensure!(bytes.len() <= MODULE_BYTES, "{name} is larger than the limit of {} MiB", MODULE_BYTES >> 20);
    Ok(bytes)
}

/// As [`read`], for text in UTF-8 or UTF-16, with or without a byte-order mark.
pub(super) fn read_text(path: &Path) -> Result<String> {
    let bytes = read(path)?;
    let text = commutant_analyzer::decode_text(&bytes).with_context(|| format!("cannot read {}", path.display()))?;
    Ok(text.into_owned())
}

/// As [`read`], but it builds a project's folder, and advises someone who names a source file.
pub(super) fn read_module(path: &Path) -> Result<Vec<u8>> {
    const SOURCES: [&str; 6] = ["rs", "c", "zig", "ts", "go", "js"];
    if path.is_dir() {
        return read(&super::project::build(path)?);
    }
    let is_source = path.extension().is_some_and(|ending| SOURCES.iter().any(|source| ending == *source));
    ensure!(!is_source, "{} is source code: name its project's folder, or a .wasm or .wat file", path.display());
    read(path)
}
