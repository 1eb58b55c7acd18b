//! A group: consecutive records, packed to be written and synced together.
//!
//! Each key is stored as what it adds to the key before it in the group. After `account/17/balance`, the key
//! `account/19/balance` is "9 bytes shared, then `9/balance`". A zero byte ends each record.

use crate::model::limits::LOG_PAGE_BYTES;
use crate::model::{ErrorCode, Result};
use crate::storage::record::{self, read_bytes, read_number, write_number};
use crate::storage::{Mutation, Record, Seq};

/// Packs records from the front of `records` onto `out` until `limit` bytes are passed, and says how many it took.
pub(crate) fn pack(records: &[&[u8]], limit: usize, out: &mut Vec<u8>) -> usize {
    let mut previous: &[u8] = &[];
    let mut taken_bytes = 0;
    for (index, record) in records.iter().enumerate() {
        let mut rest = *record;
        while let Some((kind, key, images)) = record::split_change(&mut rest) {
            let shared = shared_len(previous, key);
            write_number(out, (shared << 3 | usize::from(kind)) + 1);
            write_number(out, key.len() - shared);
            // The images follow the key, and keep their form.
            let end = record.len() - rest.len();
            out.extend_from_slice(&record[end - images - key.len() + shared..end]);
            previous = key;
        }
        out.push(0);
        taken_bytes += record.len() + 1;
        if taken_bytes >= limit {
            return index + 1;
        }
    }
    records.len()
}

#[inline]
fn shared_len(a: &[u8], b: &[u8]) -> usize {
    let mut len = 0;
    for (a, b) in a.as_chunks::<8>().0.iter().zip(b.as_chunks::<8>().0) {
        let different = u64::from_le_bytes(*a) ^ u64::from_le_bytes(*b);
        if different != 0 {
            return len + different.trailing_zeros() as usize / 8;
        }
        len += 8;
    }
    len + a[len..].iter().zip(&b[len..]).take_while(|(a, b)| a == b).count()
}

/// A packed group, with the places of its records.
#[derive(Clone, Copy)]
pub(crate) struct Group<'a> {
    pub first: Seq,
    pub count: u32,
    pub body: &'a [u8],
}

impl Group<'_> {
    /// Shows `each` every change, and then `None` at the end of each record, until it returns false.
    /// The result is `None` if the body is malformed.
    pub fn unpack(&self, mut each: impl FnMut(Seq, Option<Mutation<'_>>) -> bool) -> Option<()> {
        let mut input = self.body;
        let mut key = Vec::new();
        for seq in self.first..self.first.checked_add(self.count.into())? {
            loop {
                let change = match read_number(&mut input)?.checked_sub(1) {
                    Some(head) if head >> 3 > key.len() => return None,
                    Some(head) => {
                        key.truncate(head >> 3);
                        key.extend_from_slice(read_bytes(&mut input)?);
                        Some(Mutation::read(head as u8 & 7, &key, &mut input)?)
                    }
                    None => None,
                };
                if !each(seq, change) {
                    return Some(());
                }
                if change.is_none() {
                    break;
                }
            }
        }
        input.is_empty().then_some(())
    }
}

/// Collects consecutive records for a reader of the log, up to a count and a size.
pub(crate) struct LogPage {
    /// The record wanted next.
    pub next: Seq,
    pub records: Vec<(Seq, Record)>,
    limit: usize,
    bytes: usize,
}

impl LogPage {
    /// An empty page that starts after `after`, in a log whose oldest record is `oldest`.
    pub fn new(after: Option<Seq>, oldest: Seq, limit: usize) -> Result<LogPage> {
        let next = after.map_or(oldest, |after| after.saturating_add(1));
        if next < oldest {
            let message = format!("the log no longer keeps the records after {}: its oldest is {oldest}", next - 1);
            return Err(ErrorCode::LogTruncated.error(message));
        }
        Ok(LogPage { next, records: Vec::new(), limit, bytes: 0 })
    }

    pub fn is_full(&self) -> bool {
        self.records.len() >= self.limit || self.bytes >= LOG_PAGE_BYTES
    }

    /// Takes the records that it still wants. `None` if the group is malformed.
    pub fn add(&mut self, group: Group<'_>) -> Option<()> {
        let mut record = Record::default();
        group.unpack(|seq, change| {
            match change {
                _ if seq < self.next => {}
                Some(change) => record.push(change),
                None => {
                    self.bytes += record.len() + size_of::<(Seq, Record)>();
                    self.records.push((seq, std::mem::take(&mut record)));
                    self.next = seq + 1;
                }
            }
            !self.is_full()
        })
    }
}
