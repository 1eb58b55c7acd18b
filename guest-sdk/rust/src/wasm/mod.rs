//! Safe forms of the host's imports.
//!
//! Every `unsafe` block here rests on the ABI: an import reads only the ranges that it is given, writes only within the
//! capacity that it is given, and keeps no pointer.
#![allow(clippy::undocumented_unsafe_blocks, clippy::missing_safety_doc)]

#[cfg(feature = "allocator")]
mod allocator;
pub mod glue;

use crate::map::Span;
use crate::packed::Buffer;
use crate::value::{Integer, Length, Like, Value, stored};
use std::ops::Bound;

mod imports {
    #[link(wasm_import_module = "commutant")]
    unsafe extern "C" {
        pub fn arg(index: usize, to: *mut u8);
        pub fn result(from: *const u8, len: usize);
        pub fn reject(from: *const u8, len: usize) -> !;
        pub fn panic(from: *const u8, len: usize) -> !;
        pub fn log(from: *const u8, len: usize);
        pub fn id(to: *mut u8, cap: usize) -> isize;
        pub fn caller(to: *mut u8, cap: usize) -> isize;
        pub safe fn now() -> i64;
        pub safe fn call_time() -> i64;
        pub fn random(to: *mut u8, len: usize);
        pub fn call(list: *const u8, len: usize, to: *mut u8, cap: usize) -> isize;
        pub fn schedule(at: i64, list: *const u8, len: usize);
        pub fn cancel(name: *const u8, len: usize);
        pub fn old(name: *const u8, len: usize, to: *mut u8, cap: usize) -> isize;
        pub fn take(to: *mut u8);
    }
}

/// The imports of one field. Only those that the code uses reach the module, so a field gets those of its own kind.
pub trait Slot {
    const NAME: &str;
    type Carrier: Carrier;

    unsafe fn get_number() -> Self::Carrier;
    unsafe fn set_number(value: Self::Carrier);
    unsafe fn add(amount: Self::Carrier);
    unsafe fn get_bytes(to: *mut u8, cap: usize) -> isize;
    unsafe fn set_bytes(from: *const u8, len: usize);
    unsafe fn map_get(key: *const u8, key_len: usize, to: *mut u8, cap: usize) -> isize;
    unsafe fn map_set(key: *const u8, key_len: usize, from: *const u8, len: usize);
    unsafe fn map_add(key: *const u8, key_len: usize, amount: i64);
    unsafe fn map_delete(key: *const u8, key_len: usize);
    unsafe fn map_len() -> u64;
    #[allow(clippy::too_many_arguments)]
    unsafe fn map_range(
        low: *const u8,
        low_len: isize,
        high: *const u8,
        high_len: isize,
        flags: u32,
        limit: usize,
        to: *mut u8,
        cap: usize,
    ) -> isize;
}

/// The Wasm value that stands for a value: the number itself, or the [`Length`] of bytes that are copied separately.
///
/// A number goes through its bytes here, which the optimiser removes.
pub trait Carrier: Copy {
    /// What an export returns for such a result.
    type Returned;

    fn from_bytes(bytes: &[u8]) -> Self;
    fn load<S: Slot<Carrier = Self>, R>(decode: impl FnOnce(&[u8]) -> R) -> R;
    fn store<S: Slot<Carrier = Self>>(bytes: &[u8]);
    /// `self` must be what the host passed for parameter `index`.
    unsafe fn argument<R>(self, index: usize, decode: impl FnOnce(&[u8]) -> R) -> R;
    fn answer(bytes: &[u8]) -> Self::Returned;
}

macro_rules! numbers {
    ($($number:ty),*) => {$(
        impl Carrier for $number {
            type Returned = Self;

            #[inline]
            fn from_bytes(bytes: &[u8]) -> Self {
                let mut padded = [0; size_of::<Self>()];
                padded[..bytes.len()].copy_from_slice(bytes);
                Self::from_le_bytes(padded)
            }

            #[inline]
            fn load<S: Slot<Carrier = Self>, R>(decode: impl FnOnce(&[u8]) -> R) -> R {
                decode(&unsafe { S::get_number() }.to_le_bytes())
            }

            #[inline]
            fn store<S: Slot<Carrier = Self>>(bytes: &[u8]) {
                unsafe { S::set_number(Self::from_bytes(bytes)) }
            }

            #[inline]
            unsafe fn argument<R>(self, _: usize, decode: impl FnOnce(&[u8]) -> R) -> R {
                decode(&self.to_le_bytes())
            }

            #[inline]
            fn answer(bytes: &[u8]) -> Self {
                Self::from_bytes(bytes)
            }
        }
    )*};
}

numbers!(i32, i64, f32, f64);

impl Carrier for Length {
    type Returned = ();

    fn from_bytes(bytes: &[u8]) -> Length {
        Length(bytes.len())
    }

