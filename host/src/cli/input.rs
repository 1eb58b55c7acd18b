//! Reads the files that users name.

use super::project;
use crate::api::limits::MODULE_BYTES;
use anyhow::{Context, Result, bail, ensure};
use std::io::{BufReader, ErrorKind, Read};
use std::path::Path;

/// Whether the path is `-`, which stands for standard input or output.
pub(super) fn is_standard(path: &Path) -> bool {
    path == Path::new("-")
}

pub(super) fn open(path: &Path) -> Result<Box<dyn Read>> {
    let name = path.display();
    match std::fs::File::open(path) {
        _ if is_standard(path) => Ok(Box::new(std::io::stdin().lock())),
        Ok(_) if path.is_dir() => bail!("{name} is a folder: name a file"),
        Ok(file) => Ok(Box::new(BufReader::new(file))),
        Err(error) if error.kind() == ErrorKind::NotFound => bail!("there is no file {name}: check the path"),
        Err(error) => bail!("cannot open {name}: {error}"),
    }
}

/// `advice` ends the error about a file that is too large.
pub(super) fn read_up_to(path: &Path, limit: usize, advice: &str) -> Result<Vec<u8>> {
    let (name, mut bytes) = (path.display(), Vec::new());
    open(path)?.take(limit as u64 + 1).read_to_end(&mut bytes).with_context(|| format!("cannot read {name}"))?;
    ensure!(bytes.len() <= limit, "{name} is larger than the limit of {} MiB{advice}", limit >> 20);
    Ok(bytes)
}

/// Reads a file that is no larger than a module may be.
pub(super) fn read(path: &Path) -> Result<Vec<u8>> {
    read_up_to(path, MODULE_BYTES, "")
}

/// As [`read`], for text in UTF-8 or UTF-16, with or without a byte-order mark.
pub(super) fn read_text(path: &Path) -> Result<String> {
    let bytes = read(path)?;
    let text = commutant_analyzer::decode_text(&bytes).with_context(|| format!("cannot read {}", path.display()))?;
    Ok(text.into_owned())
}

/// As [`read`], but it builds a project's folder, and advises someone who names a source file.
pub(super) fn read_module(path: &Path) -> Result<Vec<u8>> {
    if path.is_dir() {
        return read(&project::build(path)?);
    }
    ensure!(
        !project::is_source(path),
        "{} is source code: name its project's folder, or a .wasm or .wat file",
        path.display()
    );
    read(path)
}
