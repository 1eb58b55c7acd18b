//! Seeded fuzzing of both encodings: valid messages, damaged a few bytes at a time.

use super::delivery::Encoding;
use super::requests::Request;
use super::{binary, json};
use crate::{ErrorCode, Result, Value};
use bytes::Bytes;

/// The id of each request in a message and whether it is sound, up to the first that has no id.
fn read(encoding: Encoding, message: &[u8]) -> Vec<Result<(u64, bool)>> {
    let summary = |request: Request| (request.id, request.action.is_ok());
    let (mut message, mut requests) = (Bytes::copy_from_slice(message), Vec::new());
    while !message.is_empty() && requests.last().is_none_or(Result::is_ok) {
        let before = message.len();
        assert!(binary::objects(&mut &message[..]).count() <= before);
        let plain = binary::plain(&message, &mut Default::default()).map(|(id, rest)| (id, rest.len()));
        requests.extend(match encoding {
            Encoding::Json => json::split(&mut message).map(|line| json::parse(&line).map(summary)),
            Encoding::Binary => Some(binary::split(&mut message).and_then(|bytes| binary::parse(&bytes).map(summary))),
        });
        if let (Encoding::Binary, Some((id, rest))) = (encoding, plain) {
            assert_eq!((requests.last(), message.len()), (Some(&Ok((id, true))), rest), "the two readers disagree");
        }
        assert!(message.len() < before || requests.last().is_some_and(Result::is_err), "no progress");
    }
    requests
}

fn binary_message() -> Vec<u8> {
    let sized = |bytes: &[u8]| [&(bytes.len() as u32).to_le_bytes(), bytes].concat();
    let mut list = Vec::new();
    let values = [5i64.into(), "é".into(), true.into(), 0.5.into(), Value::Json("[1]".into()), vec![0, 255].into()];
    values.iter().for_each(|value: &Value| value.pack(&mut list));
    let call = [&b"\x01\0t\x02\0id\x02\0op"[..], &sized(&list)].concat();
    let kinds: [&[u8]; 3] = [b"\0", b"\x01\x03\0key", b"\x02\x07\0\0\0\0\0\0\0"];
    (1u64..).zip(kinds).flat_map(|(id, kind)| sized(&[&id.to_le_bytes(), kind, &call, &call].concat())).collect()
}

const JSON_MESSAGE: &str = r#"{"id":1,"key":"k","transact":[{"type":"t","id":"\u00e9","op":"o","args":[1,{"a":[]}]}]}

{"id":2,"txn":7,"entries":{"type":"t","id":"i","field":"f","after":5,"limit":3,"reverse":true}}
{"id":3,"commit":7}"#;

fn fuzz(encoding: Encoding, valid: &[u8]) {
    assert_eq!(read(encoding, valid), [Ok((1, true)), Ok((2, true)), Ok((3, true))]);
    let (mut sound, mut faulty, mut fatal) = (0, 0, 0);
    for seed in 0..10_000 {
        let (mut random, mut message) = (fastrand::Rng::with_seed(seed), valid.to_vec());
        for _ in 0..random.usize(1..4) {
            let (at, from) = (random.usize(..message.len()), random.usize(..valid.len()));
            match random.u8(..5) {
                0 => message[at] = random.u8(..),
                1 => message[at] = [0, 1, 0x7f, 0xff, b'\n', b'"'][random.usize(..6)],
                2 => message.truncate(at + 1),
                3 if message.len() > 1 => _ = message.remove(at),
                _ => _ = message.splice(at..at, valid[from..].iter().copied().take(random.usize(..20))),
            }
        }
        for request in read(encoding, &message) {
            match request {
                Ok((_, true)) => sound += 1,
                Ok((_, false)) => faulty += 1,
                Err(error) => {
                    assert_eq!(error.code(), ErrorCode::InvalidRequest, "seed {seed}");
                    fatal += 1;
                }
            }
        }
    }
    assert!(sound > 500 && faulty > 500 && fatal > 500, "the damage misses a path: {sound} {faulty} {fatal}");
}

#[test]
fn damaged_binary_messages_are_refused_or_read() {
    fuzz(Encoding::Binary, &binary_message());
}

#[test]
fn damaged_json_messages_are_refused_or_read() {
    fuzz(Encoding::Json, JSON_MESSAGE.as_bytes());
}
