//! Packed lists, which carry the arguments and results of calls and the entries of a range.
//!
//! The list `7_i32, "hi"` is `01 07000000 07 02000000 6869`: a tag, a length where sizes vary, and the bytes.

use crate::value::{Param, Type, Value};

/// Bytes that stay on the stack while they are few, so that most calls allocate nothing.
pub type Buffer = smallvec::SmallVec<[u8; 256]>;

/// Appends `value` to `list`.
#[inline]
pub fn pack<P: Param>(list: &mut Buffer, value: &P) {
    value.with_bytes(|bytes| pack_bytes(list, P::Value::TYPE, bytes));
}

#[inline]
pub(crate) fn pack_bytes(list: &mut Buffer, ty: Type, bytes: &[u8]) {
    list.push(ty as u8);
    if ty.size().is_none() {
        list.extend_from_slice(&(bytes.len() as u32).to_le_bytes());
    }
    list.extend_from_slice(bytes);
}

/// The values left in a list that the host made.
#[derive(Clone)]
pub struct Items<'a>(pub &'a [u8]);

impl<'a> Iterator for Items<'a> {
    type Item = (Type, &'a [u8]);

    #[inline]
    fn next(&mut self) -> Option<Self::Item> {
        let ty = Type::from_tag(*self.0.split_off_first()?);
        let size = match ty.size() {
            Some(size) => size,
            None => u32::decode(self.0.split_off(..4)?).ok()? as usize,
        };
        Some((ty, self.0.split_off(..size)?))
    }
}

impl Items<'_> {
    /// The next value. Panics unless it can be a `T`.
    #[inline]
    pub fn expect<T: Value>(&mut self) -> T {
        let wanted = T::TYPE.name();
        match self.next() {
            Some((ty, bytes)) if ty == T::TYPE => T::decode(bytes).unwrap_or_else(|error| panic!("{error}")),
            Some((ty, bytes)) => {
                T::convert(ty, bytes).unwrap_or_else(|| panic!("expected {wanted}, and got {}", ty.name()))
            }
            None => panic!("expected {wanted}, and got nothing"),
        }
    }
}
