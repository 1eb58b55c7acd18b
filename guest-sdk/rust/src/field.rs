//! Fields that hold one value.

use crate::backend::{self, Slot};
use crate::value::{Integer, Like, Type, Value};
use std::marker::PhantomData;

/// What a field declared as `T` becomes. `S` tells it from every other field.
pub struct Field<T, S>(PhantomData<(T, S)>);

impl<T: Value, S: Slot<Carrier = T::Carrier>> Field<T, S> {
    /// Reads the field.
    #[inline]
    pub fn get(&self) -> T {
        backend::get::<T, S>()
    }

    /// Writes the field.
    #[inline]
    pub fn set(&mut self, value: impl Like<T>) {
        value.with_bytes(backend::set::<S>);
    }

    /// Writes the field and returns what it held.
    #[inline]
    pub fn replace(&mut self, value: impl Like<T>) -> T {
        let old = self.get();
        self.set(value);
        old
    }

    /// Reads the field, lets `change` change the value, writes it back and returns it.
    #[inline]
    pub fn update(&mut self, change: impl FnOnce(&mut T)) -> T {
        let mut value = self.get();
        change(&mut value);
        self.set(&value);
        value
    }

    /// Adds a signed amount without reading the field, so that it commutes with other adds.
    /// A sum that does not fit rejects the call.
    #[inline]
    pub fn add(&mut self, amount: T::Amount)
    where
        T: Integer,
    {
        backend::add::<T, S>(amount);
    }
}

/// What a field can be declared as.
#[diagnostic::on_unimplemented(
    message = "a field cannot be `{Self}`",
    note = "use bool, i32, u32, i64, u64, f32, f64, String, Vec<u8> or `Map<K, V>`, or wrap a serde type as `Json<T>`"
)]
pub trait FieldType {
    /// What the field holds, or its entries do.
    type Value: Value;
    /// What stands in the struct.
    type Handle<S>;
    /// The type of the keys, if it is a map.
    const KEY: Option<Type>;

    fn handle<S>() -> Self::Handle<S>;
}

/// The Wasm value of a field that is declared as `T`.
pub type CarrierOf<T> = <<T as FieldType>::Value as Value>::Carrier;

#[diagnostic::do_not_recommend]
impl<T: Value> FieldType for T {
    type Value = T;
    type Handle<S> = Field<T, S>;
    const KEY: Option<Type> = None;

    #[inline]
    fn handle<S>() -> Field<T, S> {
        Field(PhantomData)
    }
}

/// Gives a field that names no default the default of its Rust type.
#[diagnostic::on_unimplemented(
    message = "this field has no default",
    note = "derive `Default` for the type in `Json<…>`, or add `#[field(default = …)]`"
)]
pub trait Start {
    fn start(&mut self) {}
}

#[diagnostic::do_not_recommend]
impl<T: Value + Default, S: Slot<Carrier = T::Carrier>> Start for Field<T, S> {
    fn start(&mut self) {
        self.set(T::default());
    }
}
