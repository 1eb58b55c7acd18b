//! The Rust types that can be fields, parameters and results, and their bytes.

use crate::backend::Carrier;
use crate::packed::Items;
use crate::{Error, Result};

/// A type of the ABI. Its number is its tag in a packed list.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Type {
    Bool,
    I32,
    U32,
    I64,
    U64,
    F32,
    F64,
    String,
    Bytes,
    Json,
}

impl Type {
    pub(crate) fn from_tag(tag: u8) -> Type {
        use Type::*;
        [Bool, I32, U32, I64, U64, F32, F64, String, Bytes, Json][usize::from(tag)]
    }

    pub const fn name(self) -> &'static str {
        ["bool", "i32", "u32", "i64", "u64", "f32", "f64", "string", "bytes", "json"][self as usize]
    }

    /// The size of a value, where all have the same.
    #[inline]
    pub(crate) const fn size(self) -> Option<usize> {
        match self {
            Type::Bool => Some(1),
            Type::I32 | Type::U32 | Type::F32 => Some(4),
            Type::I64 | Type::U64 | Type::F64 => Some(8),
            Type::String | Type::Bytes | Type::Json => None,
        }
    }

    /// The number in `bytes`, if this is an integer type.
    pub(crate) fn integer(self, bytes: &[u8]) -> Option<i128> {
        match self {
            Type::I32 => i32::decode(bytes).ok().map(i128::from),
            Type::U32 => u32::decode(bytes).ok().map(i128::from),
            Type::I64 => i64::decode(bytes).ok().map(i128::from),
            Type::U64 => u64::decode(bytes).ok().map(i128::from),
            _ => None,
        }
    }
}

/// What stands for a string, bytes or JSON among Wasm values: its length.
#[derive(Clone, Copy)]
#[repr(transparent)]
pub struct Length(pub usize);

/// What a field can hold: `bool`, `i32`, `u32`, `i64`, `u64`, `f32`, `f64`, `String`, `Vec<u8>` or `Json<T>`.
#[diagnostic::on_unimplemented(
    message = "Commutant cannot store or pass `{Self}`",
    note = "use bool, i32, u32, i64, u64, f32, f64, String or Vec<u8>, or wrap a serde type as `Json<{Self}>`"
)]
pub trait Value: Like<Self> + Sized {
    #[doc(hidden)]
    const TYPE: Type;
    #[doc(hidden)]
    type Carrier: Carrier;

    #[doc(hidden)]
    fn decode(bytes: &[u8]) -> Result<Self>;

    /// Takes a value of another type, if nothing is lost.
    #[doc(hidden)]
    fn convert(_from: Type, _bytes: &[u8]) -> Option<Self> {
        None
    }
}

/// What can be written where a `T` is kept: a `T`, a reference to one, or a borrowed form such as `&str`.
#[diagnostic::on_unimplemented(message = "expected `{T}`, found `{Self}`")]
pub trait Like<T> {
    #[doc(hidden)]
    fn with_bytes<R>(&self, use_them: impl FnOnce(&[u8]) -> R) -> R;
}

impl<T, L: Like<T> + ?Sized> Like<T> for &L {
    #[inline]
    fn with_bytes<R>(&self, use_them: impl FnOnce(&[u8]) -> R) -> R {
        L::with_bytes(self, use_them)
    }
}

/// What a parameter can be: a [`Value`], `&str` or `&[u8]`.
#[diagnostic::on_unimplemented(
    message = "`{Self}` cannot be a parameter or a result",
    note = "use bool, i32, u32, i64, u64, f32, f64, String, &str, Vec<u8> or &[u8], or wrap a serde type as `Json<T>`"
)]
pub trait Param: Like<Self::Value> {
    /// The owned form.
    type Value: Value;
}

#[diagnostic::do_not_recommend]
impl<T: Value> Param for T {
    type Value = T;
}

impl Param for &str {
    type Value = String;
}

impl Param for &[u8] {
    type Value = Vec<u8>;
}

/// What a call can give back: a [`Value`] or `()`.
pub trait Answer: Sized {
    #[doc(hidden)]
    const RESULT: Option<Type>;
    #[doc(hidden)]
    fn unpack(list: &[u8]) -> Self;
}