    #[inline]
    fn load<S: Slot<Carrier = Self>, R>(decode: impl FnOnce(&[u8]) -> R) -> R {
        let mut bytes = Buffer::new();
        unsafe { fetch(&mut bytes, |to, cap| S::get_bytes(to, cap)) };
        decode(&bytes)
    }

    #[inline]
    fn store<S: Slot<Carrier = Self>>(bytes: &[u8]) {
        unsafe { S::set_bytes(bytes.as_ptr(), bytes.len()) }
    }

    #[inline]
    unsafe fn argument<R>(self, index: usize, decode: impl FnOnce(&[u8]) -> R) -> R {
        let mut room = Buffer::new();
        decode(unsafe { glue::borrow_argument(index, self, &mut room) })
    }

    #[inline]
    fn answer(bytes: &[u8]) {
        unsafe { imports::result(bytes.as_ptr(), bytes.len()) }
    }
}

/// Fills `into` from `import`, which must be of the form `(ptr, cap) -> len`. False if it has no answer.
#[inline]
pub unsafe fn fetch(into: &mut Buffer, import: impl FnOnce(*mut u8, usize) -> isize) -> bool {
    into.clear();
    let Ok(len) = usize::try_from(import(into.as_mut_ptr(), into.capacity())) else { return false };
    if len > into.capacity() {
        into.reserve_exact(len);
        unsafe { imports::take(into.as_mut_ptr()) };
    }
    unsafe { into.set_len(len) };
    true
}

#[inline]
pub(crate) fn get<T: Value, S: Slot<Carrier = T::Carrier>>() -> T {
    T::Carrier::load::<S, T>(|bytes| stored(S::NAME, bytes))
}

#[inline]
pub(crate) fn set<S: Slot>(bytes: &[u8]) {
    S::Carrier::store::<S>(bytes);
}

#[inline]
pub(crate) fn add<T: Integer, S: Slot<Carrier = T::Carrier>>(amount: T::Amount) {
    unsafe { S::add(amount.with_bytes(T::Carrier::from_bytes)) }
}

#[inline]
pub(crate) fn map_get<S: Slot>(key: &[u8], value: &mut Buffer) -> bool {
    unsafe { fetch(value, |to, cap| S::map_get(key.as_ptr(), key.len(), to, cap)) }
}

#[inline]
pub(crate) fn map_set<S: Slot>(key: &[u8], value: &[u8]) {
    unsafe { S::map_set(key.as_ptr(), key.len(), value.as_ptr(), value.len()) }
}

#[inline]
pub(crate) fn map_add<S: Slot>(key: &[u8], amount: i64) {
    unsafe { S::map_add(key.as_ptr(), key.len(), amount) }
}

#[inline]
pub(crate) fn map_delete<S: Slot>(key: &[u8]) {
    unsafe { S::map_delete(key.as_ptr(), key.len()) }
}

#[inline]
pub(crate) fn map_len<S: Slot>() -> u64 {
    unsafe { S::map_len() }
}

pub(crate) fn map_range<S: Slot>(span: &Span, limit: usize, page: &mut Buffer) {
    let end = |bound: &Bound<Buffer>| match bound {
        Bound::Included(key) | Bound::Excluded(key) => (key.as_ptr(), key.len() as isize),
        Bound::Unbounded => (std::ptr::null(), -1),
    };
    let ((low, low_len), (high, high_len)) = (end(&span.low), end(&span.high));
    let flags = u32::from(span.reverse)
        | u32::from(matches!(span.low, Bound::Excluded(_))) << 1
        | u32::from(matches!(span.high, Bound::Included(_))) << 2;
    unsafe { fetch(page, |to, cap| S::map_range(low, low_len, high, high_len, flags, limit, to, cap)) };
}

pub(crate) fn reject(message: &str) -> ! {
    unsafe { imports::reject(message.as_ptr(), message.len()) }
}

pub(crate) fn log(line: &str) {
    unsafe { imports::log(line.as_ptr(), line.len()) }
}

pub(crate) fn id(into: &mut Buffer) {
    unsafe { fetch(into, |to, cap| imports::id(to, cap)) };
}

pub(crate) fn caller(into: &mut Buffer) {
    unsafe { fetch(into, |to, cap| imports::caller(to, cap)) };
}

pub(crate) use imports::{call_time, now};

pub(crate) fn random(bytes: &mut [u8]) {
    unsafe { imports::random(bytes.as_mut_ptr(), bytes.len()) }
}

#[inline]
pub(crate) fn call(list: &[u8], answer: &mut Buffer) {
    unsafe { fetch(answer, |to, cap| imports::call(list.as_ptr(), list.len(), to, cap)) };
}

pub(crate) fn schedule(at: i64, list: &[u8]) {
    unsafe { imports::schedule(at, list.as_ptr(), list.len()) }
}

pub(crate) fn cancel(timer: &str) {
    unsafe { imports::cancel(timer.as_ptr(), timer.len()) }
}

pub(crate) fn old(field: &str, into: &mut Buffer) -> bool {
    unsafe { fetch(into, |to, cap| imports::old(field.as_ptr(), field.len(), to, cap)) }
}
