//! Where everything of a space lives among storage's ordered keys. This is part of the stored format.
//!
//! | key | value |
//! |---|---|
//! | `t` type | the type's catalog entry, as JSON |
//! | `m` type | its module |
//! | `o` type id slot | a field's bytes, or a map's length |
//! | `o` type id slot 1 key | a map entry's bytes |
//! | `d` time `o` type id name | nothing: the index of due work |
//!
//! A type is its number, in four bytes, and a slot has two, both big-endian. Numbers and slots are never reused. An id
//! is its UTF-8 with one added to each byte, then a zero: ids keep their order, and none is a prefix of another.

use crate::model::{Error, ErrorCode, Key, Result, Slot};
use crate::model::{MapField, Span};
use commutant_analyzer::{Value, ValueType};
use std::ops::Bound;

/// Every call reads this slot. Deleting an object writes it, and so does any writer under the `object` rule.
pub(crate) const WHOLE: Slot = 0;
/// Written by a transaction while it checks the object's invariants and commits.
pub(crate) const GUARD: Slot = 1;
/// The object's timers: a map from a name to a due time (8 bytes, little-endian) and what to do then.
pub(crate) const TIMERS: Slot = 2;
pub(crate) const TIMER_MAP: MapField = MapField { slot: TIMERS, key: ValueType::String, value: ValueType::Bytes };
pub(crate) const FIRST_FIELD: Slot = 3;
pub(crate) const LAST_FIELD: Slot = u16::MAX as Slot;

/// The number of a type that users never see. Its objects' timers are the replies kept for idempotency keys.
pub(crate) const REPLIES: u32 = 0;

/// A record that starts by deleting this key belongs to a migration, and shows no images.
pub(crate) const QUIET: &[u8] = b"q";
pub(crate) const TYPES: &[u8] = b"t";
pub(crate) const OBJECTS: &[u8] = b"o";
pub(crate) const DUE: &[u8] = b"d";

pub(crate) fn type_entry(number: u32) -> Vec<u8> {
    [TYPES, &number.to_be_bytes()].concat()
}

pub(crate) fn module(number: u32) -> Vec<u8> {
    [b"m".as_slice(), &number.to_be_bytes()].concat()
}

/// The prefix of all objects of a type.
pub(crate) fn objects(number: u32) -> Vec<u8> {
    [OBJECTS, &number.to_be_bytes()].concat()
}

/// The prefix of one object.
pub(crate) fn object(number: u32, id: &str) -> Vec<u8> {
    let mut key = Vec::with_capacity(id.len() + 24);
    push_object(&mut key, number, id);
    key
}

#[inline]
pub(crate) fn push_object(out: &mut Vec<u8>, number: u32, id: &str) {
    out.push(b'o');
    out.extend_from_slice(&number.to_be_bytes());
    out.extend(id.bytes().map(|byte| byte + 1));
    out.push(0);
}

/// Extends an object's prefix to one of its fields or map entries.
#[inline]
pub(crate) fn push_place(out: &mut Vec<u8>, slot: Slot, key: Option<&Key>) {
    out.extend_from_slice(&(slot as u16).to_be_bytes());
    if let Some(key) = key {
        out.push(1);
        push_key(out, key);
    }
}

fn push_key(out: &mut Vec<u8>, key: &Key) {
    match key {
        Key::Int(n) => out.extend_from_slice(&n.to_be_bytes()),
        Key::Text(text) => out.extend_from_slice(text.as_bytes()),
    }
}

pub(crate) fn place(number: u32, id: &str, slot: Slot, key: Option<&Key>) -> Vec<u8> {
    let mut out = object(number, id);
    push_place(&mut out, slot, key);
    out
}

/// The keys of a span of one map, and the length of what they all start with.
pub(crate) fn entries(number: u32, id: &str, slot: Slot, span: &Span) -> (Bound<Vec<u8>>, Bound<Vec<u8>>, usize) {
    let at = |key: &Key| place(number, id, slot, Some(key));
    let prefix = at(&Key::Text("".into()));
    let high = if span.high == Bound::Unbounded { after_prefix(&prefix) } else { span.high.as_ref().map(at) };
    let length = prefix.len();
    (if span.low == Bound::Unbounded { Bound::Included(prefix) } else { span.low.as_ref().map(at) }, high, length)
}

/// What the index keys of all that is due at one time start with.
pub(crate) fn due_at(at: i64) -> Vec<u8> {
    [DUE, &(at as u64 ^ 1 << 63).to_be_bytes()].concat()
}

/// The index key of a timer. `object` is its object's prefix.
pub(crate) fn due(at: i64, object: &[u8], name: &Key) -> Vec<u8> {
    let mut out = [&due_at(at), object].concat();
    push_place(&mut out, TIMERS, Some(name));
    out
}

