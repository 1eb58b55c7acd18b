//! A seeded disk for tests, which keeps only the promises that `docs/storage.md` assumes.
//!
//! Each file has the bytes that readers see, the bytes that are durable, and the writes in between. A power cut keeps
//! any subset of the sectors of those writes, and tears some. The same goes for the entries of a folder.
//!
//! ```text
//! let disk = SimulatedDisk::new(seed);
//! disk.plan(Fault::Halt, 17);                      // the process dies at the 17th change from now
//! let store = Store::simulated(&disk, options);    // use it until something fails, and drop it
//! disk.cut_power();                                // or `restart`, which keeps the system's cache
//! let store = Store::simulated(&disk, options)?;   // all that was acknowledged must be there
//! ```

use std::collections::BTreeMap;
use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use parking_lot::{Mutex, MutexGuard};

use crate::storage::embedded::files::disk::{Disk, File, OpenMode};
use crate::storage::embedded::files::folder::Folder;

const ROOT: &str = "/data";
const SECTOR: usize = 512;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Fault {
    /// The process stops: this change may be done in part, and nothing after it is.
    Halt,
    /// From now on a write fails, and may be done in part.
    Full,
    /// One sync fails. Some of its writes stay readable but will never be stored, and later syncs succeed.
    FailedSync,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum DiskStep {
    Write,
    Sync,
    Other,
}

enum Edit {
    Write(usize, Vec<u8>),
    Resize(usize),
}

fn write_at(file: &mut Vec<u8>, offset: usize, bytes: &[u8]) {
    if file.len() < offset + bytes.len() {
        resize(file, offset + bytes.len());
    }
    file[offset..][..bytes.len()].copy_from_slice(bytes);
}

/// `Vec::resize` is very slow in a build without optimisation.
fn resize(file: &mut Vec<u8>, size: usize) {
    file.truncate(size);
    file.extend_from_slice(&vec![0; size - file.len()]);
}

#[derive(Default)]
struct Inode {
    visible: Vec<u8>,
    durable: Vec<u8>,
    unsynced: Vec<Edit>,
}

impl Inode {
    /// Stores each unsynced sector with a chance of `percent`.
    fn store(&mut self, rng: &mut fastrand::Rng, percent: u8) {
        for edit in std::mem::take(&mut self.unsynced) {
            match edit {
                Edit::Resize(size) if rng.u8(..100) < percent => resize(&mut self.durable, size),
                Edit::Resize(_) => {}
                Edit::Write(offset, bytes) if percent == 100 => write_at(&mut self.durable, offset, &bytes),
                Edit::Write(mut offset, bytes) => {
                    let (first, rest) = bytes.split_at(bytes.len().min(SECTOR - offset % SECTOR));
                    for sector in [first].into_iter().chain(rest.chunks(SECTOR)) {
                        if rng.u8(..100) < percent {
                            let cut = rng.usize(..=sector.len());
                            let part = [0..cut, cut..sector.len()].into_iter().nth(rng.usize(..6));
                            let part = part.unwrap_or(0..sector.len());
                            write_at(&mut self.durable, offset + part.start, &sector[part]);
                        }
                        offset += sector.len();
                    }
                }
            }
        }
    }
}

#[derive(Clone, Copy, PartialEq)]
enum FolderEntry {
    Folder,
    File(usize),
}

/// Entries of one folder that change together: one, or the two of a rename.
type FolderEdit = Vec<(PathBuf, Option<FolderEntry>)>;

fn link(names: &mut BTreeMap<PathBuf, FolderEntry>, link: &FolderEdit) {
    for (path, node) in link {
        match node {
            Some(node) => names.insert(path.clone(), *node),
            None => names.remove(path),
        };
    }
}

#[derive(Default)]
struct DiskState {
    rng: fastrand::Rng,
    inodes: Vec<Inode>,
    visible: BTreeMap<PathBuf, FolderEntry>,
    durable: BTreeMap<PathBuf, FolderEntry>,
    unsynced: Vec<FolderEdit>,
    /// Counts restarts. What an earlier process opened no longer works.
    life: u64,
    planned: Option<(Fault, u64)>,
    struck: Option<Fault>,
    steps: u64,
}

impl DiskState {
    /// Counts a change to the disk, and fails it if a fault says so.
    fn step(&mut self, step: DiskStep) -> io::Result<()> {
        self.steps += 1;
        let hits = |fault| match fault {
            Fault::Halt => true,
            Fault::Full => step == DiskStep::Write,
            Fault::FailedSync => step == DiskStep::Sync,
        };
        let Some((fault, _)) = self.planned.filter(|&(fault, at)| self.steps > at && hits(fault)) else {
            return Ok(());
        };
        self.struck = Some(fault);
        if fault == Fault::FailedSync {
            self.planned = None;
        }
        Err(if fault == Fault::Full { ErrorKind::StorageFull.into() } else { io::Error::other(format!("{fault:?}")) })
    }

    fn link(&mut self, step: DiskStep, change: FolderEdit) -> io::Result<()> {
        self.step(step)?;
        link(&mut self.visible, &change);
        self.unsynced.push(change);
        Ok(())
    }

    fn node(&self, path: &Path) -> io::Result<FolderEntry> {
        self.visible.get(path).copied().ok_or(ErrorKind::NotFound.into())
    }
}

type Hook = Arc<dyn Fn() + Send + Sync>;

/// A handle to the disk. Clones share it.
#[derive(Clone)]
pub(crate) struct SimulatedDisk {
    state: Arc<Mutex<DiskState>>,
    hook: Arc<Mutex<Option<Hook>>>,
}

impl SimulatedDisk {
    pub(crate) fn new(seed: u64) -> SimulatedDisk {
        let root = BTreeMap::from([(ROOT.into(), FolderEntry::Folder)]);
        let rng = fastrand::Rng::with_seed(seed);
        let state = DiskState { rng, visible: root.clone(), durable: root, ..DiskState::default() };
        SimulatedDisk { state: Arc::new(Mutex::new(state)), hook: Arc::default() }
    }

    /// Lets `steps` more changes succeed, and then strikes at the first that the fault applies to.
    pub(crate) fn plan(&self, fault: Fault, steps: u64) {
        let mut state = self.state.lock();
        state.planned = Some((fault, state.steps + steps));
    }

    /// The fault that has struck since the last restart.
    pub(crate) fn struck(&self) -> Option<Fault> {
        self.state.lock().struck
    }

    /// The writes, syncs and changes to folders so far.
    pub(crate) fn steps(&self) -> u64 {
        self.state.lock().steps
    }

    /// Kills the process and clears the faults. What was not synced stays readable, and at risk.
    pub(crate) fn restart(&self) {
        let mut state = self.state.lock();
        (state.life, state.planned, state.struck) = (state.life + 1, None, None);
    }

    /// Restarts, and loses some or all of what was not synced.
    pub(crate) fn cut_power(&self) {
        let state = &mut *self.state.lock();
        (state.life, state.planned, state.struck) = (state.life + 1, None, None);
        let DiskState { rng, inodes, visible, durable, unsynced, .. } = state;
        for inode in inodes {
            let percent = [0, 50, 90, 100][rng.usize(..4)];
            inode.store(rng, percent);
            inode.visible.clone_from(&inode.durable);
        }
        unsynced.drain(..).filter(|_| rng.bool()).for_each(|change| link(durable, &change));
        for path in durable.keys().cloned().collect::<Vec<_>>() {
            if path != Path::new(ROOT) && !durable.contains_key(path.parent().unwrap()) {
                durable.remove(&path);
            }
        }
        visible.clone_from(durable);
    }

    /// The data folder, as the process that now runs sees it.
    pub(crate) fn folder(&self) -> Folder {
        Folder { disk: Arc::new(Process { disk: self.clone(), life: self.state.lock().life }), path: ROOT.into() }
    }

    /// Has `hook` called before each sync of a file: the moment at which other threads get the most done.
    pub(crate) fn before_sync(&self, hook: Option<Hook>) {
        *self.hook.lock() = hook;
    }

    /// Every file and its bytes.
    pub(crate) fn files(&self) -> Vec<(PathBuf, Vec<u8>)> {
        let state = self.state.lock();
        let file = |(path, node): (&PathBuf, &FolderEntry)| match node {
            FolderEntry::File(inode) => Some((path.clone(), state.inodes[*inode].visible.clone())),
            FolderEntry::Folder => None,
        };
        state.visible.iter().filter_map(file).collect()
    }
}

#[derive(Clone)]
struct Process {
    disk: SimulatedDisk,
    life: u64,
}

impl Process {
    fn state(&self) -> io::Result<MutexGuard<'_, DiskState>> {
        let state = self.disk.state.lock();
        let alive = state.life == self.life && state.struck != Some(Fault::Halt);
        if alive { Ok(state) } else { Err(io::Error::other("the process has stopped")) }
    }
}

