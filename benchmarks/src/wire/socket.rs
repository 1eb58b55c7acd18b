//! Commutant's WebSocket, as `docs/socket.md` describes it. A batch of requests is one message.

use super::http::Http;
use super::{Connection, Reply, Wire, sized};
use anyhow::{Context, Result, bail};

const TEXT: u8 = 0x81;
const BINARY: u8 = 0x82;
const PING: u8 = 0x89;

/// The binary encoding. A success's body is a list of results for each call.
pub struct Binary;

/// The JSON encoding. A body is the whole reply.
pub struct Text;

pub fn open<W>(port: u16, wire: W) -> Result<Connection<W>> {
    let mut connection = Connection::open(port, Http)?;
    let handshake = format!(
        "GET /v1/socket HTTP/1.1\r\nHost: 127.0.0.1:{port}\r\nConnection: Upgrade\r\nUpgrade: websocket\r\n\
         Sec-WebSocket-Version: 13\r\nSec-WebSocket-Key: Y29tbXV0YW50IGJlbmNoIQ==\r\n\r\n"
    );
    connection.exchange(handshake.as_bytes(), 1)?;
    Ok(connection.upgrade(wire))
}

/// The mask is zero, which saves the client a pass over the bytes and the server nothing.
fn frame(kind: u8, batch: &[u8], out: &mut Vec<u8>) {
    match batch.len() {
        length @ ..126 => out.extend([kind, 0x80 | length as u8]),
        length @ ..65536 => out.extend([kind, 0x80 | 126].into_iter().chain((length as u16).to_be_bytes())),
        length => out.extend([kind, 0x80 | 127].into_iter().chain((length as u64).to_be_bytes())),
    }
    out.extend_from_slice(&[0; 4]);
    out.extend_from_slice(batch);
}

/// The payload of the first frame, and the frame's length.
fn unframe(kind: u8, input: &[u8]) -> Result<Option<(&[u8], usize)>> {
    let (head, length) = match *input {
        [_, length @ ..126, ..] => (2, length.into()),
        [_, 126, high, low, ..] => (4, u16::from_be_bytes([high, low]).into()),
        [_, 127, 0, 0, 0, 0, a, b, c, d, ..] => (10, u32::from_be_bytes([a, b, c, d]) as usize),
        _ => return Ok(None),
    };
    let Some(payload) = input.get(head..head + length) else { return Ok(None) };
    match input[0] {
        PING => Ok(Some((&[], head + length))),
        found if found == kind => Ok(Some((payload, head + length))),
        found => bail!("the server sent a frame {found:#x}: {}", String::from_utf8_lossy(payload)),
    }
}

impl Wire for Text {
    fn frame(batch: &[u8], out: &mut Vec<u8>) {
        frame(TEXT, batch, out);
    }

    fn decode(&mut self, input: &[u8], each: &mut impl FnMut(Reply<'_>) -> Result<()>) -> Result<Option<usize>> {
        #[derive(serde::Deserialize)]
        struct Head {
            id: Option<u64>,
            error: Option<serde::de::IgnoredAny>,
        }
        let Some((payload, length)) = unframe(TEXT, input)? else { return Ok(None) };
        for body in payload.split_inclusive(|&byte| byte == b'\n') {
            let Head { id, error } = serde_json::from_slice(body)?;
            each(Reply { id, failed: error.is_some(), body })?;
        }
        Ok(Some(length))
    }
}

impl Wire for Binary {
    fn frame(batch: &[u8], out: &mut Vec<u8>) {
        frame(BINARY, batch, out);
    }

    #[inline]
    fn decode(&mut self, input: &[u8], each: &mut impl FnMut(Reply<'_>) -> Result<()>) -> Result<Option<usize>> {
        let Some((mut payload, length)) = unframe(BINARY, input)? else { return Ok(None) };
        while !payload.is_empty() {
            let reply = take_sized(&mut payload).and_then(|reply| reply.split_first_chunk());
            let Some((&id, [status, body @ ..])) = reply else { bail!("a reply is cut short") };
            each(Reply { id: Some(u64::from_le_bytes(id)), failed: *status != 0, body })?;
        }
        Ok(Some(length))
    }
}

#[inline]
fn take_sized<'a>(bytes: &mut &'a [u8]) -> Option<&'a [u8]> {
    let (&length, rest) = bytes.split_first_chunk()?;
    let (taken, rest) = rest.split_at_checked(u32::from_le_bytes(length) as usize)?;
    *bytes = rest;
    Some(taken)
}

/// An argument or a result in the binary encoding.
#[derive(Clone, Copy)]
pub enum Packed<'a> {
    U32(u32),
    I64(i64),
    String(&'a [u8]),
    Json(&'a [u8]),
}

impl Packed<'_> {
    #[inline]
    fn pack(self, out: &mut Vec<u8>) {
        match self {
            Packed::U32(number) => out.extend([2].into_iter().chain(number.to_le_bytes())),
            Packed::I64(number) => out.extend([3].into_iter().chain(number.to_le_bytes())),
            Packed::String(text) | Packed::Json(text) => {
                out.push(if matches!(self, Packed::String(_)) { 7 } else { 9 });
                sized(out, u32::to_le_bytes, |out| out.extend_from_slice(text));
            }
        }
    }

    pub fn integer(self) -> Result<i64> {
        match self {
            Packed::U32(number) => Ok(number.into()),
            Packed::I64(number) => Ok(number),
            _ => bail!("a result is not a number"),
        }
    }

    pub fn json(self) -> Result<serde_json::Value> {
        let Packed::Json(text) = self else { bail!("a result is not JSON") };
        Ok(serde_json::from_slice(text)?)
    }
}

/// Appends a transaction, whose calls `write` appends with [`call`].
#[inline]
pub fn transact(out: &mut Vec<u8>, id: u64, write: impl FnOnce(&mut Vec<u8>)) {
    sized(out, u32::to_le_bytes, |out| {
        out.extend_from_slice(&id.to_le_bytes());
        out.push(0);
        write(out);
    });
}

#[inline]
pub fn call(out: &mut Vec<u8>, ty: &str, id: &[u8], op: &str, args: &[Packed<'_>]) {
    for text in [ty.as_bytes(), id, op.as_bytes()] {
        out.extend_from_slice(&(text.len() as u16).to_le_bytes());
        out.extend_from_slice(text);
    }
    sized(out, u32::to_le_bytes, |out| args.iter().for_each(|arg| arg.pack(out)));
}

/// The result of each call in a reply.
pub fn results(mut body: &[u8]) -> impl Iterator<Item = Result<Packed<'_>>> {
    std::iter::from_fn(move || take_sized(&mut body)).map(|list| match list {
        [2, number @ ..] => Ok(Packed::U32(u32::from_le_bytes(number.try_into()?))),
        [3, number @ ..] => Ok(Packed::I64(i64::from_le_bytes(number.try_into()?))),
        [9, _, _, _, _, text @ ..] => Ok(Packed::Json(text)),
        _ => bail!("a result has an unexpected type"),
    })
}

/// The result of the first call in a reply.
pub fn result(body: &[u8]) -> Result<Packed<'_>> {
    results(body).next().context("a reply has no result")?
}
