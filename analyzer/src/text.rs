//! Text files as editors and shells save them.

use crate::Error;
use crate::error::refuse;
use std::borrow::Cow;

/// Decodes UTF-8 or UTF-16 of either byte order, with or without a byte-order mark, and turns CRLF into LF.
pub fn decode_text(bytes: &[u8]) -> Result<Cow<'_, str>, Error> {
    let text = match bytes {
        [0xff, 0xfe, 0, 0, ..] | [0, 0, 0xfe, 0xff, ..] => refuse!("the text is UTF-32: save it as UTF-8 or UTF-16"),
        [0xef, 0xbb, 0xbf, rest @ ..] => utf8(rest)?,
        [0xff, 0xfe, rest @ ..] => utf16(rest, u16::from_le_bytes)?,
        [0xfe, 0xff, rest @ ..] => utf16(rest, u16::from_be_bytes)?,
        _ if looks_like_utf16(bytes, u16::from_le_bytes) => utf16(bytes, u16::from_le_bytes)?,
        _ if looks_like_utf16(bytes, u16::from_be_bytes) => utf16(bytes, u16::from_be_bytes)?,
        _ => utf8(bytes)?,
    };
    Ok(if text.contains("\r\n") { text.replace("\r\n", "\n").into() } else { text })
}

/// Whether the first two units, or a quarter of the first few hundred, are ASCII. UTF-8 has no such zero bytes.
fn looks_like_utf16(bytes: &[u8], unit: fn([u8; 2]) -> u16) -> bool {
    let ascii = |pairs: &[[u8; 2]]| pairs.iter().filter(|&&pair| (1..0x80).contains(&unit(pair))).count();
    let pairs = bytes.as_chunks().0;
    let sample = &pairs[..pairs.len().min(512)];
    let swapped = sample.iter().filter(|&&pair| (1..0x80).contains(&unit(pair).swap_bytes())).count();
    ascii(&sample[..sample.len().min(2)]) == 2 || ascii(sample) > sample.len() / 4 + swapped
}

fn utf8(bytes: &[u8]) -> Result<Cow<'_, str>, Error> {
    str::from_utf8(bytes)
        .map(Cow::Borrowed)
        .map_err(|error| Error::new("the text is not valid UTF-8").at_line(line_after(&bytes[..error.valid_up_to()])))
}

fn utf16(bytes: &[u8], unit: fn([u8; 2]) -> u16) -> Result<Cow<'static, str>, Error> {
    let invalid = |before: &str| Error::new("the text is not valid UTF-16").at_line(line_after(before.as_bytes()));
    let (pairs, odd) = bytes.as_chunks();
    let mut text = String::with_capacity(pairs.len());
    for c in char::decode_utf16(pairs.iter().copied().map(unit)) {
        text.push(c.map_err(|_| invalid(&text))?);
    }
    if odd.is_empty() { Ok(text.into()) } else { Err(invalid(&text)) }
}

/// The number of the line that holds whatever follows `before`.
pub(crate) fn line_after(before: &[u8]) -> usize {
    1 + before.iter().filter(|&&byte| byte == b'\n').count()
}
