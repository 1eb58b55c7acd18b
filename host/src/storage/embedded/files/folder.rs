//! The data folder: its lock, its format, and a subfolder for each space.

use std::fmt::Write;
use std::fs::{self, TryLockError};
use std::io::ErrorKind;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use sha2::{Digest, Sha256};

use super::disk::{Disk, Doing, FORMAT, OpenMode, check_format, damaged};
use super::real_disk::RealDisk;
use crate::model::Result;
use crate::storage::errors::failed;

/// Marks a data folder. In a space's folder, it marks the space and holds its name.
const LABEL: &str = "format";
const NEW_LABEL: &str = "format.new";
const LABEL_START: &str = "commutant ";
const LABEL_BYTES: u64 = 4096;
pub(crate) const SPACES: &str = "spaces";
/// What a folder may hold and still count as empty.
const HARMLESS: [&str; 6] = [NEW_LABEL, "code", "lost+found", ".DS_Store", ".gitkeep", ".gitignore"];

/// Keeps other openers out of a folder until it is dropped or the process ends.
pub(crate) struct FolderLock(fs::File);

impl FolderLock {
    pub fn take(folder: &Path) -> Result<FolderLock> {
        let file = fs::File::open(folder).doing("open", folder)?;
        match file.try_lock() {
            Ok(()) => Ok(FolderLock(file)),
            Err(TryLockError::WouldBlock) => Err(failed(format_args!(
                "the data folder {} is in use: stop the Commutant that has locked it, or name another folder",
                folder.display()
            ))),
            Err(TryLockError::Error(error)) => Err(error).doing("lock", folder),
        }
    }
}

impl Drop for FolderLock {
    fn drop(&mut self) {
        // Closing is not enough while a child process that is starting still shares the descriptor.
        _ = self.0.unlock();
    }
}

/// Makes `folder` and the folders above it, durably.
pub(crate) fn create_all(folder: &Path) -> Result<()> {
    let missing = folder.ancestors().take_while(|folder| !folder.exists()).count();
    RealDisk.create_folder(folder).doing("create", folder)?;
    folder.ancestors().skip(1).take(missing).try_for_each(|above| RealDisk.sync_folder(above).doing("sync", above))
}

pub(crate) struct Folder {
    pub disk: Arc<dyn Disk>,
    pub path: PathBuf,
}

impl Folder {
    /// Whether this is a data folder, in a format that this version reads.
    pub fn is_ours(&self) -> Result<bool> {
        Ok(self.read_label(&self.path)?.is_some())
    }

    /// Makes an empty folder a data folder, and refuses any other that is not one.
    pub fn prepare(&self) -> Result<()> {
        if !self.is_ours()? {
            let names = self.disk.list(&self.path).doing("list", &self.path)?;
            if let Some(name) = names.iter().find(|name| !HARMLESS.contains(&name.as_str())) {
                let path = self.path.display();
                return Err(failed(format_args!(
                    "{path} is not empty and not a Commutant data folder: it holds {name}"
                )));
            }
            self.write_label(&self.path, "")?;
        }
        // The last opener may have been killed before it synced the label.
        self.sync(&self.path)?;
        let spaces = self.path.join(SPACES);
        self.disk.create_folder(&spaces).doing("create", &spaces)?;
        self.sync(&self.path)
    }

    /// A space's folder. The hash tells names apart on any file system, and the letters before it are for people.
    fn space_path(&self, space: &str) -> PathBuf {
        let mut name: String = space.chars().filter(char::is_ascii_alphanumeric).take(32).collect();
        name.make_ascii_lowercase();
        name.push_str(if name.is_empty() { "space-" } else { "-" });
        Sha256::digest(space)[..16].iter().for_each(|byte| _ = write!(name, "{byte:02x}"));
        self.path.join(SPACES).join(name)
    }

    /// The durable folder of a space, or `None` if there is none and `create` is not set.
    pub fn space(&self, space: &str, create: bool) -> Result<Option<PathBuf>> {
        let path = self.space_path(space);
        if self.space_name(&path)?.is_none() {
            if !create {
                return Ok(None);
            }
            self.disk.create_folder(&path).doing("create", &path)?;
            self.write_label(&path, space)?;
        }
        self.sync(&path)?;
        self.sync(&self.path.join(SPACES))?;
        Ok(Some(path))
    }

    /// The folders that may hold a space.
    pub fn space_paths(&self) -> Result<Vec<PathBuf>> {
        let spaces = self.path.join(SPACES);
        let names = self.list_if_there(&spaces)?;
        Ok(names.iter().filter(|name| !name.starts_with('.')).map(|name| spaces.join(name)).collect())
    }

    /// The name of the space in `path`, or `None` if it was never wholly created.
    pub fn space_name(&self, path: &Path) -> Result<Option<String>> {
        // Listed first: a space that is being created gets its label before any other file.
        let names = self.list_if_there(path)?;
        match self.read_label(path)? {
            Some(name) if self.space_path(&name) == path => Ok(Some(name)),
            Some(_) => Err(damaged(&path.join(LABEL), 0, "the name in it does not match its folder")),
            None if names.iter().all(|name| HARMLESS.contains(&name.as_str())) => Ok(None),
            None => Err(damaged(&path.join(LABEL), 0, "the file is missing")),
        }
    }

    fn list_if_there(&self, folder: &Path) -> Result<Vec<String>> {
        match self.disk.list(folder) {
            Err(error) if error.kind() == ErrorKind::NotFound => Ok(Vec::new()),
            names => names.doing("list", folder),
        }
    }

    /// Checks the first line of a folder's label, and returns the rest.
    fn read_label(&self, folder: &Path) -> Result<Option<String>> {
        let path = folder.join(LABEL);
        let file = match self.disk.open(&path, OpenMode::Read) {
            Err(error) if error.kind() == ErrorKind::NotFound => return Ok(None),
            file => file.doing("open", &path)?,
        };
        let mut bytes = vec![0; file.size().doing("read", &path)?.min(LABEL_BYTES) as usize];
        file.read(0, &mut bytes).doing("read", &path)?;
        let parts = str::from_utf8(&bytes).ok().and_then(|text| text.strip_prefix(LABEL_START)?.split_once('\n'));
        let Some((Ok(format), rest)) = parts.map(|(format, rest)| (format.parse(), rest)) else {
            return Err(damaged(&path, 0, "it does not name a format of Commutant"));
        };
        check_format(&path, format)?;
        Ok(Some(rest.into()))
    }

    fn write_label(&self, folder: &Path, rest: &str) -> Result<()> {
        let new = folder.join(NEW_LABEL);
        let file = self.disk.open(&new, OpenMode::Create).doing("create", &new)?;
        file.write(0, format!("{LABEL_START}{FORMAT}\n{rest}").as_bytes()).doing("write", &new)?;
        file.sync().doing("sync", &new)?;
        self.disk.rename(&new, &folder.join(LABEL)).doing("rename", &new)
    }

    fn sync(&self, folder: &Path) -> Result<()> {
        self.disk.sync_folder(folder).doing("sync", folder)
    }
}
