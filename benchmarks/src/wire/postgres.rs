//! PostgreSQL's extended protocol, with prepared statements and binary values.
//!
//! Each request ends with a `Sync`, so that requests in a pipeline are transactions of their own.

use super::{Reply, Wire, sized};
use anyhow::{Context, Result};

/// A reply is all that comes before a `ReadyForQuery`. Its body is the error, or else the last row.
pub struct Pg;

#[inline]
fn message(out: &mut Vec<u8>, kind: &[u8], write: impl FnOnce(&mut Vec<u8>)) {
    out.extend_from_slice(kind);
    sized(out, |length| (length + 4).to_be_bytes(), write);
}

/// Logs in. The server must be one that asks for the password in the clear.
pub fn startup(out: &mut Vec<u8>, password: &str) {
    message(out, b"", |out| out.extend_from_slice(b"\0\x03\0\0user\0postgres\0\0"));
    message(out, b"p", |out| out.extend(password.bytes().chain([0])));
}

pub fn prepare(out: &mut Vec<u8>, name: &str, sql: &str) {
    message(out, b"P", |out| out.extend(format!("{name}\0{sql}\0\0\0").bytes()));
    message(out, b"S", |_| ());
}

#[inline]
pub fn execute(out: &mut Vec<u8>, statement: &str, parameters: &[&[u8]]) {
    const ALL_BINARY: [u8; 4] = [0, 1, 0, 1];
    message(out, b"B", |out| {
        out.push(0);
        out.extend_from_slice(statement.as_bytes());
        out.push(0);
        out.extend_from_slice(&ALL_BINARY);
        out.extend_from_slice(&(parameters.len() as u16).to_be_bytes());
        for parameter in parameters {
            out.extend_from_slice(&(parameter.len() as u32).to_be_bytes());
            out.extend_from_slice(parameter);
        }
        out.extend_from_slice(&ALL_BINARY);
    });
    message(out, b"E", |out| out.extend_from_slice(&[0; 5]));
    message(out, b"S", |_| ());
}

/// A parameter of type `int[]`.
pub fn array(numbers: impl ExactSizeIterator<Item = u32>) -> Vec<u8> {
    const INT4: u32 = 23;
    let head = [1, 0, INT4, numbers.len() as u32, 1];
    head.into_iter().chain(numbers.flat_map(|number| [4, number])).flat_map(u32::to_be_bytes).collect()
}

/// The first column of a row, which must be a `bigint`.
pub fn first_column(row: &[u8]) -> Result<i64> {
    let value = row.get(2..).and_then(|rest| rest.strip_prefix(&[0, 0, 0, 8])?.first_chunk());
    Ok(i64::from_be_bytes(*value.context("expected a row that starts with a bigint")?))
}

impl Wire for Pg {
    fn decode(&mut self, input: &[u8], each: &mut impl FnMut(Reply<'_>) -> Result<()>) -> Result<Option<usize>> {
        let (mut reply, mut used) = (Reply { id: None, failed: false, body: &[] }, 0);
        while let Some(&[kind, a, b, c, d]) = input[used..].first_chunk() {
            let end = used + 1 + u32::from_be_bytes([a, b, c, d]) as usize;
            let Some(body) = input.get(used + 5..end) else { break };
            match kind {
                b'D' | b'E' => reply = Reply { id: None, failed: kind == b'E', body },
                b'Z' => return each(reply).map(|()| Some(end)),
                _ => {}
            }
            used = end;
        }
        Ok(None)
    }
}
