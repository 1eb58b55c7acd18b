//! The global allocator.
//!
//! The host undoes whatever a call wrote to memory, at a cost for each block that it touched. So this allocator keeps
//! no headers and never merges: it rounds a size up to a power of two, reuses a freed block of that size, and else
//! takes the next bytes of the heap. The last block grows where it is, so a growing `Vec` is not copied.

use std::alloc::{GlobalAlloc, Layout};
use std::arch::wasm32::memory_grow;
use std::cell::Cell;
use std::ptr::{self, null_mut};

const PAGE: usize = 65536;
/// Memory grows by at least this many pages. The first growth is during initialisation, and is all that most calls need.
const GROWTH: usize = 2;
/// The smallest block, which has room for a link. Every block is aligned to it.
const GRAIN: usize = 16;

struct Heap {
    /// The unused bytes.
    next: Cell<usize>,
    end: Cell<usize>,
    /// For each power of two, a list of freed blocks, linked through their first bytes.
    freed: [Cell<*mut u8>; usize::BITS as usize],
}

// A module has one thread.
unsafe impl Sync for Heap {}

#[global_allocator]
static HEAP: Heap = Heap { next: Cell::new(0), end: Cell::new(0), freed: [const { Cell::new(null_mut()) }; _] };

/// A layout's size is at most `isize::MAX`, so this cannot overflow.
fn block_size(size: usize) -> usize {
    size.max(GRAIN).next_power_of_two()
}

impl Heap {
    fn freed(&self, block_size: usize) -> &Cell<*mut u8> {
        &self.freed[(block_size.trailing_zeros() % usize::BITS) as usize]
    }

    fn carve(&self, size: usize, align: usize) -> Option<*mut u8> {
        loop {
            let start = self.next.get().checked_next_multiple_of(align)?;
            let end = start.checked_add(size)?;
            if end <= self.end.get() {
                self.next.set(end);
                return Some(ptr::with_exposed_provenance_mut(start));
            }
            self.grow(end - self.end.get())?;
        }
    }

    #[cold]
    fn grow(&self, bytes: usize) -> Option<()> {
        let pages = bytes.div_ceil(PAGE).max(GROWTH);
        // A failure is `usize::MAX`, which overflows here.
        let start = memory_grow(0, pages).checked_mul(PAGE)?;
        if start != self.end.get() {
            self.next.set(start);
        }
        self.end.set(start.checked_add(pages * PAGE)?);
        Some(())
    }
}

// A block is either unused, on one list, or handed out, and it is at least as large and as aligned as was asked.
unsafe impl GlobalAlloc for Heap {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        let size = block_size(layout.size());
        let block = self.freed(size).get();
        if block.is_null() || block.addr() & (layout.align() - 1) != 0 {
            return self.carve(size, layout.align()).unwrap_or(null_mut());
        }
        self.freed(size).set(unsafe { block.cast::<*mut u8>().read() });
        block
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        unsafe { block.cast::<*mut u8>().write(self.freed(block_size(layout.size())).replace(block)) }
    }

    unsafe fn realloc(&self, block: *mut u8, layout: Layout, new_size: usize) -> *mut u8 {
        let (have, need) = (block_size(layout.size()), block_size(new_size));
        if have == need {
            return block;
        }
        if block.addr() + have == self.next.get() {
            self.next.set(block.addr());
            let Some(grown) = self.carve(need, layout.align()) else {
                self.next.set(self.next.get().max(block.addr() + have));
                return null_mut();
            };
            if grown != block {
                // Other code grew memory too, so the heap went on elsewhere.
                unsafe { grown.copy_from(block, layout.size().min(new_size)) };
            }
            return grown;
        }
        unsafe {
            let moved = self.alloc(Layout::from_size_align_unchecked(new_size, layout.align()));
            if !moved.is_null() {
                moved.copy_from_nonoverlapping(block, layout.size().min(new_size));
                self.dealloc(block, layout);
            }
            moved
        }
    }
}
