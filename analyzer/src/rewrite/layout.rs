//! Where things are in the shadow memory.

use serde::{Deserialize, Serialize};
use std::ops::Range;

/// The shadow memory of a rewritten module: the taint byte, each memory's virtual size, the saved globals, and then
/// for each memory a mark byte for each block.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Layout {
    /// The saved globals, 16 bytes each.
    pub globals: Range<usize>,
    /// Where the marks of each of the module's own memories start.
    pub marks: Vec<usize>,
    /// The size of the shadow memory in bytes.
    pub bytes: usize,
    /// Whether the module has a `memory.grow`.
    pub grows: bool,
    /// Whether it was rewritten with a virtual size.
    pub virtual_size: bool,
}

impl Layout {
    /// The bytes in a Wasm page.
    pub const PAGE: usize = 1 << 16;
    /// The bytes that one mark stands for.
    pub const BLOCK: usize = 1 << Layout::BLOCK_BITS;
    /// A mark also covers this many bytes after its block, so a store needs one mark even if it straddles two blocks.
    pub const OVERHANG: usize = Layout::OFFSET_STEP + 16;
    /// The byte that is set by a change that cannot be undone.
    pub const TAINT: usize = 0;

    pub(super) const BLOCK_BITS: usize = 10;
    /// A store's constant offset is rounded down to a multiple of this, so that stores through one pointer compute the
    /// same mark and the compiler can merge the work.
    pub(super) const OFFSET_STEP: usize = 128;

    /// Where a memory's virtual size is, as a little-endian `u64` of bytes. Growth updates it, and entries load it.
    pub fn size_of(memory: usize) -> usize {
        8 + 8 * memory
    }

    pub(super) fn new(max_pages: &[usize], globals: usize, virtual_size: bool) -> Layout {
        let start = Layout::size_of(max_pages.len()).next_multiple_of(16);
        let globals = start..start + 16 * globals;
        let mut end = globals.end.next_multiple_of(64);
        let mut marks = Vec::new();
        for pages in max_pages {
            marks.push(end);
            // One page more, since a bulk instruction of no length may start at the very end of the memory.
            end += (pages + 1) * (Layout::PAGE / Layout::BLOCK);
        }
        Layout { globals, marks, bytes: end.next_multiple_of(Layout::PAGE), grows: false, virtual_size }
    }
}
