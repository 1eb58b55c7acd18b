//! Compiled code on disk.
//!
//! An entry is a file named after its key. It holds [`MAGIC`], a SHA-256 of the key and the content, and the content.
//! The cache is only ever a shortcut: an entry that fails its check is a miss, and a write that fails is skipped. The
//! checksum finds damage, not forgery, so only the host's user may be able to write to the folder.

use sha2::{Digest, Sha256};
use std::fs::{self, File};
use std::hash::{Hash, Hasher};
use std::io::{self, Read, Write};
use std::path::PathBuf;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::SystemTime;

/// The last byte is the format's version.
const MAGIC: &[u8; 8] = b"CMTCODE\x01";

/// A SHA-256 of all that the compiled code depends on.
pub(crate) struct CodeKey([u8; 32]);

impl CodeKey {
    pub fn of(inputs: impl Hash) -> CodeKey {
        struct Sha(Sha256);
        impl Hasher for Sha {
            fn write(&mut self, bytes: &[u8]) {
                self.0.update(bytes);
            }
            fn finish(&self) -> u64 {
                self.0.clone().finalize().iter().take(8).fold(0, |sum, &byte| sum << 8 | u64::from(byte))
            }
        }
        let mut hasher = Sha(Sha256::new_with_prefix(MAGIC));
        inputs.hash(&mut hasher);
        CodeKey(hasher.0.finalize().into())
    }

    fn checksum(&self, content: &[u8]) -> [u8; 32] {
        Sha256::new_with_prefix(self.0).chain_update(content).finalize().into()
    }

    fn name(&self) -> String {
        self.0.iter().map(|byte| format!("{byte:02x}")).collect()
    }
}

pub(crate) struct CodeCache {
    pub folder: PathBuf,
    /// Past this many bytes, the entries that were used longest ago go.
    pub capacity: u64,
}

impl CodeCache {
    pub fn get(&self, key: &CodeKey) -> Option<Vec<u8>> {
        let mut file = File::open(self.path(key)).ok()?;
        let (mut magic, mut checksum, mut content) = ([0; 8], [0; 32], Vec::new());
        file.read_exact(&mut magic).and_then(|()| file.read_exact(&mut checksum)).ok()?;
        (&file).take(self.capacity).read_to_end(&mut content).ok()?;
        if magic != *MAGIC || checksum != key.checksum(&content) {
            tracing::warn!("{} is damaged, so its module is compiled again", self.path(key).display());
            return None;
        }
        _ = file.set_modified(SystemTime::now());
        Some(content)
    }

    pub fn put(&self, key: &CodeKey, content: &[u8]) {
        if let Err(error) = self.write(key, content).and_then(|()| self.trim()) {
            tracing::warn!("cannot cache compiled code in {}: {error}", self.folder.display());
        }
    }

    fn path(&self, key: &CodeKey) -> PathBuf {
        self.folder.join(format!("{}.code", key.name()))
    }

    fn write(&self, key: &CodeKey, content: &[u8]) -> io::Result<()> {
        static DRAFTS: AtomicU64 = AtomicU64::new(0);
        let (mut folder, mut file) = (fs::DirBuilder::new(), File::options());
        #[cfg(unix)]
        {
            std::os::unix::fs::DirBuilderExt::mode(&mut folder, 0o700);
            std::os::unix::fs::OpenOptionsExt::mode(&mut file, 0o600);
        }
        folder.recursive(true).create(&self.folder)?;
        let number = DRAFTS.fetch_add(1, Ordering::Relaxed);
        let draft = self.folder.join(format!("{}.{}-{number}.draft", key.name(), std::process::id()));
        let mut file = file.write(true).create_new(true).open(&draft)?;
        let written = [MAGIC, &key.checksum(content)[..], content].iter().try_for_each(|part| file.write_all(part));
        written.and_then(|()| fs::rename(&draft, self.path(key))).inspect_err(|_| _ = fs::remove_file(&draft))
    }

    /// Touches only files that the cache itself would have named, drafts left by a crash among them.
    fn trim(&self) -> io::Result<()> {
        let mut entries = Vec::new();
        for entry in fs::read_dir(&self.folder)?.flatten() {
            let name = entry.file_name();
            let is_ours = name.to_str().and_then(|name| name.split_once('.')).is_some_and(|(key, rest)| {
                let is_key = key.len() == 64 && key.bytes().all(|byte| byte.is_ascii_hexdigit());
                is_key && (rest == "code" || rest.ends_with(".draft"))
            });
            if let (true, Ok(metadata)) = (is_ours, entry.metadata()) {
                entries.push((metadata.modified()?, metadata.len(), entry.path()));
            }
        }
        entries.sort();
        let mut total = 0;
        for (_, bytes, path) in entries.iter().rev() {
            total += bytes;
            if total > self.capacity {
                _ = fs::remove_file(path);
            }
        }
        Ok(())
    }
}
