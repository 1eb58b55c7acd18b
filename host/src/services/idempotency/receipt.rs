//! What is kept under an idempotency key. This is part of the stored format.
//!
//! It is the expiry (8 bytes, little-endian), the request's fingerprint (32 bytes), and a packed list. The list may
//! start with the digest of the caller's rights as `bytes`, and the nested calls as `json`. Then comes, for each reply,
//! the number of its values as `u32`, those values, and its dynamic vector or `null`.

use crate::model::{Call, Caller, Replies, Reply, Result, Values, layout};
use crate::txn::CallName;
use commutant_analyzer::Value;
use sha2::{Digest, Sha256};

type Hash = [u8; 32];

pub(super) struct Receipt {
    pub expiry: i64,
    pub request: Hash,
    /// `None` if the request had no caller, or was stored by release 0.1.0. Its nested calls are then unknown.
    pub rights: Option<Hash>,
    pub nested: Vec<CallName>,
    pub replies: Replies,
}

pub(super) fn fingerprint(calls: &[Call<'_>]) -> Hash {
    let mut list = Vec::new();
    for call in calls {
        [&call.ty, &call.id, &call.op].into_iter().for_each(|text| Value::from(&**text).pack(&mut list));
        Value::Json(call.args.canonical().into()).pack(&mut list);
    }
    Sha256::digest(list).into()
}

pub(super) fn rights_digest(caller: &Caller) -> Hash {
    Sha256::digest(serde_json::to_vec(&caller.scopes).expect("scopes have text for keys")).into()
}

impl Receipt {
    pub fn encode(&self) -> Result<Value> {
        let mut list = [self.expiry.to_le_bytes().as_slice(), &self.request].concat();
        if let Some(rights) = self.rights {
            Value::from(rights.to_vec()).pack(&mut list);
            Value::Json(serde_json::to_string(&self.nested).map_err(layout::damaged)?.into()).pack(&mut list);
        }
        for reply in &self.replies {
            Value::U32(reply.values().len() as u32).pack(&mut list);
            reply.values().iter().for_each(|value| value.pack(&mut list));
            Value::Json(serde_json::to_string(&reply.access()).map_err(layout::damaged)?.into()).pack(&mut list);
        }
        Ok(list.into())
    }

    pub fn decode(bytes: &[u8]) -> Result<Receipt> {
        let too_short = || layout::damaged("the reply for an idempotency key is too short");
        let (expiry, rest) = bytes.split_first_chunk().ok_or_else(too_short)?;
        let (request, mut list) = rest.split_first_chunk().ok_or_else(too_short)?;
        let (mut rights, mut nested, mut replies) = (None, Vec::new(), Replies::new());
        while !list.is_empty() {
            let mut next = || Value::unpack(&mut list).map_err(layout::damaged);
            match next()? {
                Value::Bytes(digest) => {
                    rights = Some(Hash::try_from(&*digest).map_err(layout::damaged)?);
                    nested = serde_json::from_str(&next()?.to_string()).map_err(layout::damaged)?;
                }
                count => {
                    let values: Values = (0..count.to_bits()).map(|_| next()).collect::<Result<_>>()?;
                    let access = serde_json::from_str(&next()?.to_string()).map_err(layout::damaged)?;
                    replies.push(Reply::new(values, access));
                }
            }
        }
        Ok(Receipt { expiry: i64::from_le_bytes(*expiry), request: *request, rights, nested, replies })
    }
}
