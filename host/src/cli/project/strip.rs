//! Drops DWARF from a built module. The host has no use for it, and it is often most of the file.
//!
//! The compilers' own options would also drop the names of functions, which traps and `analyze` show.

use anyhow::{Context, Result};
use std::fs;
use std::path::Path;

pub(super) fn debug_information(path: &Path) -> Result<()> {
    let module = fs::read(path).with_context(|| format!("cannot read {}", path.display()))?;
    // What is malformed stays as it is, for the analyzer to explain.
    match without_dwarf(&module) {
        Some(stripped) => fs::write(path, stripped).with_context(|| format!("cannot write {}", path.display())),
        None => Ok(()),
    }
}

fn without_dwarf(module: &[u8]) -> Option<Vec<u8>> {
    const CUSTOM_SECTION: u8 = 0;
    let (header, mut rest) = module.split_at_checked(8)?;
    let mut kept = header.to_vec();
    while let [id, after_id @ ..] = rest {
        let (body, after) = sized(after_id)?;
        if *id != CUSTOM_SECTION || !sized(body)?.0.starts_with(b".debug_") {
            kept.extend(&rest[..rest.len() - after.len()]);
        }
        rest = after;
    }
    Some(kept)
}

/// Splits off bytes that their LEB128 length precedes.
fn sized(bytes: &[u8]) -> Option<(&[u8], &[u8])> {
    let digits = 1 + bytes.iter().take(5).position(|byte| byte & 0x80 == 0)?;
    let len = bytes[..digits].iter().rfold(0, |len, byte| len << 7 | usize::from(byte & 0x7f));
    bytes[digits..].split_at_checked(len)
}

#[cfg(test)]
mod tests {
    use super::without_dwarf;

    #[test]
    fn only_dwarf_goes() {
        let (header, types, names) =
            (b"\0asm\x01\0\0\0".as_slice(), b"\x01\x01\0".as_slice(), b"\0\x05\x04name".as_slice());
        let dwarf = [b"\0\x8c\x01\x0b.debug_info".as_slice(), &[7; 128]].concat();
        let module = [header, types, &dwarf, names].concat();
        assert_eq!(without_dwarf(&module), Some([header, types, names].concat()));
        assert_eq!(without_dwarf(&module[..40]), None);
    }
}
