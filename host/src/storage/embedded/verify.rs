//! Checks every file of a data folder that nobody has open, and changes none.

use std::io::ErrorKind;
use std::ops::Bound::Unbounded;
use std::path::Path;
use std::sync::Arc;

use super::base::{Base, DATA_FILE};
use super::files::disk::{Disk, Doing, OpenMode};
use super::files::folder::{Folder, FolderLock};
use super::files::real_disk::RealDisk;
use super::files::scratch::Scratch;
use super::log::on_disk::Survey;
use crate::model::Result;
use crate::storage::Seq;
use crate::storage::errors::failed;

/// What [`verify`] read, all of it sound.
#[derive(Clone, Debug, Default, PartialEq, Eq, serde::Serialize)]
#[non_exhaustive]
pub struct Verified {
    /// The names of the spaces.
    pub spaces: Vec<String>,
    /// The log files and data files.
    pub files: u64,
    /// The records in the logs.
    pub records: u64,
    /// The keys in the data files.
    pub keys: u64,
}

/// Reads all of a data folder. The error has a line for each damaged space, with the file and the offset.
/// What a crash leaves, and recovery mends, is not damage.
pub(crate) fn verify(folder: &Path) -> Result<Verified> {
    let _lock = FolderLock::take(folder)?;
    verify_folder(&Folder { disk: Arc::new(RealDisk), path: folder.into() })
}

pub(crate) fn verify_folder(folder: &Folder) -> Result<Verified> {
    if !folder.is_ours()? {
        return Err(failed(format_args!("{} is not a Commutant data folder", folder.path.display())));
    }
    let (mut verified, mut damage) = (Verified::default(), Vec::new());
    for path in folder.space_paths()? {
        let checked = folder.space_name(&path).and_then(|name| {
            let Some(name) = name else { return Ok(()) };
            verified.spaces.push(name);
            let checkpoint = verify_base(&*folder.disk, &path, &mut verified)?;
            verify_log(&*folder.disk, &path, checkpoint, &mut verified)
        });
        damage.extend(checked.err().map(|error| error.to_string()));
    }
    verified.spaces.sort();
    if damage.is_empty() { Ok(verified) } else { Err(failed(damage.join("\n"))) }
}

fn verify_base(disk: &dyn Disk, folder: &Path, verified: &mut Verified) -> Result<Seq> {
    let path = folder.join(DATA_FILE);
    let file = match disk.open(&path, OpenMode::Read) {
        Err(error) if error.kind() == ErrorKind::NotFound => return Ok(0),
        file => file.and_then(Scratch::new).doing("open", &path)?,
    };
    // Without a cache, the last page read is the one at fault.
    let base = Base::open(Box::new(file), &path, 0, true)?;
    let version = base.last_checkpoint()?;
    for entry in version.range(Unbounded, Unbounded, false)? {
        entry?;
        verified.keys += 1;
    }
    verified.files += 1;
    Ok(version.seq)
}

fn verify_log(disk: &dyn Disk, folder: &Path, checkpoint: Seq, verified: &mut Verified) -> Result<()> {
    // Once as recovery reads it, and once from its oldest record.
    let firsts = Survey::new(disk, folder, checkpoint, OpenMode::Read, |_| {})?.firsts();
    let before = firsts.first().map_or(0, |oldest| oldest - 1);
    verified.records += Survey::new(disk, folder, before, OpenMode::Read, |_| {})?.last - before;
    verified.files += firsts.len() as u64;
    Ok(())
}