impl Disk for Process {
    fn open(&self, path: &Path, access: OpenMode) -> io::Result<Box<dyn File>> {
        let mut state = self.state()?;
        if access == OpenMode::Create && state.node(path).is_err() {
            state.node(path.parent().unwrap())?;
            let node = FolderEntry::File(state.inodes.len());
            state.inodes.push(Inode::default());
            state.link(DiskStep::Write, vec![(path.into(), Some(node))])?;
        }
        let FolderEntry::File(inode) = state.node(path)? else { return Err(ErrorKind::IsADirectory.into()) };
        drop(state);
        let file = OpenFile { process: self.clone(), inode, access };
        if access == OpenMode::Create {
            file.resize(0)?;
        }
        Ok(Box::new(file))
    }

    fn list(&self, folder: &Path) -> io::Result<Vec<String>> {
        let state = self.state()?;
        state.node(folder)?;
        let inside = state.visible.keys().filter(|path| path.parent() == Some(folder));
        Ok(inside.map(|path| path.file_name().unwrap().to_string_lossy().into()).collect())
    }

    fn create_folder(&self, folder: &Path) -> io::Result<()> {
        let mut state = self.state()?;
        if state.node(folder).is_ok() {
            return Ok(());
        }
        state.link(DiskStep::Write, vec![(folder.into(), Some(FolderEntry::Folder))])
    }

