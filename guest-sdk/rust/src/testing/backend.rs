//! Stand-ins for the host's imports, over the running transaction of a test's space.

use super::world::{self, Entries, Stored, Timer, with};
use crate::map::Span;
use crate::packed::{Buffer, Items, pack_bytes};
use crate::value::{Integer, Length, Type, Value, stored};
use std::hash::{DefaultHasher, Hash, Hasher};
use std::ops::RangeBounds;

/// One field.
pub trait Slot {
    const NAME: &str;
    /// The type of the keys, if it is a map.
    const KEY: Option<Type>;
    /// The type of the field, or of a map's values.
    const VALUE: Type;
    type Carrier;
}

/// Matters only in Wasm.
pub trait Carrier {}
impl Carrier for i32 {}
impl Carrier for i64 {}
impl Carrier for f32 {}
impl Carrier for f64 {}
impl Carrier for Length {}

/// What the code that the macros write stands on.
pub mod glue {
    pub use super::Slot;
    use super::with;
    use crate::call::Callable;
    use crate::error::{Outcome, reject_with};
    use crate::object::Fields;
    pub use crate::packed::Items;
    use crate::packed::{Buffer, pack_bytes};
    pub use crate::value::Type;
    use crate::value::{Answer, Value};

    /// A type with [`operations`](crate::operations).
    pub trait Native: Fields + Callable {
        /// Runs an operation. False if there is none of that name.
        fn dispatch(operation: &str, arguments: Items<'_>, answer: &mut Buffer) -> bool;
        fn broken_invariant() -> Option<&'static str>;
        fn migrate();
    }

    pub fn argument<T: Value>(name: &str, arguments: &mut Items<'_>) -> T {
        if let Some((Type::Json, text)) = arguments.clone().next()
            && T::TYPE == Type::Json
            && let Err(error) = T::decode(text)
        {
            reject_with(format_args!("{name}: {error}"));
        }
        arguments.expect()
    }

    pub fn finish<O: Outcome>(outcome: O, answer: &mut Buffer) {
        outcome.settle(|bytes| O::Answer::RESULT.map(|ty| pack_bytes(answer, ty, bytes)));
    }

    pub fn call_host(name: &str, list: &[u8], answer: &mut Buffer) {
        let function = with(|world| world.host_functions.get(name).cloned());
        function.unwrap_or_else(|| panic!("host function `{name}` is not granted"))(list, answer);
    }

    /// Implements [`Slot`] for the field `$name`.
    #[doc(hidden)]
    #[macro_export]
    macro_rules! __slot {
        ($slot:ty, $name:literal, $declared:ty) => {
            impl $crate::__private::Slot for $slot {
                const NAME: &str = $name;
                const KEY: Option<$crate::__private::Type> = <$declared as $crate::__private::FieldType>::KEY;
                const VALUE: $crate::__private::Type =
                    <<$declared as $crate::__private::FieldType>::Value as $crate::Value>::TYPE;
                type Carrier = $crate::__private::CarrierOf<$declared>;
            }
        };
    }

