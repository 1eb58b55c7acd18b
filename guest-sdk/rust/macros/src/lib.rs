//! The attributes of the Commutant SDK. Use them through that crate, as `#[commutant::object]` and so on.

mod object;
mod operations;
mod reference;
mod signature;

use proc_macro::TokenStream;

/// Makes a struct's fields the fields of a type.
///
/// A field may have `#[field(default = EXPRESSION, was = "OLD_NAME")]`. With `#[commutant::object(locking = "access")]`
/// a call takes each lock when it first touches the field.
#[proc_macro_attribute]
pub fn object(options: TokenStream, item: TokenStream) -> TokenStream {
    object::expand(options.into(), item.into()).unwrap_or_else(syn::Error::into_compile_error).into()
}

/// Makes each `pub fn` of an `impl` block an operation. Other functions are helpers, or are marked `#[invariant]` or
/// `#[migration]`.
///
/// A module holds one type. A crate with several chooses one for each build, with a `cfg` predicate such as
/// `#[commutant::operations(export_if(feature = "account"))]`. The others can still be called and tested.
#[proc_macro_attribute]
pub fn operations(options: TokenStream, item: TokenStream) -> TokenStream {
    operations::expand(options.into(), item.into()).unwrap_or_else(syn::Error::into_compile_error).into()
}

/// Describes the operations of a type that is written elsewhere, as a trait, so that they can be called with
/// `Name::at("type", id).operation(…)`.
#[proc_macro_attribute]
pub fn interface(options: TokenStream, item: TokenStream) -> TokenStream {
    reference::expand_interface(options.into(), item.into()).unwrap_or_else(syn::Error::into_compile_error).into()
}
