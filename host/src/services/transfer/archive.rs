//! The bytes of a backup file: a line that names the format, and then frames.
//!
//! ```text
//! "commutant backup 1\n"  space  keys  keys  space  keys  end
//! frame: kind u8, length u32, body, checksum u32
//! ```
//!
//! Each checksum covers the whole file so far, less the checksums, so a frame that is lost or moved is noticed too.

use crate::model::limits::BACKUP_FRAME_BYTES;
use crate::model::{Error, ErrorCode, Result};
use crate::storage::{Entry, Seq};
use std::io::{self, Read};

const MAGIC: &[u8] = b"commutant backup ";
const FORMAT: &[u8] = b"1\n";

const SPACE: u8 = b'S';
const KEYS: u8 = b'K';
const END: u8 = b'E';

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) enum Frame {
    /// A space begins: its name, and the last record that its keys reflect.
    Space(String, Seq),
    /// Some of its keys, in order.
    Keys(Vec<Entry>),
    End,
}

#[derive(Default)]
pub(super) struct Writer {
    /// `None` before the first frame.
    checksum: Option<u32>,
}

impl Writer {
    /// The next bytes of the file.
    pub fn frame(&mut self, frame: &Frame) -> Vec<u8> {
        let mut out = if self.checksum.is_none() { [MAGIC, FORMAT].concat() } else { Vec::new() };
        let start = out.len();
        out.extend([0; 5]);
        out[start] = match frame {
            Frame::Space(name, seq) => {
                out.extend(seq.to_le_bytes());
                out.extend(name.as_bytes());
                SPACE
            }
            Frame::Keys(entries) => {
                for bytes in entries.iter().flat_map(|(key, value)| [key, value]) {
                    out.extend((bytes.len() as u32).to_le_bytes());
                    out.extend_from_slice(bytes);
                }
                KEYS
            }
            Frame::End => END,
        };
        let length = (out.len() - start - 5) as u32;
        out[start + 1..start + 5].copy_from_slice(&length.to_le_bytes());
        let checksum = self.checksum.insert(crc32c::crc32c_append(self.checksum.unwrap_or(0), &out));
        out.extend(checksum.to_le_bytes());
        out
    }
}

/// Gives only frames that are whole and in a valid order.
pub(super) struct Reader<R> {
    input: R,
    /// The bytes read.
    pub offset: u64,
    checksum: u32,
    space: Option<String>,
    last_key: Option<Vec<u8>>,
}

impl<R: Read> Reader<R> {
    pub fn open(input: R) -> Result<Reader<R>> {
        let mut reader = Reader { input, offset: 0, checksum: 0, space: None, last_key: None };
        let line = reader.up_to(MAGIC.len() + FORMAT.len())?;
        reader.checksum = crc32c::crc32c(&line);
        let problem = match line.strip_prefix(MAGIC) {
            Some(FORMAT) => return Ok(reader),
            Some([b'1'..=b'9', b'0'..=b'9' | b'\n']) => "the backup has a newer format: use a newer Commutant",
            Some([b'1', b'\r']) => "the backup is damaged at byte 18: its line ends were converted, as if it were text",
            Some(_) => "the backup is damaged at byte 17: it names no format",
            None if line.is_empty() => "this is not a backup of Commutant: it is empty",
            None if line.starts_with(b"{") => "this is not a backup of Commutant: JSON Lines are for `import`",
            None if line.starts_with(&[0x1f, 0x8b]) => "this is not a backup of Commutant: decompress it first",
            None => "this is not a backup of Commutant, or it is damaged at byte 0",
        };
        Err(ErrorCode::InvalidRequest.error(problem))
    }

    pub fn frame(&mut self) -> Result<Frame> {
        let start = self.offset;
        let head = self.exactly(5, start)?;
        let length = u32::from_le_bytes([head[1], head[2], head[3], head[4]]) as usize;
        if length > BACKUP_FRAME_BYTES {
            return Err(self.damaged(start, "a frame has an impossible length"));
        }
        let body = self.exactly(length, start)?;
        self.checksum = crc32c::crc32c_append(crc32c::crc32c_append(self.checksum, &head), &body);
        if self.exactly(4, start)? != self.checksum.to_le_bytes() {
            return Err(self.damaged(start, &format!("the checksum of the next {} bytes is wrong", length + 9)));
        }
        let frame = self.parse(head[0], &body).ok_or_else(|| self.damaged(start, "a frame is malformed"))?;
        let end = self.offset;
        if frame == Frame::End && !self.up_to(1)?.is_empty() {
            return Err(self.damaged(end, "something follows its end"));
        }
        Ok(frame)
    }

