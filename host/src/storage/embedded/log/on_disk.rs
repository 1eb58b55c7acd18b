//! The log on disk: a row of segments, each named after its first record.
//!
//! Invariants:
//! - Seqs have no gaps, within a segment or between two.
//! - The log reaches back to the record after the last checkpoint, and forward at least to that checkpoint.
//! - Segments go oldest first, and the newest never goes.

use std::collections::VecDeque;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use parking_lot::Mutex;

use super::group::LogPage;
use super::segment::{self, FILE_HEADER, GROUP_HEADER, SegmentReader, SegmentWriter};
use crate::model::Result;
use crate::storage::embedded::files::disk::{Disk, Doing, OpenMode, damaged};
use crate::storage::errors::failed;
use crate::storage::{Record, Seq};

/// A reader finds any record within this many bytes of a place that it knows.
const MARK_BYTES: u64 = 16 << 10;

struct Segment {
    first: Seq,
    size: u64,
    /// The first seq and the offset of some groups. In an old segment they are found as it is read.
    marks: Vec<(Seq, u64)>,
}

impl Segment {
    fn new(first: Seq, size: u64) -> Segment {
        Segment { first, size, marks: vec![(first, FILE_HEADER as u64)] }
    }

    fn mark(&mut self, seq: Seq, offset: u64) {
        if self.marks.last().is_some_and(|&(_, last)| offset >= last + MARK_BYTES) {
            self.marks.push((seq, offset));
        }
    }
}

/// What reading a log's folder found. Nothing has been changed yet.
pub(crate) struct Survey {
    segments: VecDeque<Segment>,
    /// Files that a crash left without a header.
    stubs: Vec<PathBuf>,
    /// The newest segment, read to its end, and where its last write starts.
    tail: Option<(SegmentReader, u64)>,
    pub last: Seq,
    /// The bytes of the groups after the checkpoint.
    pub replayed: u64,
}

impl Survey {
    /// Reads the log from the segment that holds the record after `checkpoint`, and gives `each` the records after it.
    pub fn new(
        disk: &dyn Disk,
        folder: &Path,
        checkpoint: Seq,
        access: OpenMode,
        mut each: impl FnMut(&[&[u8]]),
    ) -> Result<Survey> {
        let (segments, stubs) = list(disk, folder)?;
        let mut survey = Survey { segments, stubs, tail: None, last: 0, replayed: 0 };
        let start = survey.segments.partition_point(|segment| segment.first <= checkpoint + 1);
        if let (0, Some(oldest)) = (start, survey.segments.front()) {
            let what = format!("the log starts at record {}, but the data file ends at {checkpoint}", oldest.first);
            return Err(damaged(&segment::path(folder, oldest.first), 0, what));
        }
        let (mut changes, mut ends) = (Record::default(), Vec::new());
        for index in start.saturating_sub(1)..survey.segments.len() {
            let following = survey.segments.get(index + 1).map(|segment| segment.first);
            let segment = &mut survey.segments[index];
            let mut reader = SegmentReader::open(disk, folder, segment.first, access)?;
            let mut last_write = 0;
            while let Some(header) = reader.header()? {
                let Some(group) = reader.group(header)? else { break };
                if group.first + u64::from(group.count) > checkpoint + 1 {
                    survey.replayed += (GROUP_HEADER + group.body.len()) as u64;
                    let unpacked = group.unpack(|seq, change| {
                        match change {
                            Some(change) if seq > checkpoint => changes.push(change),
                            _ => ends.push(changes.len()),
                        }
                        true
                    });
                    unpacked.ok_or_else(|| reader.damage())?;
                    let mut start = 0;
                    let record = |end| &changes.bytes()[std::mem::replace(&mut start, end)..end];
                    each(&ends.drain(..).map(record).collect::<Vec<_>>());
                    changes.clear();
                }
                last_write = reader.offset;
                segment.mark(reader.next, reader.offset);
                reader.skip(header);
            }
            let whole = match following {
                Some(following) => reader.next == following,
                None => reader.next > checkpoint && !reader.has_later_group()?,
            };
            if !whole {
                return Err(reader.damage());
            }
            survey.last = reader.next - 1;
            survey.tail = Some((reader, last_write));
        }
        if survey.last < checkpoint {
            let folder = folder.display();
            return Err(failed(format_args!(
                "{folder} is damaged: its log, which reached record {checkpoint}, is gone"
            )));
        }
        Ok(survey)
    }

    /// The first record of each segment.
    pub fn firsts(&self) -> Vec<Seq> {
        self.segments.iter().map(|segment| segment.first).collect()
    }
}

/// The segments in a folder, oldest first, and the files that never became one.
fn list(disk: &dyn Disk, folder: &Path) -> Result<(VecDeque<Segment>, Vec<PathBuf>)> {
    let (mut segments, mut stubs) = (VecDeque::new(), Vec::new());
    for first in disk.list(folder).doing("list", folder)?.iter().filter_map(|name| segment::parse_name(name)) {
        let path = segment::path(folder, first);
        let file = disk.open(&path, OpenMode::Read).doing("open", &path)?;
        let size = file.size().doing("read", &path)?;
        // A header is synced before anything follows it, so only a file this short can have a torn one.
        let mut header = [0; FILE_HEADER];
        if size == FILE_HEADER as u64 {
            file.read(0, &mut header).doing("read", &path)?;
        }
        if size <= FILE_HEADER as u64 && !segment::is_file_header(&header) {
            stubs.push(path);
        } else {
            segments.push_back(Segment::new(first, size));
        }
    }
    Ok((segments, stubs))
}

