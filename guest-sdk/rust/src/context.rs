//! What a call can learn from the host, and ask of it, besides its fields.

use crate::backend;
use crate::packed::{Buffer, Items};
use crate::value::{Key, Value};

/// The id of the object that is being called.
pub fn id() -> String {
    text(backend::id)
}

/// The name of the token that made the request, or nothing if there was none.
pub fn caller() -> String {
    text(backend::caller)
}

fn text(fetch: impl FnOnce(&mut Buffer)) -> String {
    let mut bytes = Buffer::new();
    fetch(&mut bytes);
    String::from_utf8_lossy(&bytes).into_owned()
}

/// The start of the transaction, in microseconds since 1970.
///
/// It stands still for as long as a client keeps the transaction open, so check a deadline with [`call_time`].
#[inline]
pub fn now() -> i64 {
    backend::now()
}

/// The time of the running call, in microseconds since 1970.
///
/// It is never earlier than [`now`], and stays the same throughout the call.
#[inline]
pub fn call_time() -> i64 {
    backend::call_time()
}

/// Fills `bytes` at random.
pub fn random_fill(bytes: &mut [u8]) {
    backend::random(bytes);
}

/// A random number.
pub fn random_u64() -> u64 {
    let mut bytes = [0; 8];
    random_fill(&mut bytes);
    u64::from_le_bytes(bytes)
}

/// Writes a line to the host's log. See also [`log!`](crate::log!).
pub fn log(line: &str) {
    backend::log(line);
}

/// Writes a formatted line to the host's log.
#[macro_export]
macro_rules! log {
    ($($message:tt)+) => {
        $crate::log(&::std::format!($($message)+))
    };
}

/// Removes this object's timer of that name, if there is one.
pub fn cancel(timer: &str) {
    backend::cancel(timer);
}

/// In a migration: the value of a field of the old version, if it had that field.
pub fn old<T: Value>(field: &str) -> Option<T> {
    let mut list = Buffer::new();
    backend::old(field, &mut list).then(|| Items(&list).expect())
}

/// In a migration: the entries of a map of the old version, if it had that map.
pub fn old_map<K: Key, V: Value>(field: &str) -> Option<Vec<(K, V)>> {
    let mut list = Buffer::new();
    backend::old(field, &mut list).then(|| {
        let mut items = Items(&list);
        std::iter::from_fn(|| (!items.0.is_empty()).then(|| (items.expect(), items.expect()))).collect()
    })
}

/// Declares functions that an embedding application grants.
///
/// ```
/// commutant::host! {
///     fn repeat(text: &str, times: i64) -> String;
/// }
/// ```
#[macro_export]
macro_rules! host {
    ($($(#[$attribute:meta])* $visibility:vis fn $name:ident($($param:ident: $ty:ty),* $(,)?) $(-> $result:ty)?;)*) => {$(
        $(#[$attribute])*
        $visibility fn $name($($param: $ty),*) $(-> $result)? {
            #[allow(unused_mut)]
            let mut list = $crate::__private::Buffer::new();
            $($crate::__private::pack(&mut list, &$param);)*
            let mut answer = $crate::__private::Buffer::new();
            $crate::__call_host!($name, &list, &mut answer);
            $crate::Answer::unpack(&answer)
        }
    )*};
}
