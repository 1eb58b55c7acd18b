//! Files as people and linkers save them.

use crate::golden::describe;
use crate::{check, section};
use commutant_analyzer::decode_text;

fn encodings(text: &str) -> Vec<Vec<u8>> {
    let texts = [text.to_owned(), text.replace('\n', "\r\n")];
    let encode = |text: String| {
        let utf16 = |bytes: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(bytes).collect();
        [utf16(u16::to_le_bytes), utf16(u16::to_be_bytes), text.into_bytes()]
    };
    texts.into_iter().flat_map(|text| [format!("\u{feff}{text}"), text]).flat_map(encode).collect()
}

#[test]
fn text_is_the_same_in_every_encoding() {
    for text in ["", "1", "a\nb\n", "Zoë 雪 🦀\n", "雪 falls\n", "\"雪\"\n", ";; 雪雪雪雪雪雪雪雪雪雪雪雪雪雪雪雪雪雪"]
    {
        for bytes in encodings(text) {
            assert_eq!(decode_text(&bytes).unwrap(), text, "{bytes:?}");
        }
    }
}

#[test]
fn broken_text_is_refused_with_its_line() {
    let cases: [(&[u8], _, _); 4] = [
        (b"a\nb\n\xe9", "UTF-8", Some(3)),
        (b"\xff\xfea\0\n\0\0\xd8a\0", "UTF-16", Some(2)),
        (b"\xff\xfea\0b", "UTF-16", Some(1)),
        (b"\xff\xfe\0\0a\0\0\0", "UTF-32", None),
    ];
    for (bytes, named, line) in cases {
        let error = decode_text(bytes).unwrap_err();
        assert!(error.to_string().contains(named), "{error}");
        assert_eq!(error.line(), line);
    }
}

#[test]
fn a_module_is_the_same_in_every_encoding() {
    let text = ";; Schnee\n\n(module\n  (global (export \"雪\") (mut i32) (i32.const 1)))\n";
    let binary = wat::parse_str(text).unwrap();
    for bytes in encodings(text).into_iter().chain([binary.clone()]) {
        assert_eq!(check(bytes).unwrap().wasm, binary);
    }
}

#[test]
fn a_manifest_is_the_same_however_it_is_laid_out() {
    let (a, b) = (r#"{"field":"a","type":"string","default":"雪"}"#, r#"{"field":"b","type":"i32"}"#);
    let described = |sections: String| describe(&check(format!("(module {sections})")).unwrap());
    let clean = described(section(format!("{a}\n{b}\n")));
    assert!(clean.starts_with("field a: string = \"雪\"\nfield b: i32 = 0\n"));
    let mut layouts = vec![
        section(a) + &section("") + &section(b),
        section(format!("{a}{b}")),
        section(format!("\0{a}\0\0\0{b}\n\0")),
        section(format!("\u{feff}{a}\n\u{feff}{b}\n{a}")),
        section(a) + &section("\0\0\0\0") + &section("\n\0") + &section(b),
    ];
    layouts.extend(encodings(&format!("\n{a}\n \n\n{b}")).iter().map(section));
    for layout in layouts {
        assert_eq!(described(layout), clean);
    }
}

#[test]
fn a_damaged_name_section_loses_only_names() {
    let analysis = check(r#"(module (func (export "f") (param i32)) (@custom "name" "\02\7f\ff"))"#).unwrap();
    assert_eq!(analysis.schema.operations[0].params[0].name, "arg0");
}

#[test]
fn an_error_in_a_binary_has_its_offset() {
    assert_eq!(check(b"\0asm\x01\0\0\0\x01").unwrap_err().offset(), Some(9));
}