impl Answer for () {
    const RESULT: Option<Type> = None;
    fn unpack(_: &[u8]) {}
}

impl<T: Value> Answer for T {
    const RESULT: Option<Type> = Some(T::TYPE);
    #[inline]
    fn unpack(list: &[u8]) -> T {
        Items(list).expect()
    }
}

/// What can key a map: an integer or `String`.
#[diagnostic::on_unimplemented(message = "`{Self}` cannot key a map", note = "use i32, u32, i64, u64 or String")]
pub trait Key: Value {}

impl Key for String {}

/// What can be added to without being read.
#[diagnostic::on_unimplemented(message = "only integers can be added to, and this is `{Self}`")]
pub trait Integer: Value {
    /// The signed type of the same size.
    type Amount: Value<Carrier = Self::Carrier> + Into<i64>;
}

fn text(bytes: &[u8]) -> Result<&str> {
    str::from_utf8(bytes).map_err(|_| Error::new("invalid UTF-8"))
}

macro_rules! number {
    ($rust:ty, $ty:ident, $carrier:ty, $from_integer:expr) => {
        impl Value for $rust {
            const TYPE: Type = Type::$ty;
            type Carrier = $carrier;

            #[inline]
            fn decode(bytes: &[u8]) -> Result<Self> {
                bytes.try_into().map(Self::from_le_bytes).map_err(|_| Error::new("a number of the wrong size"))
            }

            fn convert(from: Type, bytes: &[u8]) -> Option<Self> {
                match from {
                    Type::Json => $from_integer(text(bytes).ok()?.parse().ok()?),
                    _ => $from_integer(from.integer(bytes)?),
                }
            }
        }

        impl Like<$rust> for $rust {
            #[inline]
            fn with_bytes<R>(&self, use_them: impl FnOnce(&[u8]) -> R) -> R {
                use_them(&self.to_le_bytes())
            }
        }
    };
}

macro_rules! integer {
    ($rust:ty, $ty:ident, $signed:ty) => {
        number!($rust, $ty, $signed, |n: i128| Self::try_from(n).ok());
        impl Key for $rust {}
        impl Integer for $rust {
            type Amount = $signed;
        }
    };
}

integer!(i32, I32, i32);
integer!(u32, U32, i32);
integer!(i64, I64, i64);
integer!(u64, U64, i64);
number!(f32, F32, f32, |n: i128| Some(n as f32).filter(|&x| x as i128 == n));
number!(f64, F64, f64, |n: i128| Some(n as f64).filter(|&x| x as i128 == n));

impl Value for bool {
    const TYPE: Type = Type::Bool;
    type Carrier = i32;

    #[inline]
    fn decode(bytes: &[u8]) -> Result<bool> {
        Ok(bytes.iter().any(|&byte| byte != 0))
    }
}

impl Like<bool> for bool {
    #[inline]
    fn with_bytes<R>(&self, use_them: impl FnOnce(&[u8]) -> R) -> R {
        use_them(&[u8::from(*self)])
    }
}

impl Value for String {
    const TYPE: Type = Type::String;
    type Carrier = Length;

    fn decode(bytes: &[u8]) -> Result<String> {
        text(bytes).map(String::from)
    }
}

impl Value for Vec<u8> {
    const TYPE: Type = Type::Bytes;
    type Carrier = Length;

    fn decode(bytes: &[u8]) -> Result<Vec<u8>> {
        Ok(bytes.to_vec())
    }
}

macro_rules! like_bytes {
    ($([$($generics:tt)*] $from:ty => $to:ty;)*) => {$(
        impl<$($generics)*> Like<$to> for $from {
            #[inline]
            fn with_bytes<R>(&self, use_them: impl FnOnce(&[u8]) -> R) -> R {
                use_them(self.as_ref())
            }
        }
    )*};
}

like_bytes! {
    [] String => String;
    [] str => String;
    [] Vec<u8> => Vec<u8>;
    [] [u8] => Vec<u8>;
    [const N: usize] [u8; N] => Vec<u8>;
}

/// Decodes what the host has stored, which fails only if a `Json<T>` no longer fits its `T`.
#[inline]
pub(crate) fn stored<T: Value>(field: &str, bytes: &[u8]) -> T {
    T::decode(bytes).unwrap_or_else(|error| panic!("field `{field}`: {error}"))
}
