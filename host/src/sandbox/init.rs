//! The world of initialisation: plain fields, a fixed stream of random bytes, and no object.

use super::{MapRange, Suspended, Target, World, fault};
use crate::model::{Error, ErrorCode, Result, limits};
use crate::model::{Halt, Values};
use crate::system::running_time;
use commutant_analyzer::{Field, Value};
use std::time::Duration;

pub(super) struct Initialisation<'a> {
    fields: &'a [Field],
    /// Each field's value, and in the end its default.
    pub values: Vec<Value>,
    /// The bytes in the values that were set.
    bytes: usize,
    random: u64,
    /// The running time at its first tick.
    started: Option<Duration>,
    timeout: Duration,
    /// Whether its output goes to the log, as it does the first time.
    logs: bool,
}

impl<'a> Initialisation<'a> {
    pub fn new(fields: &'a [Field], timeout: Duration, logs: bool) -> Initialisation<'a> {
        let values: Vec<_> = fields.iter().map(|field| field.default.clone()).collect();
        let bytes = values.iter().map(Value::byte_len).sum();
        Initialisation { fields, values, bytes, random: 0, started: None, timeout, logs }
    }
}

/// Fills `bytes` from the SplitMix64 generator.
pub(super) fn fixed_random(state: &mut u64, bytes: &mut [u8]) {
    for chunk in bytes.chunks_mut(8) {
        *state = state.wrapping_add(0x9e37_79b9_7f4a_7c15);
        let mixed = (*state ^ *state >> 30).wrapping_mul(0xbf58_476d_1ce4_e5b9);
        let mixed = (mixed ^ mixed >> 27).wrapping_mul(0x94d0_49bb_1331_11eb);
        chunk.copy_from_slice(&(mixed ^ mixed >> 31).to_le_bytes()[..chunk.len()]);
    }
}

pub(super) fn no_object(what: &str) -> Error {
    fault::trap(format_args!("{what} needs an object, and initialisation has none"))
}

impl World for Initialisation<'_> {
    fn get(&mut self, field: usize) -> Result<Value, Halt> {
        Ok(self.values[field].clone())
    }

    fn set(&mut self, field: usize, value: &Value) -> Result<(), Halt> {
        self.bytes = self.bytes - self.values[field].byte_len() + value.byte_len();
        self.values[field] = value.clone();
        if self.bytes > limits::TRANSACTION_BYTES {
            let limit = limits::TRANSACTION_BYTES >> 20;
            return Err(ErrorCode::LimitExceeded.error(format_args!("the defaults are past {limit} MiB")).into());
        }
        Ok(())
    }

    fn add(&mut self, field: usize, amount: i64) -> Result<(), Halt> {
        let Field { name, ty, .. } = &self.fields[field];
        let sum = self.values[field].as_integer().and_then(|n| Value::from_integer(*ty, n + i128::from(amount)));
        self.values[field] = sum.ok_or_else(|| fault::trap(format_args!("adding {amount} overflows `{name}`")))?;
        Ok(())
    }

    fn map_get(&mut self, _: usize, _: &Value) -> Result<Option<Value>, Halt> {
        Err(no_object("a map").into())
    }

    fn map_set(&mut self, _: usize, _: &Value, _: Option<&Value>) -> Result<(), Halt> {
        Err(no_object("a map").into())
    }

    fn map_add(&mut self, _: usize, _: &Value, _: i64) -> Result<(), Halt> {
        Err(no_object("a map").into())
    }

    fn map_len(&mut self, _: usize) -> Result<u64, Halt> {
        Err(no_object("a map").into())
    }

    fn map_range(&mut self, _: usize, _: &MapRange) -> Result<Vec<(Value, Value)>, Halt> {
        Err(no_object("a map").into())
    }

    fn wait(&mut self) -> Suspended<'_, ()> {
        Box::pin(async { Ok(()) })
    }

    fn call<'a>(&'a mut self, _: Target<'a>) -> Suspended<'a, Values> {
        Box::pin(async { Err(no_object("`call`").into()) })
    }

    fn call_in_place(&mut self, _: Target<'_>) -> Result<Values, Halt> {
        Err(no_object("`call`").into())
    }

    fn set_timer(&mut self, _: &str, _: Option<(i64, Target<'_>)>) -> Result<(), Halt> {
        Err(no_object("a timer").into())
    }

    fn old(&mut self, _: &str) -> Result<Option<Vec<u8>>, Halt> {
        Err(no_object("`old`").into())
    }

    fn host(&mut self, _: usize, _: &[Value]) -> Result<Values, Halt> {
        Err(no_object("a host function").into())
    }

    /// Never asked: the import traps first.
    fn id(&self) -> &str {
        ""
    }

    fn caller(&self) -> Result<&str> {
        Err(no_object("`caller`"))
    }

    fn now(&mut self) -> Result<i64> {
        Err(no_object("`now`"))
    }

    fn call_time(&mut self) -> Result<i64> {
        Err(no_object("`call_time`"))
    }

    fn random(&mut self, bytes: &mut [u8]) -> Result<()> {
        fixed_random(&mut self.random, bytes);
        Ok(())
    }

    fn log(&mut self, line: &str) {
        if self.logs {
            tracing::info!(target: "guest", "initialisation: {}", line.escape_debug());
        }
    }

    fn tick(&mut self) -> Result<(), Halt> {
        let (now, most) = (running_time(), self.timeout);
        match self.started.replace(self.started.unwrap_or(now)) {
            Some(started) if now.saturating_sub(started) > most => {
                Err(ErrorCode::LimitExceeded.error(format_args!("it ran past the time limit of {most:?}")).into())
            }
            Some(_) => Err(Halt::Wait),
            None => Ok(()),
        }
    }
}
