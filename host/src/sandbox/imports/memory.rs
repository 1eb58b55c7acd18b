//! Memory 0 as imports see it: bounded by the size that the guest sees, with writes marked for the reset.

use crate::model::{ErrorCode, Result, limits};
use crate::sandbox::{fault, initial};
use commutant_analyzer::rewrite::Layout;
use commutant_analyzer::{Value, ValueType};
use std::ops::Range;

pub(super) struct Memory<'a> {
    bytes: &'a mut [u8],
    marks: &'a mut [u8],
}

impl<'a> Memory<'a> {
    #[inline]
    pub fn new(mut bytes: &'a mut [u8], shadow: &'a mut [u8], layout: &Layout) -> Memory<'a> {
        if let (true, Some(size)) = (layout.virtual_size, shadow[Layout::size_of(0)..].first_chunk()) {
            bytes = &mut bytes[..u64::from_le_bytes(*size) as usize];
        }
        Memory { bytes, marks: &mut shadow[layout.marks.first().copied().unwrap_or(0)..] }
    }

    #[inline]
    fn range(&self, pointer: u32, length: usize) -> Result<Range<usize>> {
        let (start, size) = (pointer as usize, self.bytes.len());
        if start + length > size {
            return Err(fault::trap(format_args!(
                "an import was given {length} bytes at address {start}, outside the {size} bytes of memory"
            )));
        }
        Ok(start..start + length)
    }

    #[inline]
    pub fn read(&self, (pointer, length): (u32, u32)) -> Result<&[u8]> {
        Ok(&self.bytes[self.range(pointer, length as usize)?])
    }

    pub fn array<const N: usize>(&self, pointer: u32) -> Result<[u8; N]> {
        let mut array = [0; N];
        array.copy_from_slice(self.read((pointer, N as u32))?);
        Ok(array)
    }

    /// Reads a value, whose size is checked before anything is copied.
    #[inline]
    pub fn value(&self, what: &str, ty: ValueType, span: (u32, u32), limit: usize) -> Result<Value> {
        let bytes = self.read(span)?;
        check_size(what, bytes.len(), limit)?;
        Value::from_bytes(ty, bytes).map_err(|error| fault::trap(format_args!("{what} is invalid: {error}")))
    }

    /// Reads a name. The longest is a timer's, which is a key in its object's map of timers.
    pub fn text(&self, what: &str, span: (u32, u32)) -> Result<&str> {
        let bytes = self.read(span)?;
        check_size(what, bytes.len(), limits::MAP_KEY_BYTES)?;
        str::from_utf8(bytes).map_err(|error| fault::trap(format_args!("{what} is not UTF-8: {error}")))
    }

    /// Reads a packed list.
    pub fn list(&self, span: (u32, u32)) -> Result<Vec<Value>> {
        let invalid = |error| fault::trap(format_args!("a packed list is invalid: {error}"));
        let (mut list, mut values) = (self.read(span)?, Vec::with_capacity(8));
        check_size("a packed list", list.len(), limits::PACKED_LIST_BYTES)?;
        while !list.is_empty() {
            let (ty, bytes) = Value::unpack_bytes(&mut list).map_err(invalid)?;
            check_size("an argument", bytes.len(), limits::VALUE_BYTES)?;
            values.push(Value::from_bytes(ty, bytes).map_err(invalid)?);
            if values.len() > limits::PACKED_LIST_VALUES {
                let limit = limits::PACKED_LIST_VALUES;
                return Err(ErrorCode::LimitExceeded.error(format_args!("a packed list has more than {limit} values")));
            }
        }
        Ok(values)
    }

    #[inline]
    pub fn writable(&mut self, pointer: u32, length: usize) -> Result<&mut [u8]> {
        let range = self.range(pointer, length)?;
        if !range.is_empty() {
            initial::mark(self.marks, &range);
        }
        Ok(&mut self.bytes[range])
    }

    #[inline]
    pub fn write(&mut self, pointer: u32, bytes: &[u8]) -> Result<()> {
        self.writable(pointer, bytes.len())?.copy_from_slice(bytes);
        Ok(())
    }

    /// Room for random bytes.
    pub fn for_random(&mut self, (pointer, length): (u32, u32)) -> Result<&mut [u8]> {
        self.range(pointer, length as usize)?;
        check_size("a request for random bytes", length as usize, limits::VALUE_BYTES)?;
        self.writable(pointer, length as usize)
    }
}

#[inline]
pub(super) fn check_size(what: &str, bytes: usize, limit: usize) -> Result<()> {
    if bytes > limit {
        return Err(ErrorCode::LimitExceeded.error(format_args!("{what} has {bytes} bytes, and the limit is {limit}")));
    }
    Ok(())
}
