//! One file of the log: a header, then groups, then zeros.
//!
//! A group is written only after the one before it is synced. So a bad group with nothing good after it is a torn
//! tail, which nobody was told of, and a bad group with a good header anywhere after it is damage. A header's checksum
//! covers its offset and the file's random salt, so bytes inside a value cannot pass for one.

use std::path::{Path, PathBuf};

use super::group::Group;
use crate::model::{Error, Result};
use crate::storage::Seq;
use crate::storage::embedded::files::disk::{Disk, Doing, FORMAT, File, OpenMode, check_format, damaged};
use crate::storage::record::{u32_at, u64_at};

const MAGIC: &[u8; 8] = b"CMTNTLOG";
pub(crate) const FILE_HEADER: usize = 28;
pub(crate) const GROUP_HEADER: usize = 24;
/// The least that a reader asks of the disk at once.
const READ_BYTES: usize = 32 << 10;
/// Zeros are written ahead of the groups, so that most syncs change no file size and allocate no block.
static ZEROS: [u8; 64 << 10] = [0; 64 << 10];
const ZEROS_AHEAD: (u64, u64) = (4 << 10, 1 << 20);

pub(crate) fn path(folder: &Path, first: Seq) -> PathBuf {
    folder.join(format!("{first:020}.log"))
}

/// The first seq of the segment with this file name.
pub(crate) fn parse_name(name: &str) -> Option<Seq> {
    let digits = name.strip_suffix(".log").filter(|digits| digits.len() == 20 && !digits.starts_with('+'))?;
    digits.parse().ok().filter(|&first| first > 0)
}

pub(crate) fn is_file_header(header: &[u8; FILE_HEADER]) -> bool {
    header.starts_with(MAGIC) && crc32c::crc32c(&header[..24]) == u32_at(header, 24)
}

fn header_checksum(salt: u32, offset: u64, header: &[u8]) -> u32 {
    let mut bytes = [0; 8 + GROUP_HEADER - 4];
    bytes[..8].copy_from_slice(&offset.to_le_bytes());
    bytes[8..].copy_from_slice(&header[4..GROUP_HEADER]);
    crc32c::crc32c_append(salt, &bytes)
}

/// The header of a group whose own checksum is right.
#[derive(Clone, Copy)]
pub(crate) struct Header {
    checksum: u32,
    len: u32,
    pub count: u32,
}

/// Walks over the groups of a segment.
pub(crate) struct SegmentReader {
    file: Box<dyn File>,
    path: PathBuf,
    salt: u32,
    pub size: u64,
    /// Where the next group starts, and its first seq.
    pub offset: u64,
    pub next: Seq,
    window: Vec<u8>,
    window_at: u64,
}

impl SegmentReader {
    pub fn open(disk: &dyn Disk, folder: &Path, first: Seq, access: OpenMode) -> Result<SegmentReader> {
        let path = path(folder, first);
        let file = disk.open(&path, access).doing("open", &path)?;
        let size = file.size().doing("read", &path)?;
        let mut header = [0; FILE_HEADER];
        if size >= FILE_HEADER as u64 {
            file.read(0, &mut header).doing("read", &path)?;
        }
        if !is_file_header(&header) {
            return Err(damaged(&path, 0, "the file's header is not valid"));
        }
        check_format(&path, u32_at(&header, 8).into())?;
        if u64_at(&header, 16) != first {
            return Err(damaged(&path, 16, format_args!("the file starts at record {}", u64_at(&header, 16))));
        }
        let (salt, offset) = (u32_at(&header, 12), FILE_HEADER as u64);
        Ok(SegmentReader { file, path, salt, size, offset, next: first, window: Vec::new(), window_at: 0 })
    }

    /// `len` bytes at `offset`, or `None` if the file ends before them.
    fn bytes(&mut self, offset: u64, len: usize) -> Result<Option<&[u8]>> {
        let end = offset + len as u64;
        if end > self.size {
            return Ok(None);
        }
        if offset < self.window_at || end > self.window_at + self.window.len() as u64 {
            self.window.resize((self.size - offset).min(len.max(READ_BYTES) as u64) as usize, 0);
            self.window_at = offset;
            self.file.read(offset, &mut self.window).doing("read", &self.path)?;
        }
        Ok(Some(&self.window[(offset - self.window_at) as usize..][..len]))
    }

    /// The header of the next group, if a valid one is there.
    pub fn header(&mut self) -> Result<Option<Header>> {
        let (salt, offset, next) = (self.salt, self.offset, self.next);
        let Some(bytes) = self.bytes(offset, GROUP_HEADER)? else { return Ok(None) };
        let header = Header { checksum: u32_at(bytes, 4), len: u32_at(bytes, 8), count: u32_at(bytes, 12) };
        let valid = u64_at(bytes, 16) == next && u32_at(bytes, 0) == header_checksum(salt, offset, bytes);
        Ok((valid && next.checked_add(header.count.into()).is_some()).then_some(header))
    }

