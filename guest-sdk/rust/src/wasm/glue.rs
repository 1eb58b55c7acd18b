//! What the exports that the macros write stand on.

use super::imports;
pub use super::{Carrier, Slot, fetch};
use crate::error::{Outcome, reject_with};
use crate::object::Fields;
use crate::packed::Buffer;
use crate::value::{Length, Param, Value};

/// The Wasm parameter for a Rust parameter.
pub type Passed<P> = <<P as Param>::Value as Value>::Carrier;

/// The Wasm result for a Rust result.
pub type Returned<O> = <<O as Outcome>::Answer as Reply>::Returned;

/// How an answer leaves an export.
pub trait Reply {
    type Returned;
    fn reply(bytes: &[u8]) -> Self::Returned;
}

impl Reply for () {
    type Returned = ();

    #[inline]
    fn reply(_: &[u8]) {}
}

impl<T: Value> Reply for T {
    type Returned = <T::Carrier as Carrier>::Returned;

    #[inline]
    fn reply(bytes: &[u8]) -> Self::Returned {
        T::Carrier::answer(bytes)
    }
}

/// Ends an operation.
#[inline]
pub fn finish<O: Outcome<Answer: Reply>>(outcome: O) -> Returned<O> {
    outcome.settle(O::Answer::reply)
}

/// A parameter that is passed by value. `passed` must be what the host passed for parameter `index`.
#[inline]
pub unsafe fn argument<T: Value>(index: usize, name: &str, passed: T::Carrier) -> T {
    unsafe { passed.argument(index, T::decode) }.unwrap_or_else(|error| reject_with(format_args!("{name}: {error}")))
}

/// The bytes of a parameter. `len` must be what the host passed for parameter `index`.
#[inline]
pub unsafe fn borrow_argument(index: usize, len: Length, room: &mut Buffer) -> &[u8] {
    room.reserve_exact(len.0);
    unsafe {
        imports::arg(index, room.as_mut_ptr());
        room.set_len(len.0);
    }
    room
}

/// A parameter that is passed by reference.
pub trait Borrowed {
    /// `bytes` must be an argument of this type, which the host has checked.
    unsafe fn view(bytes: &[u8]) -> &Self;
}

impl Borrowed for str {
    #[inline]
    unsafe fn view(bytes: &[u8]) -> &str {
        unsafe { str::from_utf8_unchecked(bytes) }
    }
}

impl Borrowed for [u8] {
    #[inline]
    unsafe fn view(bytes: &[u8]) -> &[u8] {
        bytes
    }
}

/// The body of `_initialize`.
pub fn initialize<T: Fields>() {
    // Grows memory now, so that calls need not.
    drop(std::hint::black_box(Vec::<u8>::with_capacity(1)));
    std::panic::set_hook(Box::new(|panic| {
        let text = panic.payload_as_str().unwrap_or("panic");
        let message = match panic.location() {
            Some(place) => format!("{text} ({}:{})", place.file(), place.line()),
            None => text.to_owned(),
        };
        unsafe { imports::panic(message.as_ptr(), message.len()) }
    }));
    T::handles().set_defaults();
}

/// Implements [`Slot`] with the imports of the field `$name`.
#[doc(hidden)]
#[macro_export]
macro_rules! __slot {
    (@carried $slot:ty, $name:literal, $carrier:ty) => {
        impl $crate::__private::Slot for $slot {
            const NAME: &str = $name;
            type Carrier = $carrier;

            $crate::__slot! { @imports $name
                "get:" get_number() -> $carrier;
                "set:" set_number(value: $carrier) -> ();
                "add:" add(amount: $carrier) -> ();
                "get:" get_bytes(to: *mut u8, cap: usize) -> isize;
                "set:" set_bytes(from: *const u8, len: usize) -> ();
                "map.get:" map_get(key: *const u8, key_len: usize, to: *mut u8, cap: usize) -> isize;
                "map.set:" map_set(key: *const u8, key_len: usize, from: *const u8, len: usize) -> ();
                "map.add:" map_add(key: *const u8, key_len: usize, amount: i64) -> ();
                "map.delete:" map_delete(key: *const u8, key_len: usize) -> ();
                "map.len:" map_len() -> u64;
                "map.range:" map_range(
                    low: *const u8, low_len: isize, high: *const u8, high_len: isize,
                    flags: u32, limit: usize, to: *mut u8, cap: usize
                ) -> isize;
            }
        }
    };
    (@imports $name:literal $($prefix:literal $method:ident($($param:ident: $ty:ty),*) -> $result:ty;)*) => {$(
        #[inline(always)]
        #[allow(clashing_extern_declarations)]
        unsafe fn $method($($param: $ty),*) -> $result {
            #[link(wasm_import_module = "field")]
            unsafe extern "C" {
                #[link_name = concat!($prefix, $name)]
                fn import($($param: $ty),*) -> $result;
            }
            unsafe { import($($param),*) }
        }
    )*};
    ($slot:ty, $name:literal, $declared:ty) => {
        $crate::__slot!(@carried $slot, $name, $crate::__private::CarrierOf<$declared>);
    };
}

/// Calls the host function `$name`.
#[doc(hidden)]
#[macro_export]
macro_rules! __call_host {
    ($name:ident, $list:expr, $answer:expr) => {{
        #[link(wasm_import_module = "host")]
        unsafe extern "C" {
            #[link_name = stringify!($name)]
            fn import(list: *const u8, len: usize, to: *mut u8, cap: usize) -> isize;
        }
        let (list, answer): (&[u8], _) = ($list, $answer);
        unsafe { $crate::__private::fetch(answer, |to, cap| import(list.as_ptr(), list.len(), to, cap)) };
    }};
}