    /// Calls the host function `$name`.
    #[doc(hidden)]
    #[macro_export]
    macro_rules! __call_host {
        ($name:ident, $list:expr, $answer:expr) => {
            $crate::__private::call_host(stringify!($name), $list, $answer)
        };
    }
}

fn zero(ty: Type) -> Vec<u8> {
    vec![0; ty.size().unwrap_or(0)]
}

fn bytes_of<S: Slot>() -> Vec<u8> {
    with(|world| match world.field(S::NAME) {
        Some(Stored::Value(ty, bytes)) if *ty == S::VALUE => bytes.clone(),
        _ => zero(S::VALUE),
    })
}

fn sum<S: Slot>(value: &[u8], amount: i64) -> Vec<u8> {
    let total = S::VALUE.integer(value).unwrap_or(0) + i128::from(amount);
    let bytes = total.to_le_bytes()[..value.len()].to_vec();
    if S::VALUE.integer(&bytes) != Some(total) {
        world::reject(format!("adding {amount} to field `{}` overflows {}", S::NAME, S::VALUE.name()));
    }
    bytes
}

pub(crate) fn get<T: Value, S: Slot>() -> T {
    stored(S::NAME, &bytes_of::<S>())
}

pub(crate) fn set<S: Slot>(bytes: &[u8]) {
    with(|world| world.object_mut().insert(S::NAME.to_owned(), Stored::Value(S::VALUE, bytes.to_vec())));
}

pub(crate) fn add<T: Integer, S: Slot>(amount: T::Amount) {
    set::<S>(&sum::<S>(&bytes_of::<S>(), amount.into()));
}

fn key_type<S: Slot>() -> Type {
    S::KEY.expect("only a map has keys")
}

fn sortable<S: Slot>(key: &[u8]) -> (Option<i128>, Vec<u8>) {
    (key_type::<S>().integer(key), key.to_vec())
}

fn entries<S: Slot, R>(read: impl FnOnce(&Entries) -> R) -> R {
    with(|world| match world.field(S::NAME) {
        Some(Stored::Map(key, value, entries)) if (Some(*key), *value) == (S::KEY, S::VALUE) => read(entries),
        _ => read(&Entries::new()),
    })
}

fn change_entries<S: Slot>(change: impl FnOnce(&mut Entries)) {
    with(|world| {
        let mut entries = match world.object_mut().remove(S::NAME) {
            Some(Stored::Map(key, value, entries)) if (Some(key), value) == (S::KEY, S::VALUE) => entries,
            _ => Entries::new(),
        };
        change(&mut entries);
        world.object_mut().insert(S::NAME.to_owned(), Stored::Map(key_type::<S>(), S::VALUE, entries));
    });
}

pub(crate) fn map_get<S: Slot>(key: &[u8], into: &mut Buffer) -> bool {
    entries::<S, _>(|entries| entries.get(&sortable::<S>(key)).map(|value| into.extend_from_slice(value)).is_some())
}

pub(crate) fn map_set<S: Slot>(key: &[u8], value: &[u8]) {
    change_entries::<S>(|entries| drop(entries.insert(sortable::<S>(key), value.to_vec())));
}

pub(crate) fn map_add<S: Slot>(key: &[u8], amount: i64) {
    let value = entries::<S, _>(|entries| entries.get(&sortable::<S>(key)).cloned());
    map_set::<S>(key, &sum::<S>(&value.unwrap_or_else(|| zero(S::VALUE)), amount));
}

pub(crate) fn map_delete<S: Slot>(key: &[u8]) {
    change_entries::<S>(|entries| drop(entries.remove(&sortable::<S>(key))));
}

pub(crate) fn map_len<S: Slot>() -> u64 {
    entries::<S, _>(Entries::len) as u64
}

pub(crate) fn map_range<S: Slot>(span: &Span, limit: usize, page: &mut Buffer) {
    let bounds = (span.low.as_ref().map(|key| sortable::<S>(key)), span.high.as_ref().map(|key| sortable::<S>(key)));
    entries::<S, _>(|entries| {
        let mut within: Vec<_> = entries.iter().filter(|(key, _)| bounds.contains(*key)).collect();
        if span.reverse {
            within.reverse();
        }
        for (key, value) in within.into_iter().take(limit) {
            pack_bytes(page, key_type::<S>(), &key.1);
            pack_bytes(page, S::VALUE, value);
        }
    });
}

pub(crate) fn reject(message: &str) -> ! {
    world::reject(message.to_owned())
}

pub(crate) fn log(line: &str) {
    with(|world| world.log.push(line.to_owned()));
}

pub(crate) fn id(into: &mut Buffer) {
    with(|world| into.extend_from_slice(world.running().1.as_bytes()));
}

pub(crate) fn caller(into: &mut Buffer) {
    with(|world| into.extend_from_slice(world.caller.as_bytes()));
}

pub(crate) fn now() -> i64 {
    with(|world| world.now)
}

pub(crate) fn call_time() -> i64 {
    with(|world| world.now.saturating_add(world.call_delay))
}

pub(crate) fn random(bytes: &mut [u8]) {
    with(|world| {
        for byte in bytes {
            let mut hasher = DefaultHasher::new();
            world.random_draws += 1;
            world.random_draws.hash(&mut hasher);
            *byte = hasher.finish() as u8;
        }
    });
}

pub(crate) fn call(list: &[u8], answer: &mut Buffer) {
    world::call(&with(|world| world.own_type()), list, answer);
}

pub(crate) fn schedule(at: i64, list: &[u8]) {
    let mut items = Items(list);
    let name: String = items.expect();
    let timer = Timer { name: name.clone(), at, call: items.0.to_vec() };
    with(|world| world.state.timers.insert((world.running().clone(), name), timer));
}

pub(crate) fn cancel(timer: &str) {
    with(|world| world.state.timers.remove(&(world.running().clone(), timer.to_owned())));
}

pub(crate) fn old(field: &str, into: &mut Buffer) -> bool {
    with(|world| {
        match world.old.as_ref().expect("old fields can be read only in a migration").get(field) {
            Some(Stored::Value(ty, bytes)) => pack_bytes(into, *ty, bytes),
            Some(Stored::Map(key_type, value_type, entries)) => {
                for (key, value) in entries {
                    pack_bytes(into, *key_type, &key.1);
                    pack_bytes(into, *value_type, value);
                }
            }
            None => return false,
        }
        true
    })
}
