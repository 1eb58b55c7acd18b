//! The socket's binary encoding, as `docs/socket.md` lays it out.

use super::requests::{Action, Request};
use crate::api::limits;
use crate::server::step::Outcome;
use crate::server::wire::{Calls, JsonError, invalid};
use crate::{Args, Call, Error, ErrorCode, Reply, Result, Value};
use bytes::{Buf, Bytes};
use smallvec::SmallVec;

const PLAIN: u8 = 0;
const WITH_KEY: u8 = 1;
const IN_TRANSACTION: u8 = 2;

const SUCCESS: u8 = 0;
const FAILURE: u8 = 1;

struct Reader<'a>(&'a [u8]);

impl<'a> Reader<'a> {
    fn bytes(&mut self, count: usize) -> Result<&'a [u8]> {
        self.0.split_off(..count).ok_or_else(short)
    }

    fn array<const N: usize>(&mut self) -> Result<[u8; N]> {
        self.bytes(N)?.try_into().map_err(|_| short())
    }

    #[inline]
    fn unchecked_text(&mut self) -> Result<&'a [u8]> {
        let length = u16::from_le_bytes(self.array()?);
        self.bytes(length.into())
    }

    #[inline]
    fn text(&mut self) -> Result<&'a str> {
        let bytes = self.unchecked_text()?;
        // For a few bytes, this test is several times quicker than the full one.
        if bytes.is_ascii() {
            // SAFETY: ASCII is UTF-8.
            return Ok(unsafe { str::from_utf8_unchecked(bytes) });
        }
        str::from_utf8(bytes).map_err(|_| invalid("a text in a binary request is not UTF-8"))
    }

    fn sized(&mut self) -> Result<&'a [u8]> {
        let length = u32::from_le_bytes(self.array()?);
        self.bytes(length as usize)
    }

    #[inline]
    fn calls(&mut self, calls: &mut Calls<'a>) -> Result<()> {
        while !self.0.is_empty() {
            if calls.len() == limits::TRANSACTION_CALLS {
                let limit = limits::TRANSACTION_CALLS;
                return Err(
                    ErrorCode::LimitExceeded.error(format_args!("a transaction may make at most {limit} calls"))
                );
            }
            let (ty, id, op, mut list) = (self.text()?, self.text()?, self.text()?, self.sized()?);
            let mut args = SmallVec::new();
            while !list.is_empty() {
                if args.len() == limits::PACKED_LIST_VALUES {
                    return Err(invalid(format_args!("a call has at most {} arguments", limits::PACKED_LIST_VALUES)));
                }
                args.push(Value::unpack(&mut list).map_err(invalid)?);
            }
            calls.push(Call::new(ty, id, op, Args::from_values(args)));
        }
        Ok(())
    }
}

#[cold]
fn short() -> Error {
    invalid("a binary request ends too early")
}

/// Takes the next request off a message, without its size.
pub(super) fn split(message: &mut Bytes) -> Result<Bytes> {
    let length = Reader(message).sized()?.len();
    message.advance(size_of::<u32>());
    Ok(message.split_to(length))
}

/// Takes the next request off a message. If it is plain, returns its id and a reader of its calls.
#[inline]
fn take_plain<'a>(message: &mut &'a [u8]) -> Option<(u64, Reader<'a>)> {
    let mut rest = Reader(std::mem::take(message));
    let request = rest.sized().ok()?;
    *message = rest.0;
    let (id, body) = request.split_first_chunk()?;
    Some((u64::from_le_bytes(*id), Reader(body.strip_prefix(&[PLAIN])?)))
}

/// The types and ids in the plain requests at the start of a message, which loses each request as it is reached.
pub(super) fn objects<'a>(message: &mut &'a [u8]) -> impl Iterator<Item = (&'a [u8], &'a [u8])> {
    let mut calls = Reader(&[]);
    std::iter::from_fn(move || {
        if calls.0.is_empty() {
            (_, calls) = take_plain(message)?;
        }
        let (ty, id) = (calls.unchecked_text().ok()?, calls.unchecked_text().ok()?);
        calls.unchecked_text().and_then(|_| calls.sized()).ok().map(|_| (ty, id))
    })
}

/// Reads the calls of a message's first request, if it is plain and sound. Returns its id and the rest of the message.
#[inline]
pub(super) fn plain<'a>(mut message: &'a [u8], calls: &mut Calls<'a>) -> Option<(u64, &'a [u8])> {
    let (id, mut reader) = take_plain(&mut message)?;
    reader.calls(calls).ok()?;
    (!calls.is_empty()).then_some((id, message))
}

pub(super) fn parse(request: &[u8]) -> Result<Request<'_>> {
    let mut reader = Reader(request);
    let id = u64::from_le_bytes(reader.array()?);
    let mut txn = None;
    let mut action = || {
        let mut key = None;
        match reader.array()? {
            [PLAIN] => {}
            [WITH_KEY] => key = Some(reader.text()?.into()),
            [IN_TRANSACTION] => txn = Some(u64::from_le_bytes(reader.array()?)),
            [other] => return Err(invalid(format_args!("{other} is not a kind of binary request"))),
        }
        let mut calls = Calls::new();
        reader.calls(&mut calls).map(|()| Action::Calls { calls, single: false, key })
    };
    let action = action();
    Ok(Request { id, txn, action })
}

/// Appends a reply.
pub(super) fn write(out: &mut Vec<u8>, id: u64, outcome: Result<&Outcome, &Error>) {
    match outcome {
        Ok(Outcome::Result(replies) | Outcome::Results(replies)) => write_success(out, id, replies),
        Ok(_) => write_success(out, id, &[]),
        Err(error) => sized(out, |out| {
            out.extend(id.to_le_bytes());
            out.push(FAILURE);
            serde_json::to_writer(out, &JsonError::from(error)).expect("an error is plain text");
        }),
    }
}

#[inline]
pub(super) fn write_success(out: &mut Vec<u8>, id: u64, replies: &[Reply]) {
    sized(out, |out| {
        out.extend(id.to_le_bytes());
        out.push(SUCCESS);
        for reply in replies {
            sized(out, |out| reply.values().iter().for_each(|value| value.pack(out)));
        }
    });
}

/// Appends what `fill` writes, after its size.
fn sized(out: &mut Vec<u8>, fill: impl FnOnce(&mut Vec<u8>)) {
    out.extend([0; 4]);
    let start = out.len();
    fill(out);
    let size = (out.len() - start) as u32;
    out[start - 4..start].copy_from_slice(&size.to_le_bytes());
}
