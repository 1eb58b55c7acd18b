//! A timer, as a listing shows it and as it is stored.

use super::{Caller, Result, layout};
use commutant_analyzer::Value;
use serde::{Deserialize, Serialize};

/// A call that an object has scheduled.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Timer {
    /// The type of the object that set it.
    #[serde(rename = "type")]
    pub ty: String,
    /// That object's id.
    pub id: String,
    /// The timer's name there.
    pub name: String,
    /// When it is due, in microseconds since 1970.
    pub at: i64,
    /// What it calls.
    pub call: TimerCall,
    /// How often it has failed.
    pub attempts: u32,
    /// Why it last failed.
    pub error: Option<String>,
    /// What it is waiting for, if it is due and cannot go on yet.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub waiting: Option<String>,
}

/// What a [`Timer`] calls.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct TimerCall {
    /// The type.
    #[serde(rename = "type")]
    pub ty: String,
    /// The object's id.
    pub id: String,
    /// The operation.
    pub op: String,
    /// The arguments.
    pub args: Vec<Value>,
}

/// A stored timer: its time, then the rest as a packed list. This is part of the stored format.
pub(crate) struct StoredTimer {
    pub at: i64,
    pub attempts: u32,
    /// Why the last attempt failed.
    pub error: String,
    pub setter: Setter,
    pub call: TimerCall,
}

impl StoredTimer {
    pub fn encode(&self) -> Result<Value> {
        let setter = serde_json::to_string(&self.setter).map_err(layout::damaged)?;
        let TimerCall { ty, id, op, args } = &self.call;
        let mut bytes = self.at.to_le_bytes().to_vec();
        Value::U32(self.attempts).pack(&mut bytes);
        [&self.error, &setter, ty, id, op].into_iter().for_each(|text| Value::from(text.as_str()).pack(&mut bytes));
        args.iter().for_each(|arg| arg.pack(&mut bytes));
        Ok(bytes.into())
    }

    pub fn decode(bytes: &[u8]) -> Result<StoredTimer> {
        let (at, mut list) = bytes.split_first_chunk().ok_or_else(|| layout::damaged("a timer is too short"))?;
        let mut next = || Value::unpack(&mut list).map_err(layout::damaged);
        let attempts = next()?.to_bits() as u32;
        let mut text = || next().map(|value| value.as_str().unwrap_or_default().to_owned());
        let (error, setter) = (text()?, serde_json::from_str(&text()?).map_err(layout::damaged)?);
        let mut call = TimerCall { ty: text()?, id: text()?, op: text()?, args: Vec::new() };
        while !list.is_empty() {
            call.args.push(Value::unpack(&mut list).map_err(layout::damaged)?);
        }
        Ok(StoredTimer { at: i64::from_le_bytes(*at), attempts, error, setter, call })
    }
}

/// Who set a timer. Its JSON is part of the stored format.
#[derive(Serialize, Deserialize)]
#[serde(untagged)]
pub(crate) enum Setter {
    Token(String),
    /// Someone whose rights cannot be revoked. `None` has all.
    Fixed(Option<Caller>),
}

impl Setter {
    pub fn of(caller: Option<&Caller>) -> Setter {
        match caller {
            Some(caller) if caller.revocable => Setter::Token(caller.name.clone()),
            fixed => Setter::Fixed(fixed.cloned()),
        }
    }
}
