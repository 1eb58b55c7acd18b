//! All that storage asks of a file system, so that tests can stand a simulated one in its place.

use std::fmt::{Debug, Display};
use std::io;
use std::ops::Range;
use std::path::Path;

use crate::model::{Error, Result};
use crate::storage::errors::failed;

/// The version of every file's layout.
pub(crate) const FORMAT: u32 = 1;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum OpenMode {
    Read,
    Write,
    /// Writes a file that starts empty, whether or not it existed.
    Create,
}

/// Folders and files. A new, renamed or removed entry is durable only once its folder is synced.
pub(crate) trait Disk: Send + Sync {
    fn open(&self, path: &Path, access: OpenMode) -> io::Result<Box<dyn File>>;
    /// The names in a folder, sorted.
    fn list(&self, folder: &Path) -> io::Result<Vec<String>>;
    /// Makes a folder unless it exists.
    fn create_folder(&self, folder: &Path) -> io::Result<()>;
    fn rename(&self, from: &Path, to: &Path) -> io::Result<()>;
    fn remove(&self, path: &Path) -> io::Result<()>;
    fn sync_folder(&self, folder: &Path) -> io::Result<()>;
    /// A number that no writer of values can guess.
    fn salt(&self) -> u32;
}

/// An open file. Its bytes and length are durable only once it is synced. After a rename it must be opened anew.
pub(crate) trait File: Debug + Send + Sync {
    fn size(&self) -> io::Result<u64>;
    fn read(&self, offset: u64, out: &mut [u8]) -> io::Result<()>;
    fn write(&self, offset: u64, bytes: &[u8]) -> io::Result<()>;
    fn resize(&self, size: u64) -> io::Result<()>;
    fn sync(&self) -> io::Result<()>;
}

/// Splits `len` bytes at `offset` where they pass a multiple of `size`: each piece's offset, and its part of the bytes.
pub(crate) fn pieces(offset: u64, len: usize, size: u64) -> impl Iterator<Item = (u64, Range<usize>)> {
    let end = offset + len as u64;
    (offset / size..end.div_ceil(size)).map(move |number| {
        let (from, to) = (offset.max(number * size), end.min((number + 1) * size));
        (from, (from - offset) as usize..(to - offset) as usize)
    })
}

/// Turns an I/O error into one that names the action and the file.
pub(crate) trait Doing<T> {
    fn doing(self, action: &str, path: &Path) -> Result<T>;
}

impl<T> Doing<T> for io::Result<T> {
    fn doing(self, action: &str, path: &Path) -> Result<T> {
        self.map_err(|error| failed(format_args!("cannot {action} {}: {error}", path.display())))
    }
}

pub(crate) fn damaged(path: &Path, offset: u64, what: impl Display) -> Error {
    failed(format_args!("{} is damaged at offset {offset}: {what}", path.display()))
}

/// Refuses a file whose layout this version does not know.
pub(crate) fn check_format(path: &Path, format: u64) -> Result<()> {
    if format == u64::from(FORMAT) {
        return Ok(());
    }
    let path = path.display();
    Err(failed(format_args!("{path} has format {format}, and this Commutant reads format {FORMAT}: use a newer one")))
}
