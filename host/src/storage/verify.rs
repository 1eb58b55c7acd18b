//! Checks every file of a data folder that nobody has open, and changes none.

use std::collections::{BTreeMap, btree_map};
use std::io::{self, ErrorKind};
use std::ops::Bound::Unbounded;
use std::path::Path;
use std::sync::Arc;

use parking_lot::Mutex;

use super::Seq;
use super::base::{Base, DATA_FILE};
use super::disk::{Access, Disk, Doing, File, RealDisk, failed};
use super::folder::{Folder, Lock};
use super::log::Survey;
use crate::Result;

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
    let _lock = Lock::take(folder)?;
    verify_folder(&Folder { disk: Arc::new(RealDisk), path: folder.into() })
}

pub(super) fn verify_folder(folder: &Folder) -> Result<Verified> {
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
    let file = match disk.open(&path, Access::Read) {
        Err(error) if error.kind() == ErrorKind::NotFound => return Ok(0),
        file => file.and_then(Scratch::new).doing("open", &path)?,
    };
    // Without a cache, the last page read is the one at fault.
    let base = Base::open(Box::new(file), &path, 0, true)?;
    let version = base.version()?;
    for entry in version.range(Unbounded, Unbounded, false)? {
        entry?;
        verified.keys += 1;
    }
    verified.files += 1;
    Ok(version.seq)
}

fn verify_log(disk: &dyn Disk, folder: &Path, checkpoint: Seq, verified: &mut Verified) -> Result<()> {
    // Once as recovery reads it, and once from its oldest record.
    let firsts = Survey::new(disk, folder, checkpoint, Access::Read, |_| {})?.firsts();
    let before = firsts.first().map_or(0, |oldest| oldest - 1);
    verified.records += Survey::new(disk, folder, before, Access::Read, |_| {})?.last - before;
    verified.files += firsts.len() as u64;
    Ok(())
}

const BLOCK: u64 = 4096;

/// A file whose changes stay in memory. redb checks a file left by a crash only if it may also repair it.
#[derive(Debug)]
struct Scratch {
    file: Box<dyn File>,
    changes: Mutex<Changes>,
}

#[derive(Debug)]
struct Changes {
    blocks: BTreeMap<u64, Vec<u8>>,
    size: u64,
    /// How much of the real file still shows.
    real: u64,
}

impl Scratch {
    fn new(file: Box<dyn File>) -> io::Result<Scratch> {
        let size = file.size()?;
        Ok(Scratch { file, changes: Mutex::new(Changes { blocks: BTreeMap::new(), size, real: size }) })
    }

    /// Reads from the real file, and zeros past `real`.
    fn read_real(&self, real: u64, offset: u64, out: &mut [u8]) -> io::Result<()> {
        let (there, past) = out.split_at_mut(real.saturating_sub(offset).min(out.len() as u64) as usize);
        past.fill(0);
        self.file.read(offset, there)
    }
}

/// Splits `len` bytes at `offset` by block: the block, the start within it, and the part of the bytes.
fn pieces(offset: u64, len: usize) -> impl Iterator<Item = (u64, usize, std::ops::Range<usize>)> {
    let end = offset + len as u64;
    (offset / BLOCK..end.div_ceil(BLOCK)).map(move |block| {
        let (from, to) = (offset.max(block * BLOCK), end.min((block + 1) * BLOCK));
        (block, (from % BLOCK) as usize, (from - offset) as usize..(to - offset) as usize)
    })
}

impl File for Scratch {
    fn size(&self) -> io::Result<u64> {
        Ok(self.changes.lock().size)
    }

    fn read(&self, offset: u64, out: &mut [u8]) -> io::Result<()> {
        let changes = self.changes.lock();
        if offset.saturating_add(out.len() as u64) > changes.size {
            return Err(ErrorKind::UnexpectedEof.into());
        }
        self.read_real(changes.real, offset, out)?;
        for (block, start, part) in pieces(offset, out.len()) {
            if let Some(block) = changes.blocks.get(&block) {
                out[part.clone()].copy_from_slice(&block[start..][..part.len()]);
            }
        }
        Ok(())
    }

    fn write(&self, offset: u64, bytes: &[u8]) -> io::Result<()> {
        let Changes { blocks, size, real } = &mut *self.changes.lock();
        for (number, start, part) in pieces(offset, bytes.len()) {
            let block = match blocks.entry(number) {
                btree_map::Entry::Occupied(block) => block.into_mut(),
                btree_map::Entry::Vacant(place) => {
                    let block = place.insert(vec![0; BLOCK as usize]);
                    self.read_real(*real, number * BLOCK, block)?;
                    block
                }
            };
            block[start..][..part.len()].copy_from_slice(&bytes[part]);
        }
        *size = (*size).max(offset + bytes.len() as u64);
        Ok(())
    }

    fn resize(&self, size: u64) -> io::Result<()> {
        let mut changes = self.changes.lock();
        (changes.size, changes.real) = (size, changes.real.min(size));
        changes.blocks.retain(|&block, _| block * BLOCK < size);
        if let Some(last) = changes.blocks.get_mut(&(size / BLOCK)) {
            last[(size % BLOCK) as usize..].fill(0);
        }
        Ok(())
    }

    fn sync(&self) -> io::Result<()> {
        Ok(())
    }
}
