//! One transaction's changes, in a flat buffer that is cheap to fill and to copy.

const HAS_BEFORE: u8 = 1;
const HAS_AFTER: u8 = 2;
const ERASE: u8 = 4;

/// One step of a [`Record`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Mutation<'a> {
    /// Sets a key, or deletes it if `after` is `None`. `before` is only history.
    Put { key: &'a [u8], before: Option<&'a [u8]>, after: Option<&'a [u8]> },
    /// Deletes every key that starts with `prefix`.
    Erase { prefix: &'a [u8] },
}

impl<'a> Mutation<'a> {
    /// The key, or the prefix.
    #[inline]
    pub(crate) fn key(&self) -> &'a [u8] {
        match self {
            Mutation::Put { key, .. } | Mutation::Erase { prefix: key } => key,
        }
    }

    /// Three bits that say which parts the change has.
    #[inline]
    fn kind(&self) -> u8 {
        match self {
            Mutation::Put { before, after, .. } => before.map_or(0, |_| HAS_BEFORE) | after.map_or(0, |_| HAS_AFTER),
            Mutation::Erase { .. } => ERASE,
        }
    }

    /// Writes the images that follow the key.
    #[inline(always)]
    fn write_images(&self, out: &mut Vec<u8>) {
        if let Mutation::Put { before, after, .. } = self {
            if let Some(before) = before {
                write_bytes(out, before);
            }
            if let Some(after) = after {
                write_bytes(out, after);
            }
        }
    }

    /// Reads the images that `kind` promises. `None` if they are not there.
    #[inline(always)]
    pub(super) fn read<'input: 'a>(kind: u8, key: &'a [u8], input: &mut &'input [u8]) -> Option<Mutation<'a>> {
        if kind >= ERASE {
            return (kind == ERASE).then_some(Mutation::Erase { prefix: key });
        }
        let before = if kind & HAS_BEFORE != 0 { Some(read_bytes(input)?) } else { None };
        let after = if kind & HAS_AFTER != 0 { Some(read_bytes(input)?) } else { None };
        Some(Mutation::Put { key, before, after })
    }
}

/// One transaction's changes, in order. Clear it to use its buffer again.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct Record {
    bytes: Vec<u8>,
}

impl Record {
    #[cfg(feature = "server")]
    pub(super) fn from_bytes(bytes: &[u8]) -> Record {
        Record { bytes: bytes.to_vec() }
    }

    #[inline]
    pub(crate) fn clear(&mut self) {
        self.bytes.clear();
    }

    #[inline]
    pub(crate) fn is_empty(&self) -> bool {
        self.bytes.is_empty()
    }

    /// The size in bytes: keys, images and a few for each change.
    #[inline]
    pub(crate) fn len(&self) -> usize {
        self.bytes.len()
    }

    /// Sets `key`, or deletes it if `after` is `None`. `before` is only kept for the history.
    #[inline]
    pub(crate) fn put(&mut self, key: &[u8], before: Option<&[u8]>, after: Option<&[u8]>) {
        self.push(Mutation::Put { key, before, after });
    }

    /// Deletes every key that starts with `prefix`, at a cost that does not depend on how many there are.
    pub(crate) fn erase(&mut self, prefix: &[u8]) {
        self.push(Mutation::Erase { prefix });
    }

    pub(crate) fn changes(&self) -> impl Iterator<Item = Mutation<'_>> {
        changes(&self.bytes)
    }

    #[inline(always)]
    pub(crate) fn push(&mut self, change: Mutation<'_>) {
        self.bytes.push(change.kind());
        write_bytes(&mut self.bytes, change.key());
        change.write_images(&mut self.bytes);
    }

    #[inline]
    pub(super) fn bytes(&self) -> &[u8] {
        &self.bytes
    }
}

/// The changes in a copy of [`Record::bytes`].
#[inline]
pub(super) fn changes(bytes: &[u8]) -> impl Iterator<Item = Mutation<'_>> {
    ChangeIter(bytes)
}

struct ChangeIter<'a>(&'a [u8]);

impl<'a> Iterator for ChangeIter<'a> {
    type Item = Mutation<'a>;

    #[inline(always)]
    fn next(&mut self) -> Option<Mutation<'a>> {
        let kind = *self.0.split_off_first()?;
        let key = read_bytes(&mut self.0)?;
        Mutation::read(kind, key, &mut self.0)
    }
}

/// Takes the first change off a record's bytes, and gives its kind, its key and the bytes that its images took.
#[inline(always)]
pub(super) fn split_change<'a>(bytes: &mut &'a [u8]) -> Option<(u8, &'a [u8], usize)> {
    let kind = *bytes.split_off_first()?;
    let key = read_bytes(bytes)?;
    let left = bytes.len();
    Mutation::read(kind, key, bytes)?;
    Some((kind, key, left - bytes.len()))
}

/// Writes an unsigned LEB128 number.
#[inline]
pub(super) fn write_number(out: &mut Vec<u8>, mut number: usize) {
    while number >= 0x80 {
        out.push(number as u8 | 0x80);
        number >>= 7;
    }
    out.push(number as u8);
}

/// Reads a number of up to 35 bits.
#[inline(always)]
pub(super) fn read_number(input: &mut &[u8]) -> Option<usize> {
    if let [byte @ ..0x80, rest @ ..] = *input {
        *input = rest;
        return Some(usize::from(*byte));
    }
    read_long_number(input)
}

#[inline]
fn read_long_number(input: &mut &[u8]) -> Option<usize> {
    let mut number = 0u64;
    for shift in [0, 7, 14, 21, 28] {
        let byte = *input.split_off_first()?;
        number |= u64::from(byte & 0x7f) << shift;
        if byte < 0x80 {
            return usize::try_from(number).ok();
        }
    }
    None
}

#[inline(always)]
fn write_bytes(out: &mut Vec<u8>, bytes: &[u8]) {
    write_number(out, bytes.len());
    out.extend_from_slice(bytes);
}

#[inline(always)]
pub(super) fn read_bytes<'a>(input: &mut &'a [u8]) -> Option<&'a [u8]> {
    let len = read_number(input)?;
    input.split_off(..len)
}

/// The little-endian number at `at`, which the caller knows to be in bounds.
#[inline]
pub(super) fn u32_at(bytes: &[u8], at: usize) -> u32 {
    u32::from_le_bytes(bytes[at..at + 4].try_into().expect("four bytes"))
}

/// As [`u32_at`].
#[inline]
pub(super) fn u64_at(bytes: &[u8], at: usize) -> u64 {
    u64::from_le_bytes(bytes[at..at + 8].try_into().expect("eight bytes"))
}
