//! Just enough of each protocol, written out so that no server is held back by its client library.

pub mod http;
pub mod postgres;
pub mod resp;
pub mod socket;

use anyhow::{Context, Result, bail};
use std::io::{self, Read, Write};
use std::net::{Ipv4Addr, TcpStream};
use std::time::Duration;

/// How long a server may stay silent before the benchmark fails.
pub const PATIENCE: Duration = Duration::from_secs(120);

pub struct Reply<'a> {
    /// `None` in a protocol that answers in order.
    pub id: Option<u64>,
    pub failed: bool,
    pub body: &'a [u8],
}

impl<'a> Reply<'a> {
    #[inline]
    pub fn success(&self) -> Result<&'a [u8]> {
        if self.failed {
            bail!("a request failed: {}", String::from_utf8_lossy(self.body).replace('\0', " "));
        }
        Ok(self.body)
    }

    /// Succeeds if this is a failure that mentions `cause`.
    pub fn failure(&self, cause: &str) -> Result<()> {
        if self.failed && String::from_utf8_lossy(self.body).contains(cause) {
            return Ok(());
        }
        self.success()?;
        bail!("a request succeeded that should have failed with: {cause}")
    }
}

pub trait Wire {
    /// Appends a batch of requests as it is sent.
    fn frame(batch: &[u8], out: &mut Vec<u8>) {
        out.extend_from_slice(batch);
    }

    /// Shows `each` the replies in the first message of `input`, and returns its length. `None` if it is incomplete.
    fn decode(&mut self, input: &[u8], each: &mut impl FnMut(Reply<'_>) -> Result<()>) -> Result<Option<usize>>;
}

/// What has been read and not yet decoded.
pub struct Input {
    buffer: Vec<u8>,
    filled: usize,
}

impl Input {
    /// Reads once. Returns whether there may be more, because the buffer became full.
    pub fn fill(&mut self, stream: &mut impl Read) -> io::Result<bool> {
        if self.filled == self.buffer.len() {
            self.buffer.resize((self.filled * 2).max(1 << 16), 0);
        }
        match stream.read(&mut self.buffer[self.filled..])? {
            0 => return Err(io::Error::other("the server closed the connection")),
            read => self.filled += read,
        }
        Ok(self.filled == self.buffer.len())
    }

    pub fn decode(&mut self, wire: &mut impl Wire, mut each: impl FnMut(Reply<'_>) -> Result<()>) -> Result<()> {
        let mut used = 0;
        while let Some(length) = wire.decode(&self.buffer[used..self.filled], &mut each)? {
            used += length;
        }
        self.buffer.copy_within(used..self.filled, 0);
        self.filled -= used;
        Ok(())
    }
}

/// A blocking connection to a port on loopback.
pub struct Connection<W> {
    pub stream: TcpStream,
    pub wire: W,
    pub input: Input,
}

impl<W: Wire> Connection<W> {
    pub fn open(port: u16, wire: W) -> Result<Self> {
        let stream = TcpStream::connect((Ipv4Addr::LOCALHOST, port))?;
        stream.set_nodelay(true)?;
        stream.set_read_timeout(Some(PATIENCE))?;
        Ok(Connection { stream, wire, input: Input { buffer: Vec::new(), filled: 0 } })
    }

    /// Goes on in another protocol.
    pub fn upgrade<V>(self, wire: V) -> Connection<V> {
        Connection { stream: self.stream, wire, input: self.input }
    }

    /// Sends a batch, waits for this many replies, which must be successes, and returns the body of the last.
    pub fn exchange(&mut self, batch: &[u8], mut replies: usize) -> Result<Vec<u8>> {
        let (mut framed, mut last) = (Vec::new(), Vec::new());
        W::frame(batch, &mut framed);
        self.stream.write_all(&framed)?;
        while replies > 0 {
            self.input.fill(&mut self.stream)?;
            self.input.decode(&mut self.wire, |reply| {
                replies = replies.checked_sub(1).context("a reply to nothing")?;
                reply.success()?.clone_into(&mut last);
                Ok(())
            })?;
        }
        Ok(last)
    }
}

/// What `write` appends to an empty batch.
pub fn batch(write: impl FnOnce(&mut Vec<u8>)) -> Vec<u8> {
    let mut batch = Vec::new();
    write(&mut batch);
    batch
}

/// Reads a decimal number.
pub fn decimal(text: &[u8]) -> Result<i64> {
    let number = str::from_utf8(text).ok().and_then(|text| text.parse().ok());
    number.with_context(|| format!("expected a number, found {:?}", String::from_utf8_lossy(text)))
}

/// Appends a decimal number.
#[inline]
pub fn push_decimal(out: &mut Vec<u8>, number: usize) {
    if number >= 10 {
        push_decimal(out, number / 10);
    }
    out.push(b'0' + (number % 10) as u8);
}

/// Appends four bytes and then what `write` does, and fills those four from the length of the rest.
#[inline]
fn sized(out: &mut Vec<u8>, length: impl FnOnce(u32) -> [u8; 4], write: impl FnOnce(&mut Vec<u8>)) {
    let start = out.len();
    out.extend_from_slice(&[0; 4]);
    write(out);
    let length = length((out.len() - start - 4) as u32);
    out[start..start + 4].copy_from_slice(&length);
}
