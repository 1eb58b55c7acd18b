//! Values keep their meaning through bytes, packed lists and JSON, and damaged ones are refused.

use crate::seeded;
use commutant_analyzer::{Value, ValueType, ValueType::*};
use proptest::collection::vec;
use proptest::prelude::{Just, Strategy, any, prop_assert, prop_assert_eq, prop_oneof, proptest};
use proptest::sample::select;

const TYPES: &[ValueType] = &[Bool, I32, U32, I64, U64, F32, F64, String, Bytes, Json];

fn value() -> impl Strategy<Value = Value> {
    let text = || vec(any::<char>(), 0..8).prop_map(std::string::String::from_iter);
    let bits = prop_oneof![any::<u64>(), Just(0), Just(u64::MAX), Just(1 << 63), Just(1 << 31), Just(0x7ff << 52)];
    prop_oneof![
        4 => (select(&TYPES[..7]), bits).prop_map(|(ty, bits)| Value::from_bits(ty, bits).unwrap()),
        1 => text().prop_map(Value::from),
        1 => vec(any::<u8>(), 0..8).prop_map(Value::from),
        1 => (text(), text()).prop_map(|(key, item)| serde_json::json!({ key: [item, null] }).into()),
    ]
}

#[test]
fn json_is_read_exactly_or_refused() {
    let cases = [
        (I64, "9007199254740993", Some("9007199254740993")),
        (U64, r#""18446744073709551615""#, Some("18446744073709551615")),
        (U64, "18446744073709551616", None),
        (I32, " 5.00 ", Some("5")),
        (I32, "5.5", None),
        (I32, "2147483648", None),
        (I32, "true", None),
        (U32, "-1", None),
        (Bool, "1", None),
        (F32, "1e39", None),
        (F64, r#""-Infinity""#, Some(r#""-Infinity""#)),
        (F64, r#""inf""#, None),
        (String, "5", None),
        (String, r#""\ud800""#, None),
        (Bytes, r#""AQI=""#, Some(r#""AQI=""#)),
        (Bytes, r#""*""#, None),
        (Json, "{ \"a \\\" \\\\\" :\n[1.10, 1e400] }", Some(r#"{"a \" \\":[1.10,1e400]}"#)),
        (Json, "{} {}", None),
    ];
    for (ty, text, expected) in cases {
        let found = Value::from_json(ty, text).ok().map(|value| value.to_string());
        assert_eq!(found.as_deref(), expected, "{text} as {ty}");
    }
}

#[test]
fn conversions_lose_nothing() {
    let cases = [
        (Value::I32(5), U64, Some(Value::U64(5))),
        (Value::I32(-1), U64, None),
        (Value::I64(1 << 53), F64, Some(Value::F64(9007199254740992.0))),
        (Value::I64((1 << 53) + 1), F64, None),
        (Value::U64(u64::MAX), F32, None),
        (Value::F64(1e300), F32, None),
        (Value::F64(1.0), I32, None),
        (Value::Bool(true), I32, None),
        (Value::from("5"), I32, None),
        (Value::Json("5".into()), I32, Some(Value::I32(5))),
    ];
    for (value, ty, expected) in cases {
        assert_eq!(value.convert(ty).ok(), expected, "{value:?} to {ty}");
    }
}

#[test]
fn the_layout_of_a_packed_list() {
    let mut list = Vec::new();
    [Value::Bool(true), Value::I32(-2), Value::from("é")].iter().for_each(|value| value.pack(&mut list));
    assert_eq!(list, b"\x00\x01\x01\xfe\xff\xff\xff\x07\x02\0\0\0\xc3\xa9");
}

proptest! {
    #![proptest_config(seeded(2000))]

    #[test]
    fn round_trips(value in value()) {
        let ty = value.value_type();
        prop_assert_eq!(&value.with_bytes(|bytes| Value::from_bytes(ty, bytes)).unwrap(), &value);

        let mut list = Vec::new();
        value.pack(&mut list);
        prop_assert!((0..list.len()).all(|end| Value::unpack(&mut &list[..end]).is_err()));
        list.push(42);
        let mut rest = &list[..];
        prop_assert_eq!(&Value::unpack(&mut rest).unwrap(), &value);
        prop_assert_eq!(rest, [42]);

        // JSON has one NaN.
        let json = serde_json::to_string(&value).unwrap();
        let read = Value::from_json(ty, &json).unwrap();
        prop_assert!(read == value || json == r#""NaN""# && read.to_string() == json, "{}", json);
    }

    #[test]
    fn any_bytes(tag in 0..12u8, bytes in vec(prop_oneof![0..3u8, any::<u8>()], 0..12)) {
        if let Ok(value) = Value::unpack(&mut &[&[tag], &bytes[..]].concat()[..]) {
            prop_assert_eq!(value.value_type() as u8, tag);
            prop_assert!(serde_json::to_string(&value).is_ok());
        }
    }

    #[test]
    fn any_json(ty in select(TYPES), pieces in vec(select(&["\"", "\\", "1", "0", "-", ".", "e9", "NaN", "[", "]", " ", "雪"][..]), 0..6)) {
        if let Ok(value) = Value::from_json(ty, &pieces.concat()) {
            prop_assert_eq!(value.value_type(), ty);
            prop_assert_eq!(Value::from_json(ty, &value.to_string()).unwrap().to_string(), value.to_string());
        }
    }
}