pub(crate) struct DiskLog {
    pub disk: Arc<dyn Disk>,
    pub folder: PathBuf,
    segment_bytes: u64,
    segments: Mutex<VecDeque<Segment>>,
    writer: Mutex<Option<SegmentWriter>>,
}

impl DiskLog {
    /// Cuts off a torn tail, and makes all that the survey saw durable.
    pub fn resume(disk: Arc<dyn Disk>, folder: PathBuf, mut survey: Survey, segment_bytes: u64) -> Result<DiskLog> {
        for stub in &survey.stubs {
            disk.remove(stub).doing("remove", stub)?;
        }
        let writer = survey.tail.map(|(reader, last_write)| reader.into_writer(last_write)).transpose()?;
        disk.sync_folder(&folder).doing("sync", &folder)?;
        if let (Some(segment), Some(writer)) = (survey.segments.back_mut(), &writer) {
            segment.size = writer.size;
        }
        Ok(DiskLog { disk, folder, segment_bytes, segments: Mutex::new(survey.segments), writer: Mutex::new(writer) })
    }

    /// Makes a group durable. `frame` is room for its header and then its body. After an error nothing may follow.
    pub fn write(&self, first: Seq, count: u32, frame: &mut [u8]) -> Result<()> {
        let mut writer = self.writer.lock();
        let writer = match &mut *writer {
            Some(writer) if writer.offset < self.segment_bytes => writer,
            full => {
                let writer = full.insert(SegmentWriter::create(&*self.disk, &self.folder, first)?);
                self.segments.lock().push_back(Segment::new(first, writer.size));
                writer
            }
        };
        let offset = writer.offset;
        writer.write(first, count, frame, self.segment_bytes)?;
        if let Some(segment) = self.segments.lock().back_mut() {
            segment.mark(first, offset);
            segment.size = writer.size;
        }
        Ok(())
    }

    /// Writes an empty group after record `last`, so that damage to the group before cannot pass for a torn tail.
    pub fn seal(&self, last: Seq) -> Result<()> {
        match &mut *self.writer.lock() {
            Some(writer) if !writer.sealed && writer.offset > FILE_HEADER as u64 => {
                writer.write(last + 1, 0, &mut [0; GROUP_HEADER], 0)
            }
            _ => Ok(()),
        }
    }

    /// Closes the newest segment.
    pub fn close(&self) {
        self.writer.lock().take();
    }

    /// Removes the oldest segments that `checkpoint` covers, until at most `keep` bytes are left.
    pub fn trim(&self, checkpoint: Seq, keep: u64) -> Result<()> {
        loop {
            let mut segments = self.segments.lock();
            let covered = segments.get(1).is_some_and(|second| second.first <= checkpoint + 1);
            let excess = segments.iter().map(|segment| segment.size).sum::<u64>() > keep;
            let Some(oldest) = segments.pop_front_if(|_| covered && excess) else { return Ok(()) };
            drop(segments);
            let path = segment::path(&self.folder, oldest.first);
            self.disk.remove(&path).doing("remove", &path)?;
            // One at a time, or a crash could keep an older file and lose a newer one.
            self.disk.sync_folder(&self.folder).doing("sync", &self.folder)?;
        }
    }

    /// Up to `limit` records after `after`, none of them past `durable`.
    pub fn read(&self, after: Option<Seq>, limit: usize, durable: Seq) -> Result<Vec<(Seq, Record)>> {
        let oldest = || self.segments.lock().front().map_or(1, |segment| segment.first);
        // Each further turn follows the removal of a segment.
        loop {
            let mut page = LogPage::new(after, oldest(), limit)?;
            let start = page.next;
            match self.fill(&mut page, durable) {
                Err(_) if oldest() > start => {}
                filled => return filled.map(|()| page.records),
            }
        }
    }

    fn fill(&self, page: &mut LogPage, durable: Seq) -> Result<()> {
        while page.next <= durable && !page.is_full() {
            let segments = self.segments.lock();
            let following = segments.partition_point(|segment| segment.first <= page.next);
            let segment = &segments[following.checked_sub(1).ok_or_else(|| failed("the segment was removed"))?];
            let last = segments.get(following).map_or(durable, |following| durable.min(following.first - 1));
            let mark = segment.marks[segment.marks.partition_point(|&(seq, _)| seq <= page.next) - 1];
            let mut seen = Segment { first: segment.first, size: 0, marks: vec![mark] };
            drop(segments);

            let mut reader = SegmentReader::open(&*self.disk, &self.folder, seen.first, OpenMode::Read)?;
            (reader.next, reader.offset) = mark;
            while page.next <= last && !page.is_full() {
                let header = reader.header()?.ok_or_else(|| reader.damage())?;
                if reader.next + u64::from(header.count) > page.next {
                    reader.group(header)?.and_then(|group| page.add(group)).ok_or_else(|| reader.damage())?;
                }
                seen.mark(reader.next, reader.offset);
                reader.skip(header);
            }
            if let Some(segment) = self.segments.lock().iter_mut().rfind(|segment| segment.first == seen.first) {
                seen.marks.into_iter().for_each(|(seq, offset)| segment.mark(seq, offset));
            }
        }
        Ok(())
    }
}