    fn parse(&mut self, kind: u8, mut body: &[u8]) -> Option<Frame> {
        match kind {
            SPACE => {
                let (seq, name) = body.split_first_chunk()?;
                let (seq, name) = (u64::from_le_bytes(*seq), str::from_utf8(name).ok()?);
                let valid = commutant_analyzer::is_name(name.strip_prefix('_').unwrap_or(name));
                if !valid || seq > Seq::MAX / 2 || self.space.as_deref() >= Some(name) {
                    return None;
                }
                (self.space, self.last_key) = (Some(name.into()), None);
                Some(Frame::Space(name.into(), seq))
            }
            KEYS if self.space.is_some() => {
                let mut entries: Vec<Entry> = Vec::new();
                while !body.is_empty() {
                    entries.push((sized(&mut body)?, sized(&mut body)?));
                }
                if !self.last_key.iter().chain(entries.iter().map(|(key, _)| key)).is_sorted_by(|a, b| a < b) {
                    return None;
                }
                self.last_key = Some(entries.last()?.0.clone());
                Some(Frame::Keys(entries))
            }
            END if body.is_empty() => Some(Frame::End),
            _ => None,
        }
    }

    fn up_to(&mut self, length: usize) -> Result<Vec<u8>> {
        let mut bytes = Vec::new();
        let read = self.input.by_ref().take(length as u64).read_to_end(&mut bytes);
        self.offset += bytes.len() as u64;
        let failed = |error: io::Error| {
            ErrorCode::StorageFailed.error(format_args!("cannot read the backup at byte {}: {error}", self.offset))
        };
        read.map(|_| bytes).map_err(failed)
    }

    fn exactly(&mut self, length: usize, frame: u64) -> Result<Vec<u8>> {
        let bytes = self.up_to(length)?;
        if bytes.len() < length {
            return Err(self.damaged(frame, &format!("it is cut short, after {} bytes", self.offset)));
        }
        Ok(bytes)
    }

    fn damaged(&self, offset: u64, what: &str) -> Error {
        let space = self.space.as_ref().map_or_else(String::new, |space| format!(", in or after space {space}"));
        ErrorCode::InvalidRequest.error(format_args!("the backup is damaged at byte {offset}{space}: {what}"))
    }
}

fn sized(body: &mut &[u8]) -> Option<Vec<u8>> {
    let length = u32::from_le_bytes(body.split_off(..4)?.try_into().ok()?);
    body.split_off(..length as usize).map(Vec::from)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn sample() -> Vec<Frame> {
        let keys = |key: &str| Frame::Keys(vec![(key.into(), Vec::new()), (format!("{key}2").into(), b"v".into())]);
        vec![Frame::Space("a".into(), 7), keys("j"), keys("k"), Frame::Space("b".into(), 0), keys("a"), Frame::End]
    }

    fn write(frames: &[Frame]) -> Vec<Vec<u8>> {
        let mut writer = Writer::default();
        frames.iter().map(|frame| writer.frame(frame)).collect()
    }

    fn read(bytes: &[u8]) -> Result<Vec<Frame>> {
        let (mut reader, mut frames) = (Reader::open(bytes)?, Vec::new());
        while frames.last() != Some(&Frame::End) {
            frames.push(reader.frame()?);
        }
        Ok(frames)
    }

    #[test]
    fn every_flipped_bit_cut_and_lost_frame_is_noticed() {
        let frames = write(&sample());
        let file = frames.concat();
        assert_eq!(read(&file).unwrap(), sample());
        for bit in 0..8 * file.len() {
            let mut flipped = file.clone();
            flipped[bit / 8] ^= 1 << (bit % 8);
            assert!(read(&flipped).is_err(), "bit {bit}");
            assert!(read(&file[..bit / 8]).is_err());
        }
        for lost in 0..frames.len() {
            assert!(read(&[&frames[..lost], &frames[lost + 1..]].concat().concat()).is_err());
        }
        assert!(read(&[&file[..], b"\n"].concat()).unwrap_err().message().contains("follows its end"));
    }

    #[test]
    fn frames_out_of_order_are_refused_whatever_their_checksums() {
        for (a, b) in [(0, 1), (1, 2), (0, 3)] {
            let mut frames = sample();
            frames.swap(a, b);
            assert!(read(&write(&frames).concat()).unwrap_err().message().contains("malformed"));
        }
    }
}