    fn rename(&self, from: &Path, to: &Path) -> io::Result<()> {
        let mut state = self.state()?;
        let node = state.node(from)?;
        state.link(DiskStep::Other, vec![(from.into(), None), (to.into(), Some(node))])
    }

    fn remove(&self, path: &Path) -> io::Result<()> {
        let mut state = self.state()?;
        state.node(path)?;
        state.link(DiskStep::Other, vec![(path.into(), None)])
    }

    fn sync_folder(&self, folder: &Path) -> io::Result<()> {
        let state = &mut *self.state()?;
        state.step(DiskStep::Sync)?;
        for change in state.unsynced.extract_if(.., |change| change[0].0.parent() == Some(folder)) {
            link(&mut state.durable, &change);
        }
        Ok(())
    }

    fn salt(&self) -> u32 {
        self.disk.state.lock().rng.u32(..)
    }
}

struct OpenFile {
    process: Process,
    inode: usize,
    access: OpenMode,
}

impl std::fmt::Debug for OpenFile {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(formatter, "simulated file {}", self.inode)
    }
}

impl File for OpenFile {
    fn size(&self) -> io::Result<u64> {
        Ok(self.process.state()?.inodes[self.inode].visible.len() as u64)
    }

    fn read(&self, offset: u64, out: &mut [u8]) -> io::Result<()> {
        let state = self.process.state()?;
        let bytes = state.inodes[self.inode].visible.get(offset as usize..).and_then(|rest| rest.get(..out.len()));
        out.copy_from_slice(bytes.ok_or(ErrorKind::UnexpectedEof)?);
        Ok(())
    }

    fn write(&self, offset: u64, bytes: &[u8]) -> io::Result<()> {
        assert!(self.access != OpenMode::Read);
        let mut state = self.process.state()?;
        let result = state.step(DiskStep::Write);
        let bytes = if result.is_ok() { bytes } else { &bytes[..state.rng.usize(..=bytes.len())] };
        let inode = &mut state.inodes[self.inode];
        let (offset, end) = (offset as usize, offset as usize + bytes.len());
        if end > inode.visible.len() {
            // The new length can be stored without the bytes.
            inode.unsynced.push(Edit::Resize(end));
        }
        write_at(&mut inode.visible, offset, bytes);
        inode.unsynced.push(Edit::Write(offset, bytes.into()));
        result
    }

    fn resize(&self, size: u64) -> io::Result<()> {
        assert!(self.access != OpenMode::Read);
        let mut state = self.process.state()?;
        let grows = size as usize > state.inodes[self.inode].visible.len();
        state.step(if grows { DiskStep::Write } else { DiskStep::Other })?;
        let inode = &mut state.inodes[self.inode];
        resize(&mut inode.visible, size as usize);
        inode.unsynced.push(Edit::Resize(size as usize));
        Ok(())
    }

    fn sync(&self) -> io::Result<()> {
        let hook = self.process.disk.hook.lock().clone();
        hook.inspect(|hook| hook());
        let state = &mut *self.process.state()?;
        let result = state.step(DiskStep::Sync);
        let inode = &mut state.inodes[self.inode];
        if result.is_ok() {
            inode.store(&mut state.rng, 100);
        } else if state.struck == Some(Fault::FailedSync) {
            inode.unsynced.retain(|edit| matches!(edit, Edit::Resize(_)) || state.rng.bool());
        }
        result
    }
}
