//! What a running call can ask of its transaction.

use crate::model::{Attempt, Halt, Result, Values};
use commutant_analyzer::Value;
use std::ops::Bound;
use std::pin::Pin;

/// A boxed future that borrows a [`World`].
pub(crate) type Suspended<'a, T> = Pin<Box<dyn Future<Output = Attempt<T>> + Send + 'a>>;

/// A slice of a map. The bounds have the map's key type.
#[derive(Debug)]
pub(crate) struct MapRange {
    pub low: Bound<Value>,
    pub high: Bound<Value>,
    pub reverse: bool,
    pub limit: usize,
}

/// A call that a guest makes or schedules. An empty `ty` is the guest's own type.
#[derive(Debug)]
pub(crate) struct Target<'a> {
    pub ty: &'a str,
    pub id: &'a str,
    pub op: &'a str,
    pub args: &'a [Value],
}

/// The outside of the sandbox, as one call sees it.
///
/// Fields are indices into the schema. The sandbox passes only values and keys of the field's declared types, uses the
/// map methods on maps alone, and adds only to integers. The world checks each access against the locks.
pub(crate) trait World: Send {
    /// Never [`Halt::Wait`]s unless the type locks on access. The same holds for `set`.
    fn get(&mut self, field: usize) -> Result<Value, Halt>;
    fn set(&mut self, field: usize, value: &Value) -> Result<(), Halt>;
    fn add(&mut self, field: usize, amount: i64) -> Result<(), Halt>;
    fn map_get(&mut self, field: usize, key: &Value) -> Result<Option<Value>, Halt>;
    /// `None` deletes the key.
    fn map_set(&mut self, field: usize, key: &Value, value: Option<&Value>) -> Result<(), Halt>;
    fn map_add(&mut self, field: usize, key: &Value, amount: i64) -> Result<(), Halt>;
    fn map_len(&mut self, field: usize) -> Result<u64, Halt>;
    fn map_range(&mut self, field: usize, range: &MapRange) -> Result<Vec<(Value, Value)>, Halt>;
    /// Gets what the last [`Halt::Wait`] was about.
    fn wait(&mut self) -> Suspended<'_, ()>;

    /// Calls another object, for a guest that is on a fiber.
    fn call<'a>(&'a mut self, target: Target<'a>) -> Suspended<'a, Values>;
    /// The same for a guest that runs in place. The callee runs on the same stack.
    fn call_in_place(&mut self, target: Target<'_>) -> Result<Values, Halt>;
    /// Sets this object's timer `name`, or with `None` cancels it.
    fn set_timer(&mut self, name: &str, when: Option<(i64, Target<'_>)>) -> Result<(), Halt>;
    /// In a migration, the old version's field as a packed list.
    fn old(&mut self, name: &str) -> Result<Option<Vec<u8>>, Halt>;
    /// Runs the host function at this index of `Schema::host_functions`.
    fn host(&mut self, function: usize, args: &[Value]) -> Result<Values, Halt>;

    fn id(&self) -> &str;
    fn caller(&self) -> Result<&str>;
    /// When the transaction began, in microseconds since 1970. An invariant gets an error, and WASI then shows it a
    /// fixed clock.
    fn now(&mut self) -> Result<i64>;
    /// The time of the running call, which stays the same throughout it.
    fn call_time(&mut self) -> Result<i64>;
    /// An invariant gets an error, and WASI then gives it fixed bytes.
    fn random(&mut self, bytes: &mut [u8]) -> Result<()>;
    fn log(&mut self, line: &str);
    /// Asked about once a millisecond while guest code runs. It fails when the call is out of time, and says
    /// [`Halt::Wait`] when the call should let others run.
    fn tick(&mut self) -> Result<(), Halt>;
}
