//! Redis's protocol, for commands whose reply is one value.

use super::{Reply, Wire, decimal, push_decimal};
use anyhow::{Result, bail};

pub struct Resp;

#[inline]
pub fn command(out: &mut Vec<u8>, words: &[&[u8]]) {
    out.push(b'*');
    push_decimal(out, words.len());
    for word in words {
        out.extend_from_slice(b"\r\n$");
        push_decimal(out, word.len());
        out.extend_from_slice(b"\r\n");
        out.extend_from_slice(word);
    }
    out.extend_from_slice(b"\r\n");
}

impl Wire for Resp {
    #[inline]
    fn decode(&mut self, input: &[u8], each: &mut impl FnMut(Reply<'_>) -> Result<()>) -> Result<Option<usize>> {
        let Some(end) = input.iter().position(|&byte| byte == b'\n') else { return Ok(None) };
        let (body, length) = match &input[..end] {
            [b'+' | b'-' | b':', body @ .., b'\r'] => (body, end + 1),
            b"$-1\r" => (&[][..], end + 1),
            [b'$', size @ .., b'\r'] => match input[end + 1..].get(..decimal(size)? as usize + 2) {
                Some(text) => (&text[..text.len() - 2], end + 1 + text.len()),
                None => return Ok(None),
            },
            other => bail!("Redis sent {:?}", String::from_utf8_lossy(other)),
        };
        each(Reply { id: None, failed: input[0] == b'-', body })?;
        Ok(Some(length))
    }
}