    /// The next group, if all of it is there.
    pub fn group(&mut self, header: Header) -> Result<Option<Group<'_>>> {
        let first = self.next;
        let body = self.bytes(self.offset + GROUP_HEADER as u64, header.len as usize)?;
        let body = body.filter(|body| crc32c::crc32c(body) == header.checksum);
        Ok(body.map(|body| Group { first, count: header.count, body }))
    }

    /// Moves past the next group.
    pub fn skip(&mut self, header: Header) {
        self.offset += GROUP_HEADER as u64 + u64::from(header.len);
        self.next += u64::from(header.count);
    }

    /// Whether a group was begun after the one at `offset`, which proves that one was synced.
    pub fn has_later_group(&mut self) -> Result<bool> {
        let (salt, next) = (self.salt, self.next);
        let mut start = self.offset + 1;
        while start + GROUP_HEADER as u64 <= self.size {
            let len = (self.size - start).min(READ_BYTES as u64) as usize;
            let bytes = self.bytes(start, len)?.unwrap_or_default();
            let is_header = |(header, offset): (&[u8], u64)| {
                // The range of the seq keeps chance matches of the checksum out of a search this long.
                u64_at(header, 16).checked_sub(next).is_some_and(|ahead| ahead <= u32::MAX.into())
                    && u32_at(header, 0) == header_checksum(salt, offset, header)
            };
            if bytes != &ZEROS[..len] && bytes.windows(GROUP_HEADER).zip(start..).any(is_header) {
                return Ok(true);
            }
            start += (len + 1 - GROUP_HEADER) as u64;
        }
        Ok(false)
    }

    /// The error for a next group that should be good and is not.
    pub fn damage(&self) -> Error {
        damaged(
            &self.path,
            self.offset,
            format_args!("the group that holds record {} is missing or corrupt", self.next),
        )
    }

    /// Cuts off what follows the groups read, makes them durable, and goes on writing after them.
    ///
    /// The last write, from `last_write` on, is done again: if its sync failed, the system may show bytes that it will
    /// never store.
    pub fn into_writer(mut self, last_write: u64) -> Result<SegmentWriter> {
        let bytes = self.bytes(last_write, (self.offset - last_write) as usize)?.unwrap_or_default().to_vec();
        let SegmentReader { file, path, salt, offset, .. } = self;
        file.write(last_write, &bytes).doing("write", &path)?;
        file.resize(offset).doing("truncate", &path)?;
        file.sync().doing("sync", &path)?;
        Ok(SegmentWriter { file, path, salt, offset, size: offset, sealed: bytes.len() == GROUP_HEADER })
    }
}

/// Adds groups to the newest segment.
pub(crate) struct SegmentWriter {
    file: Box<dyn File>,
    path: PathBuf,
    salt: u32,
    pub offset: u64,
    pub size: u64,
    /// Whether the last group is an empty one.
    pub sealed: bool,
}

impl SegmentWriter {
    /// Makes a durable segment with no groups.
    pub fn create(disk: &dyn Disk, folder: &Path, first: Seq) -> Result<SegmentWriter> {
        let (path, salt) = (path(folder, first), disk.salt());
        let mut header = [&MAGIC[..], &FORMAT.to_le_bytes(), &salt.to_le_bytes(), &first.to_le_bytes()].concat();
        header.extend(crc32c::crc32c(&header).to_le_bytes());
        let file = disk.open(&path, OpenMode::Create).doing("create", &path)?;
        file.write(0, &header).doing("write", &path)?;
        file.sync().doing("sync", &path)?;
        disk.sync_folder(folder).doing("sync", folder)?;
        Ok(SegmentWriter { file, path, salt, offset: FILE_HEADER as u64, size: FILE_HEADER as u64, sealed: false })
    }

    /// Writes and syncs a group. `frame` is room for its header and then its body. Zeros go no further than `full`.
    pub fn write(&mut self, first: Seq, count: u32, frame: &mut [u8], full: u64) -> Result<()> {
        let (header, body) = frame.split_at_mut(GROUP_HEADER);
        header[4..8].copy_from_slice(&crc32c::crc32c(body).to_le_bytes());
        header[8..12].copy_from_slice(&(body.len() as u32).to_le_bytes());
        header[12..16].copy_from_slice(&count.to_le_bytes());
        header[16..].copy_from_slice(&first.to_le_bytes());
        let checksum = header_checksum(self.salt, self.offset, header);
        header[..4].copy_from_slice(&checksum.to_le_bytes());

        self.file.write(self.offset, frame).doing("write", &self.path)?;
        let end = self.offset + frame.len() as u64;
        if end > self.size {
            self.size = end;
            let wanted = (end + end.clamp(ZEROS_AHEAD.0, ZEROS_AHEAD.1)).next_multiple_of(ZEROS_AHEAD.0).min(full);
            while self.size < wanted {
                let len = (wanted - self.size).min(ZEROS.len() as u64);
                self.file.write(self.size, &ZEROS[..len as usize]).doing("write", &self.path)?;
                self.size += len;
            }
        }
        self.file.sync().doing("sync", &self.path)?;
        (self.offset, self.sealed) = (end, count == 0);
        Ok(())
    }
}
