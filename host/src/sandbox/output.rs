//! What one call writes to the log, within its allowance.

use super::World;
use crate::model::limits::{GUEST_LOG_BYTES, GUEST_MESSAGE_BYTES};

/// How much of the end of standard error is kept to explain a trap. Go follows its message with every stack.
const TAIL_BYTES: usize = 8 * GUEST_MESSAGE_BYTES;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Stream {
    Out,
    Error,
}

#[derive(Default)]
pub(super) struct Output {
    /// Bytes offered so far. A line's end counts as one.
    used: usize,
    /// The unfinished line of each stream.
    lines: [Vec<u8>; 2],
    tail: Vec<u8>,
}

impl Output {
    pub fn line(&mut self, world: &mut dyn World, text: &[u8]) {
        let before = self.used;
        let text = self.admit(text, 1);
        if before < GUEST_LOG_BYTES {
            world.log(&String::from_utf8_lossy(text));
        }
    }

    pub fn write(&mut self, world: &mut dyn World, stream: Stream, bytes: &[u8]) {
        if stream == Stream::Error {
            self.tail.extend_from_slice(&bytes[bytes.len().saturating_sub(TAIL_BYTES)..]);
            if self.tail.len() > 2 * TAIL_BYTES {
                self.tail.drain(..self.tail.len() - TAIL_BYTES);
            }
        }
        for piece in self.admit(bytes, 0).split_inclusive(|&byte| byte == b'\n') {
            let line = &mut self.lines[stream as usize];
            line.extend_from_slice(piece);
            if let Some(text) = line.strip_suffix(b"\n") {
                world.log(&String::from_utf8_lossy(text));
                line.clear();
            }
        }
    }

    /// The part of `bytes` that is within the allowance.
    fn admit<'a>(&mut self, bytes: &'a [u8], extra: usize) -> &'a [u8] {
        let room = GUEST_LOG_BYTES.saturating_sub(self.used);
        self.used = self.used.saturating_add(bytes.len() + extra);
        &bytes[..bytes.len().min(room)]
    }

    /// The last words on standard error: from the start of a panic, if one is there.
    pub fn last_words(&self) -> Option<String> {
        let tail = String::from_utf8_lossy(&self.tail);
        let start = ["panic: ", "fatal error: "].iter().filter_map(|opening| tail.find(opening)).min();
        let start = start.unwrap_or(tail.len().saturating_sub(GUEST_MESSAGE_BYTES));
        let words = tail.as_bytes()[start..].trim_ascii();
        (!words.is_empty()).then(|| super::fault::message(words))
    }

    pub fn is_empty(&self) -> bool {
        self.used == 0
    }

    /// Logs the unfinished lines.
    #[cold]
    pub fn finish(self, world: &mut dyn World) {
        for line in self.lines.iter().filter(|line| !line.is_empty()) {
            world.log(&String::from_utf8_lossy(line));
        }
        if self.used > GUEST_LOG_BYTES {
            world.log(&format!("(output past {} KiB was dropped)", GUEST_LOG_BYTES >> 10));
        }
    }
}