/// Splits an index key into its time and its timer's key.
pub(crate) fn parse_due(key: &[u8]) -> Option<(i64, ObjectKey<'_>)> {
    let (at, rest) = key.strip_prefix(DUE)?.split_first_chunk()?;
    Some(((u64::from_be_bytes(*at) ^ 1 << 63) as i64, ObjectKey::parse(rest)?))
}

/// When the timer with this stored value is due.
pub(crate) fn due_time(timer: &Value) -> i64 {
    timer.with_bytes(|bytes| bytes.first_chunk().map_or(0, |at| i64::from_le_bytes(*at)))
}

/// The first key after all that start with `prefix`.
pub(crate) fn after_prefix(prefix: &[u8]) -> Bound<Vec<u8>> {
    let Some(last) = prefix.iter().rposition(|&byte| byte != u8::MAX) else { return Bound::Unbounded };
    Bound::Excluded([&prefix[..last], &[prefix[last] + 1]].concat())
}

pub(crate) fn borrowed(bound: &Bound<Vec<u8>>) -> Bound<&[u8]> {
    bound.as_ref().map(Vec::as_slice)
}

/// A key that starts with `o`, taken apart.
#[derive(Debug, PartialEq, Eq)]
pub(crate) struct ObjectKey<'a> {
    pub number: u32,
    pub id: String,
    /// `None` for the prefix of the whole object.
    pub slot: Option<Slot>,
    /// The bytes of a map key; see [`parse_key`].
    pub key: Option<&'a [u8]>,
}

impl ObjectKey<'_> {
    pub fn parse(key: &[u8]) -> Option<ObjectKey<'_>> {
        let (number, rest) = key.strip_prefix(OBJECTS)?.split_first_chunk()?;
        let end = rest.iter().position(|&byte| byte == 0)?;
        let id = String::from_utf8(rest[..end].iter().map(|byte| byte - 1).collect()).ok()?;
        let place = rest[end + 1..].split_first_chunk();
        Some(ObjectKey {
            number: u32::from_be_bytes(*number),
            id,
            slot: place.map(|(slot, _)| u16::from_be_bytes(*slot).into()),
            key: place.and_then(|(_, rest)| rest.get(1..)),
        })
    }
}

/// As [`ObjectKey::parse`], for a key that is known to start with `o`.
pub(crate) fn object_key(key: &[u8]) -> Result<ObjectKey<'_>> {
    ObjectKey::parse(key).ok_or_else(|| damaged("a key of an object is malformed"))
}

/// Reads the stored bytes of a map key of type `ty`.
pub(crate) fn parse_key(ty: ValueType, bytes: &[u8]) -> Result<Key> {
    match ty {
        ValueType::String => str::from_utf8(bytes).map(|text| Key::Text(text.into())).map_err(damaged),
        _ => bytes.try_into().map(|bytes| Key::Int(u64::from_be_bytes(bytes))).map_err(damaged),
    }
}

/// Reads the stored bytes of a value of type `ty`.
pub(crate) fn parse_value(ty: ValueType, bytes: &[u8]) -> Result<Value> {
    Value::from_bytes(ty, bytes).map_err(damaged)
}

pub(crate) fn damaged(cause: impl std::fmt::Display) -> Error {
    ErrorCode::StorageFailed.error(format_args!("stored data is damaged: {cause}"))
}

/// The map key for a string or an integer.
pub(crate) fn key_of(value: &Value) -> Key {
    match value {
        Value::String(text) => Key::Text(text.clone()),
        number => Key::Int((number.as_integer().unwrap_or(0) - least(number.value_type())) as u64),
    }
}

/// The inverse of [`key_of`].
pub(crate) fn value_of(ty: ValueType, key: &Key) -> Value {
    match key {
        Key::Text(text) => Value::String(text.clone()),
        Key::Int(n) => Value::from_integer(ty, i128::from(*n) + least(ty)).unwrap_or(Value::U64(*n)),
    }
}

fn least(ty: ValueType) -> i128 {
    ty.range().map_or(0, |range| *range.start())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn ids_keep_their_order_and_come_back() {
        let ids = ["\0", "\0\0", "a", "a\0", "ab", "b", "ä", "\u{10FFFF}"];
        let keys = ids.map(|id| place(7, id, 300, Some(&Key::Text("".into()))));
        assert!(keys.is_sorted());
        for (id, key) in ids.iter().zip(&keys) {
            let expected = ObjectKey { number: 7, id: (*id).into(), slot: Some(300), key: Some(b"") };
            assert_eq!(ObjectKey::parse(key), Some(expected));
        }
    }

    #[test]
    fn integer_keys_sort_by_value_and_come_back() {
        let values = [i64::MIN, -1, 0, 1, 256, i64::MAX].map(Value::I64);
        assert!(values.iter().map(|value| place(1, "a", 3, Some(&key_of(value)))).is_sorted());
        assert_eq!(values.clone().map(|value| value_of(ValueType::I64, &key_of(&value))), values);
    }
}
