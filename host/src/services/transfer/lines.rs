//! Objects as lines of JSON, both ways. A map is a list of pairs, and goes on in further lines when one is full:
//!
//! ```text
//! {"type":"ty","id":"s","fields":{"note":"top","stock":[[1,20],[2,5]]}}
//! {"type":"ty","id":"s","continued":true,"fields":{"stock":[[3,9]]}}
//! ```

use super::replace::Draft;
use crate::catalog::Version;
use crate::model::{Error, ErrorCode, Image, Key, Named, Result, layout, limits};
use commutant_analyzer::{Value, ValueType};
use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;
use std::borrow::Cow;

/// Starts a NaN that is not the usual one. Its bits follow, in hex.
const NAN_BITS: &str = "NaN:0x";

/// Turns images, in the order of object, field and key, into lines.
#[derive(Default)]
pub(super) struct LineWriter {
    lines: Vec<u8>,
    line: Vec<u8>,
    /// The object of the line before.
    id: Option<String>,
    /// The map that the line ends in.
    map: Option<String>,
}

impl LineWriter {
    pub fn push(&mut self, Image { ty, id, field, key, after, .. }: Image) {
        let continued = self.id.as_ref() == Some(&id);
        if !continued || self.line.len() >= limits::EXPORT_LINE_BYTES {
            self.end_line();
            self.json(r#"{"type":"#, &ty);
            self.json(r#","id":"#, &id);
            self.text(if continued { r#","continued":true,"fields":{"# } else { r#","fields":{"# });
            self.id = Some(id);
        } else {
            self.text(if self.map.is_some() && self.map != field { "]," } else { "," });
        }
        if self.map != field {
            self.json("", &field);
            self.text(if key.is_some() { ":[" } else { ":" });
        }
        if let Some(key) = &key {
            self.json("[", key);
            self.text(",");
        }
        match &after {
            Some(nan) if is_unusual_nan(nan) => self.json("", &format!("{NAN_BITS}{:x}", nan.to_bits())),
            value => self.json("", value),
        }
        self.text(if key.is_some() { "]" } else { "" });
        self.map = key.and(field);
    }

    /// Makes the next image start another object, whatever its id.
    pub fn end_object(&mut self) {
        self.end_line();
        self.id = None;
    }

    pub fn take_lines(&mut self) -> Vec<u8> {
        std::mem::take(&mut self.lines)
    }

    fn end_line(&mut self) {
        if !self.line.is_empty() {
            let end = if self.map.take().is_some() { "]}}\n" } else { "}}\n" };
            self.text(end);
            self.lines.append(&mut self.line);
        }
    }

    fn text(&mut self, text: &str) {
        self.line.extend_from_slice(text.as_bytes());
    }

    fn json(&mut self, before: &str, value: &impl Serialize) {
        self.text(before);
        serde_json::to_writer(&mut self.line, value).expect("JSON values are checked when they are read");
    }
}

fn is_unusual_nan(value: &Value) -> bool {
    match value {
        Value::F32(x) => x.is_nan() && x.to_bits() != f32::NAN.to_bits(),
        Value::F64(x) => x.is_nan() && x.to_bits() != f64::NAN.to_bits(),
        _ => false,
    }
}

/// A line whose values have not been read yet.
#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = "an object with `type`, `id` and `fields`")]
pub(super) struct Line<'a> {
    #[serde(rename = "type", borrow)]
    pub ty: Cow<'a, str>,
    #[serde(borrow)]
    pub id: Cow<'a, str>,
    #[serde(default)]
    continued: bool,
    #[serde(borrow)]
    fields: Named<&'a RawValue>,
}

/// The lines that are not blank, with their numbers. Files that were joined have byte-order marks within them.
pub(super) fn numbered(text: &str) -> impl Iterator<Item = (usize, &str)> {
    let lines = text.split(['\n', '\r']).map(|line| line.trim_matches(|c: char| c.is_whitespace() || c == '\u{feff}'));
    (1..).zip(lines).filter(|(_, line)| !line.is_empty())
}

fn invalid(message: impl std::fmt::Display) -> Error {
    ErrorCode::InvalidRequest.error(message)
}

impl<'a> Line<'a> {
    pub fn parse(text: &'a str) -> Result<Line<'a>> {
        const SHAPE: &str = "each line must be one whole JSON object";
        if !text.starts_with('{') {
            return Err(invalid(format_args!("{SHAPE}, and this one starts with {:?}", format!("{text:.20}"))));
        }
        serde_json::from_str(text).map_err(|error| {
            let cause = error.to_string();
            let cause = cause.rsplit_once(" at line ").map_or(&*cause, |(cause, _)| cause);
            let hint = if error.is_data() { String::new() } else { format!("; {SHAPE}") };
            invalid(format_args!("{cause:.300}, at column {}{hint}", error.column()))
        })
    }

    pub fn read(self, line: usize, pin: usize, version: &Version) -> Result<Draft<'a>> {
        let mut values = Vec::with_capacity(self.fields.len());
        for (name, raw) in self.fields.iter() {
            let field = version.field(name)?;
            let declared = &version.schema().fields[field];
            let read = match declared.key {
                None => value(declared.ty, raw, Some(&version.defaults[field]))
                    .map(|value| values.push((field, None, value))),
                Some(key_type) => pairs(raw).and_then(|pairs| {
                    pairs.into_iter().try_for_each(|(raw_key, raw)| {
                        values.push((field, Some(key(key_type, raw_key)?), value(declared.ty, raw, None)?));
                        Ok(())
                    })
                }),
            };
            read.map_err(|error| error.code().error(format_args!("field {name}: {error}")))?;
        }
        Ok(Draft { line, pin, id: self.id, continued: self.continued, values })
    }
}

fn pairs(raw: &RawValue) -> Result<Vec<(&RawValue, &RawValue)>> {
    serde_json::from_str(raw.get())
        .map_err(|_| invalid(format_args!("a map is a list of [key, value] pairs, not {:.60}", raw.get())))
}

fn key(ty: ValueType, raw: &RawValue) -> Result<Key> {
    let key = Value::from_raw_json(ty, raw).map_err(|error| invalid(format_args!("a key: {error}")))?;
    if key.byte_len() > limits::MAP_KEY_BYTES {
        return Err(ErrorCode::TooLarge.error(format_args!("a key may have at most {} bytes", limits::MAP_KEY_BYTES)));
    }
    Ok(layout::key_of(&key))
}

/// An export shows a default even if it is larger than a value may be.
fn value(ty: ValueType, raw: &RawValue, default: Option<&Value>) -> Result<Value> {
    let nan = || {
        let hex = raw.get().strip_prefix('"')?.strip_prefix(NAN_BITS)?.strip_suffix('"')?;
        let bits = u64::from_str_radix(hex, 16).ok()?;
        Value::from_bits(ty, bits).filter(|value| is_unusual_nan(value) && value.to_bits() == bits)
    };
    let value = nan().map_or_else(|| Value::from_raw_json(ty, raw).map_err(invalid), Ok)?;
    if value.byte_len() > limits::VALUE_BYTES && Some(&value) != default {
        return Err(ErrorCode::TooLarge.error(format_args!("a value may have at most {} bytes", limits::VALUE_BYTES)));
    }
    Ok(value)
}
