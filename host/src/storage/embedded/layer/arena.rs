//! The entries of a layer, packed into chunks. A chunk never moves once it is full, so growing needs no second copy.

use crate::storage::record::u32_at;

// An entry is these four numbers, its key, and room for its value.
const KEY_LEN: usize = 0;
const ROOM: usize = 4;
const VALUE_LEN: usize = 8;
const STAMP: usize = 12;
const HEADER: usize = 16;
/// The length of the value of a deleted key.
const DELETED: u32 = u32::MAX;
const CHUNK_BYTES: usize = 64 << 10;

/// Where an entry is.
#[derive(Clone, Copy, Default)]
pub(crate) struct Address {
    chunk: u32,
    offset: u32,
}

#[derive(Default)]
pub(super) struct Arena {
    chunks: Vec<Vec<u8>>,
    /// The capacity of all chunks but the last.
    full_bytes: usize,
}

impl Arena {
    pub fn bytes(&self) -> usize {
        self.full_bytes + self.chunks.last().map_or(0, Vec::len)
    }

    /// Adds an entry. A value of `None` is a deletion, and `stamp` is the caller's.
    #[inline]
    pub fn push(&mut self, key: &[u8], value: Option<&[u8]>, stamp: u32) -> Address {
        let bytes = value.unwrap_or_default();
        let len = HEADER + key.len() + bytes.len();
        match self.chunks.last() {
            Some(last) if last.len() + len <= CHUNK_BYTES => {}
            // The first chunk starts small, since most layers stay so.
            last => {
                self.full_bytes += last.map_or(0, Vec::capacity);
                self.chunks.push(Vec::with_capacity(len.max(if last.is_some() { CHUNK_BYTES } else { 0 })));
            }
        }
        let last = self.chunks.len() - 1;
        let chunk = &mut self.chunks[last];
        let place = Address { chunk: last as u32, offset: chunk.len() as u32 };
        let header = [key.len() as u32, bytes.len() as u32, value_len(value), stamp].map(u32::to_le_bytes);
        chunk.reserve(len);
        chunk.extend_from_slice(header.as_flattened());
        chunk.extend_from_slice(key);
        chunk.extend_from_slice(bytes);
        place
    }

    /// Changes an entry where it lies, and says whether the value had room there.
    #[inline]
    pub fn overwrite(&mut self, place: Address, value: Option<&[u8]>, stamp: u32) -> bool {
        let entry = &mut self.chunks[place.chunk as usize][place.offset as usize..];
        let (bytes, start) = (value.unwrap_or_default(), HEADER + u32_at(entry, KEY_LEN) as usize);
        let fits = bytes.len() <= u32_at(entry, ROOM) as usize;
        if fits {
            entry[VALUE_LEN..HEADER].copy_from_slice([value_len(value), stamp].map(u32::to_le_bytes).as_flattened());
            entry[start..][..bytes.len()].copy_from_slice(bytes);
        }
        fits
    }

    #[inline]
    fn bytes_at(&self, place: Address) -> &[u8] {
        &self.chunks[place.chunk as usize][place.offset as usize..]
    }

    #[inline]
    pub fn key(&self, place: Address) -> &[u8] {
        let entry = self.bytes_at(place);
        &entry[HEADER..][..u32_at(entry, KEY_LEN) as usize]
    }

    #[inline]
    pub fn entry(&self, place: Address) -> (&[u8], Option<&[u8]>) {
        let entry = self.bytes_at(place);
        let (key, rest) = entry[HEADER..].split_at(u32_at(entry, KEY_LEN) as usize);
        let len = u32_at(entry, VALUE_LEN);
        (key, (len != DELETED).then(|| &rest[..len as usize]))
    }

    pub fn stamp(&self, place: Address) -> u32 {
        u32_at(self.bytes_at(place), STAMP)
    }

    /// Reads from both cache lines that a short entry may lie in.
    #[inline]
    pub fn touch(&self, place: Address) -> u8 {
        let entry = self.bytes_at(place);
        entry.first().unwrap_or(&0) ^ entry.get(48).unwrap_or(&0)
    }
}

#[inline]
fn value_len(value: Option<&[u8]>) -> u32 {
    value.map_or(DELETED, |value| value.len() as u32)
}
