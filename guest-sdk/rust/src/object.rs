//! What the macros implement for a type.

use crate::call::{Callable, Later, Now};
use crate::error::reject_with;

/// A struct marked [`object`](crate::object).
#[diagnostic::on_unimplemented(message = "`{Self}` has no fields", note = "mark the struct `#[commutant::object]`")]
pub trait Fields {
    /// The fields' manifest records, in pieces.
    const RECORDS: &[&[&str]];
    /// The new and the old name of each renamed field.
    const RENAMES: &[(&str, &str)];

    fn handles() -> Self;
    fn set_defaults(&mut self);
}

/// What every type can do besides its own operations.
pub trait Object: Fields + Callable {
    /// Another object of this type.
    #[inline]
    fn peer<'a>(&self, id: &'a str) -> Self::Ref<'a, Now> {
        Self::at("", id)
    }

    /// Sets a timer that calls this object at the time `at`, in microseconds since 1970:
    /// `self.schedule("interest", at).deposit(5)`. It replaces a timer of the same name.
    fn schedule<'a>(&self, timer: &'a str, at: i64) -> Self::Ref<'a, Later<'a>> {
        Self::refer("", None, Later { timer, at })
    }
}

impl<T: Fields + Callable> Object for T {}

/// What an invariant can return.
#[diagnostic::on_unimplemented(message = "an invariant returns `bool` or `Result<()>`, not `{Self}`")]
pub trait Verdict {
    fn holds(self) -> bool;
}

impl Verdict for bool {
    #[inline]
    fn holds(self) -> bool {
        self
    }
}

impl<E: std::fmt::Display> Verdict for Result<(), E> {
    #[inline]
    fn holds(self) -> bool {
        self.unwrap_or_else(|error| reject_with(error));
        true
    }
}
