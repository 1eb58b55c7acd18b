//! A file whose changes stay in memory. redb checks a file left by a crash only if it may also repair it.

use std::collections::{BTreeMap, btree_map};
use std::io::{self, ErrorKind};

use parking_lot::Mutex;

use super::disk::{File, pieces};

const BLOCK: u64 = 4096;

#[derive(Debug)]
pub(crate) struct Scratch {
    file: Box<dyn File>,
    changes: Mutex<Overlay>,
}

#[derive(Debug)]
struct Overlay {
    blocks: BTreeMap<u64, Vec<u8>>,
    size: u64,
    /// How much of the real file still shows.
    real: u64,
}

impl Scratch {
    pub fn new(file: Box<dyn File>) -> io::Result<Scratch> {
        let size = file.size()?;
        Ok(Scratch { file, changes: Mutex::new(Overlay { blocks: BTreeMap::new(), size, real: size }) })
    }

    /// Reads from the real file, and zeros past `real`.
    fn read_real(&self, real: u64, offset: u64, out: &mut [u8]) -> io::Result<()> {
        let (there, past) = out.split_at_mut(real.saturating_sub(offset).min(out.len() as u64) as usize);
        past.fill(0);
        self.file.read(offset, there)
    }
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
        for (at, part) in pieces(offset, out.len(), BLOCK) {
            if let Some(block) = changes.blocks.get(&(at / BLOCK)) {
                out[part.clone()].copy_from_slice(&block[(at % BLOCK) as usize..][..part.len()]);
            }
        }
        Ok(())
    }

    fn write(&self, offset: u64, bytes: &[u8]) -> io::Result<()> {
        let Overlay { blocks, size, real } = &mut *self.changes.lock();
        for (at, part) in pieces(offset, bytes.len(), BLOCK) {
            let (number, start) = (at / BLOCK, (at % BLOCK) as usize);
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
