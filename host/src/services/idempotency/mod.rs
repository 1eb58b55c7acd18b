//! Making a request take effect once.
//!
//! The reply is written in the request's own transaction, under the key, so the two are durable together. A duplicate
//! that arrives meanwhile waits for the key's lock. The reply is kept as due work of a hidden object, one for each
//! caller's name, and all that the work does is to remove it.
//!
//! A name can come back with other rights. It then gets the reply only if it may make every call that led to it.

mod receipt;

use crate::due::{DueName, Kind, Performing};
use crate::model::layout::{self, TIMER_MAP};
use crate::model::{Attempt, Call, Caller, Error, ErrorCode, Key, Replies, Result, limits};
use crate::objects::labels;
use crate::system::now;
use crate::txn::requests::AllCalls;
use crate::txn::{Context, Place, Txn, Work};
use commutant_analyzer::{Value, Vector};
use receipt::{Receipt, fingerprint, rights_digest};
use std::time::Duration;

/// Calls under an idempotency key.
pub(crate) struct Once {
    key: Key,
    calls: AllCalls,
    /// How long the reply is kept.
    life: Duration,
}

impl Once {
    pub fn new(key: &str, calls: &[Call<'_>], life: Duration) -> Result<Once> {
        if key.is_empty() || key.len() > limits::IDEMPOTENCY_KEY_BYTES {
            let (most, found) = (limits::IDEMPOTENCY_KEY_BYTES, key.len());
            let refusal = format_args!("an idempotency key has 1 to {most} bytes, not {found}");
            return Err(ErrorCode::InvalidRequest.error(refusal));
        }
        Ok(Once { key: Key::Text(key.into()), calls: AllCalls::new(calls), life })
    }

    async fn replay(&self, cx: Context<'_>, receipt: Receipt) -> Result<Replies> {
        if receipt.request != fingerprint(&self.calls.0) {
            let key = layout::value_of(TIMER_MAP.key, &self.key);
            let refusal = format_args!("idempotency key {key} was used for another request");
            return Err(ErrorCode::InvalidRequest.error(refusal));
        }
        if let Some(caller) = cx.caller.filter(|caller| receipt.rights != Some(rights_digest(caller))) {
            for Call { ty, id, op, .. } in &self.calls.0 {
                check_call(cx, caller, [ty, id, op]).await?;
            }
            for [ty, id, op] in &receipt.nested {
                check_call(cx, caller, [ty, id, op]).await?;
            }
        }
        Ok(receipt.replies)
    }
}

impl Work for Once {
    type Output = Replies;

    async fn run(&self, txn: &mut Txn, cx: Context<'_>) -> Attempt<Replies> {
        let (place, now) = (Place::Entry(TIMER_MAP, &self.key), txn.now());
        let object = txn.join(cx.space, &cx.space.replies, None, cx.caller.map_or("", |caller| &caller.name));
        let mut access = txn.admit(cx, object, labels::REQUEST, Vector::default(), true).await?;
        let kept = access.until(|access| access.read_for_update(place)).await?;
        access.finish();
        if let Some(Value::Bytes(bytes)) = kept.filter(|kept| layout::due_time(kept) > now) {
            return Ok(self.replay(cx, Receipt::decode(&bytes)?).await?);
        }

        if cx.caller.is_some() {
            txn.note_nested_calls();
        }
        let replies = txn.call_all(cx, &self.calls.0).await?;
        txn.leave_snapshot(cx)?;
        let receipt = Receipt {
            expiry: now.saturating_add(self.life.as_micros().try_into().unwrap_or(i64::MAX)),
            request: fingerprint(&self.calls.0),
            rights: cx.caller.map(rights_digest),
            nested: txn.take_nested_calls().collect(),
            replies,
        };
        let entry = receipt.encode()?;
        let mut access = txn.admit(cx, object, labels::REQUEST, Vector::default(), true).await?;
        access.until(|access| access.write(place, Some(&entry))).await?;
        access.finish();
        Ok(receipt.replies)
    }
}

/// Checks that `caller` could make a call now, or could if its operation were still there.
async fn check_call(cx: Context<'_>, caller: &Caller, [ty, id, op]: [&str; 3]) -> Result<()> {
    if op == "_timers" {
        return caller.check_any_timers(ty, id);
    }
    match cx.resolve_for_reading(ty, id, op).await {
        Err(error) if error.code() == ErrorCode::NotFound => caller.check_unknown_call(ty, id, op),
        resolved => resolved.map(drop),
    }
}

/// The end of a key's life.
pub(crate) struct Expiry;

impl Kind for Expiry {
    fn owns(&self, name: &DueName) -> bool {
        name.number == layout::REPLIES
    }

    fn perform<'a>(&'a self, _: &'a mut Txn, _: Context<'a>, _: &'a [u8]) -> Performing<'a> {
        Box::pin(async { Ok(()) })
    }

    /// The key lives a second longer.
    fn put_off(&self, entry: &[u8], _: &Error) -> Result<Value> {
        Receipt { expiry: now() + 1_000_000, ..Receipt::decode(entry)? }.encode()
    }
}
