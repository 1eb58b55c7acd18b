//! A module as initialisation left it, and how an instance gets back there.
//!
//! Say a call stored to bytes 100 and 5000. The rewritten code has set marks 0 and 4 in the shadow, so a reset copies
//! blocks 0 and 4 from the initial state, each with its overhang, and clears the two marks. Globals need nothing here: every
//! entry begins by loading them from the shadow.

use crate::model::limits;
use commutant_analyzer::rewrite::Layout;
use std::ops::Range;

/// Marks are scanned this many at a time, which is a page's worth.
const GROUP: usize = Layout::PAGE / Layout::BLOCK;

pub(super) struct InitialState {
    pub memories: Vec<Contents>,
    /// The shadow's saved globals.
    pub globals: Vec<u8>,
    /// Initialisation changed something that an initial state cannot hold, so each new instance must run it again.
    pub is_partial: bool,
}

/// One memory of a [`InitialState`].
pub(super) struct Contents {
    bytes: Vec<u8>,
    /// Where it differs from the memory of an instance that has not been initialised.
    changed: Vec<Range<usize>>,
}

impl Contents {
    /// Copies a memory just after initialisation.
    pub fn capture(memory: &[u8], marks: &[u8]) -> Contents {
        // Pages of zeros are never written, so they take no room.
        let mut bytes = vec![0; memory.len()];
        for (to, from) in bytes.chunks_mut(4096).zip(memory.chunks(4096)).filter(|(_, from)| any(from)) {
            to.copy_from_slice(from);
        }
        let mut changed = Vec::new();
        take_marks(&mut marks[..memory.len() / Layout::BLOCK].to_vec(), |range| changed.push(range));
        Contents { bytes, changed }
    }

    pub fn len(&self) -> usize {
        self.bytes.len()
    }

    /// Does to the memory of a new instance, already of the right size, what initialisation did.
    pub fn apply(&self, memory: &mut [u8]) {
        for range in &self.changed {
            let range = range.start..range.end.min(self.len());
            // Runtimes clear far more than they use. Comparing first leaves those pages unallocated.
            for (to, from) in memory[range.clone()].chunks_mut(4096).zip(self.bytes[range].chunks(4096)) {
                if to != from {
                    to.copy_from_slice(from);
                }
            }
        }
    }

    /// Undoes the marked stores and clears their marks. Past the initial state's size, memory goes back to zeros.
    #[inline]
    pub fn restore(&self, memory: &mut [u8], marks: &mut [u8]) {
        take_marks(&mut marks[..memory.len() / Layout::BLOCK], |range| {
            let end = range.end.min(memory.len());
            let known = &self.bytes[range.start.min(self.len())..end.min(self.len())];
            let (old, grown) = memory[range.start..end].split_at_mut(known.len());
            old.copy_from_slice(known);
            if !grown.is_empty() {
                grown.fill(0);
            }
        });
        #[cfg(test)]
        assert!(
            memory.starts_with(&self.bytes) && memory[self.len()..] == vec![0; memory.len() - self.len()],
            "a reset missed a store"
        );
    }

    /// Whether a memory that grew to this size is worth keeping for its virtual size to hide.
    pub fn can_hide(&self, size: usize) -> bool {
        size <= self.len() + limits::KEPT_GROWTH_BYTES
    }
}

/// Marks a range that the host wrote.
#[inline]
pub(super) fn mark(marks: &mut [u8], range: &Range<usize>) {
    if range.len() <= Layout::OVERHANG {
        marks[range.start / Layout::BLOCK] = 1;
    } else {
        marks[range.start / Layout::BLOCK..range.end.div_ceil(Layout::BLOCK)].fill(1);
    }
}

/// Without an early exit, so that it compiles to vector instructions.
#[inline]
fn any(bytes: &[u8]) -> bool {
    bytes.iter().fold(0, |any, byte| any | byte) != 0
}

/// Clears the marks, and visits the bytes that each run of them covers.
#[inline]
fn take_marks(marks: &mut [u8], mut visit: impl FnMut(Range<usize>)) {
    for (index, group) in marks.as_chunks_mut::<GROUP>().0.iter_mut().enumerate() {
        if !any(group) {
            continue;
        }
        // A mark is 0 or 1, and the product gathers the low bits of eight bytes in its top byte.
        let gather = |eight: &[u8; 8]| u64::from_le_bytes(*eight).wrapping_mul(0x0102_0408_1020_4080) >> 56;
        let mut bits = group.as_chunks::<8>().0.iter().rev().fold(0, |bits, eight| bits << 8 | gather(eight));
        *group = [0; GROUP];
        while bits != 0 {
            let first = bits.trailing_zeros();
            let end = first + (bits >> first).trailing_ones();
            bits &= u64::MAX.unbounded_shl(end);
            let address = |block: u32| (index * GROUP + block as usize) * Layout::BLOCK;
            visit(address(first)..address(end) + Layout::OVERHANG);
        }
    }
}
