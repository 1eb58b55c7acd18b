//! What the conformance type leaves out, in Rust.

use commutant::prelude::*;
use std::alloc::{Layout, alloc, dealloc, realloc};
use std::ops::Bound::{Excluded, Included};

#[commutant::object(locking = "access")]
pub struct Extras {
    count: u32,
    weights: Map<u32, f64>,
    #[field(default = Json(vec![1, 2]))]
    list: Json<Vec<u8>>,
}

/// A second type in the crate, which is not exported. It has a field of the same name and another type.
#[commutant::object]
pub struct Other {
    count: String,
}

#[commutant::operations(export_if(false))]
impl Other {
    pub fn halve(&self, n: i32) -> u64 {
        n as u64 + self.count.get().len() as u64
    }
}

#[commutant::operations]
impl Extras {
    pub fn adjust(&mut self, by: i32) {
        self.count.add(by);
    }

    pub fn weigh(&mut self, key: u32, weight: f64) {
        self.weights.set(key, weight);
    }

    pub fn between(&self, low: u32, high: u32) -> f64 {
        self.weights.range((Excluded(low), Included(high))).map(|(_, weight)| weight).sum()
    }

    pub fn halve(&self, n: i64) -> i64 {
        n / 2
    }

    pub fn relay(&self, n: i32) -> u64 {
        Other::at("", "other").halve(n)
    }

    pub fn free(&self, n: i32) -> i32 {
        n + 1
    }

    /// Allocates, resizes and frees at random. Each block is filled with a byte of its own, which must stay.
    pub fn churn(&self, mut seed: u32) -> bool {
        let mut draw = |below: usize| {
            seed = seed.wrapping_mul(1_664_525).wrapping_add(1_013_904_223);
            (seed >> 8) as usize % below
        };
        let mut blocks: [Option<(*mut u8, Layout)>; 16] = [None; 16];
        (0..3000).all(|_| {
            let (slot, bits) = (draw(blocks.len()), draw(18));
            let size = 1 + draw(1 << bits);
            if draw(200) == 0 {
                #[cfg(target_family = "wasm")]
                std::arch::wasm32::memory_grow(0, 1);
            }
            // SAFETY: each pointer is used with the layout that it was allocated with, and freed once.
            unsafe {
                let intact = |block, len| std::slice::from_raw_parts(block, len).iter().all(|&b: &u8| b == slot as u8);
                let (block, layout, kept) = match blocks[slot].take() {
                    Some((block, layout)) if !intact(block, layout.size()) => return false,
                    Some((block, layout)) if draw(3) == 0 => {
                        dealloc(block, layout);
                        return true;
                    }
                    Some((block, old)) => {
                        let layout = Layout::from_size_align_unchecked(size, old.align());
                        (realloc(block, old, size), layout, size.min(old.size()))
                    }
                    None => {
                        let layout = Layout::from_size_align_unchecked(size, 1 << draw(9));
                        (alloc(layout), layout, 0)
                    }
                };
                let sound = !block.is_null() && block.addr() % layout.align() == 0 && intact(block, kept);
                block.write_bytes(slot as u8, size);
                blocks[slot] = Some((block, layout));
                sound
            }
        })
    }
}
