//! Reads the custom sections `commutant`: one JSON object a line.
//!
//! Linkers join sections of one name, pad them with zero bytes and repeat them. So a line may hold several objects, a
//! zero byte separates them too, and a record may be there twice if it says the same both times.

use crate::error::{check_name, refuse};
use crate::{Error, Locking, Value, ValueType, decode_text};
use serde::de::{DeserializeOwned, IgnoredAny};
use serde::{Deserialize, Deserializer};
use serde_json::value::RawValue;
use std::collections::hash_map::Entry;
use std::collections::{BTreeMap, HashMap};

const ABI: &str = "1";

/// The records, in the order of their lines.
#[derive(Default)]
pub(crate) struct Manifest {
    pub fields: Records<FieldRecord>,
    pub operations: Records<OperationRecord>,
    pub invariants: Records<HookRecord>,
    pub migration: Option<HookRecord>,
    pub locking: Option<Locking>,
}

/// Records of one kind, each under its own name.
pub(crate) struct Records<T> {
    pub list: Vec<T>,
    by_name: HashMap<String, usize>,
}

impl<T> Default for Records<T> {
    fn default() -> Records<T> {
        Records { list: Vec::new(), by_name: HashMap::new() }
    }
}

impl<T: PartialEq> Records<T> {
    fn insert(&mut self, what: &str, name: String, record: T) -> Result<(), Error> {
        check_name(what, &name)?;
        match self.by_name.entry(name) {
            Entry::Occupied(first) if self.list[*first.get()] == record => {}
            Entry::Occupied(first) => refuse!("`{}` is declared twice as {what}, in different ways", first.key()),
            Entry::Vacant(slot) => {
                slot.insert(self.list.len());
                self.list.push(record);
            }
        }
        Ok(())
    }
}

#[derive(Deserialize, PartialEq)]
#[serde(deny_unknown_fields)]
pub(crate) struct FieldRecord {
    pub field: String,
    /// A value type or `map`.
    #[serde(rename = "type")]
    ty: Option<String>,
    key: Option<ValueType>,
    value: Option<ValueType>,
    /// JSON text, which keeps every digit until the type is known.
    #[serde(default, deserialize_with = "json_text")]
    pub default: Option<String>,
    pub was: Option<String>,
}

impl FieldRecord {
    /// The type of the keys, if this is a map, and that of the values, if the record gives it.
    pub fn types(&self) -> Result<(Option<ValueType>, Option<ValueType>), Error> {
        match (self.ty.as_deref(), self.key, self.value) {
            (Some("map"), Some(key), _) if key != ValueType::String && key.range().is_none() => {
                refuse!("a map's key is an integer type or `string`, not `{key}`")
            }
            (Some("map"), ..) if self.default.is_some() => refuse!("a map starts empty and has no `default`"),
            (Some("map"), Some(key), Some(value)) => Ok((Some(key), Some(value))),
            (Some("map"), ..) => refuse!("a map needs `key` and `value`"),
            (Some(ty), None, None) => Ok((None, Some(parse(&Value::from(ty).to_string())?))),
            (None, None, None) => Ok((None, None)),
            _ => refuse!("only a map has `key` and `value`"),
        }
    }
}

#[derive(Deserialize, PartialEq)]
#[serde(deny_unknown_fields)]
pub(crate) struct OperationRecord {
    pub op: String,
    pub export: Option<String>,
    pub params: Option<Vec<ParamRecord>>,
    /// `None` if the key is absent.
    #[serde(default, deserialize_with = "result_types")]
    pub result: Option<Vec<ValueType>>,
    #[serde(default)]
    pub raw: bool,
}

#[derive(Deserialize, PartialEq)]
#[serde(deny_unknown_fields)]
pub(crate) struct ParamRecord {
    pub name: String,
    #[serde(rename = "type")]
    pub ty: ValueType,
}

/// An invariant or a migration.
#[derive(Deserialize, PartialEq)]
#[serde(deny_unknown_fields)]
pub(crate) struct HookRecord {
    #[serde(rename = "invariant", alias = "migration")]
    pub name: String,
    pub export: Option<String>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct AbiRecord {
    #[serde(rename = "abi")]
    _abi: IgnoredAny,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct LockingRecord {
    locking: Locking,
}

fn json_text<'de, D: Deserializer<'de>>(input: D) -> Result<Option<String>, D::Error> {
    Ok(Option::<Box<RawValue>>::deserialize(input)?.map(|raw| raw.get().to_owned()))
}

/// `null`, a type, or a list of types.
fn result_types<'de, D: Deserializer<'de>>(input: D) -> Result<Option<Vec<ValueType>>, D::Error> {
    let types = match serde_json::Value::deserialize(input)? {
        serde_json::Value::Null => Vec::new(),
        serde_json::Value::Array(list) => list,
        one => vec![one],
    };
    serde_json::from_value(types.into()).map(Some).map_err(serde::de::Error::custom)
}

fn parse<T: DeserializeOwned>(json: &str) -> Result<T, Error> {
    serde_json::from_str(json).map_err(json_error)
}

/// Puts serde's message in the manifest's terms.
fn json_error(error: serde_json::Error) -> Error {
    let message = error.to_string();
    let message = message.rsplit_once(" at line ").map_or(&*message, |(message, _)| message);
    let message = ["unknown", "missing", "duplicate"]
        .iter()
        .find_map(|fault| Some(format!("{fault} key{}", message.strip_prefix(fault)?.strip_prefix(" field")?)))
        .unwrap_or_else(|| message.replacen("unknown variant", "unknown value", 1));
    if error.is_data() { Error::new(message) } else { Error::new(format!("invalid JSON: {message}")) }
}

impl Manifest {
    pub fn read(sections: &[&[u8]]) -> Result<Manifest, Error> {
        let texts: Vec<_> = (sections.iter().map(|section| decode_text(section)))
            .collect::<Result<_, _>>()
            .map_err(|error| error.within("the manifest"))?;
        let lines = || texts.iter().flat_map(|text| text.lines());
        // The version comes first, since it explains whatever else is unknown.
        for_each_record(lines(), |_, keys| match keys.get("abi").map(|version| version.get()) {
            None | Some(ABI) => Ok(()),
            Some(version) => refuse!("unknown ABI version {version}: this host knows version {ABI}"),
        })?;
        let mut manifest = Manifest::default();
        for_each_record(lines(), |json, keys| manifest.add(json, keys))?;
        Ok(manifest)
    }

    fn add(&mut self, json: &str, keys: &Keys<'_>) -> Result<(), Error> {
        const KINDS: [&str; 6] = ["field", "op", "invariant", "migration", "locking", "abi"];
        let mut kinds = KINDS.into_iter().filter(|&kind| keys.contains_key(kind));
        match (kinds.next(), kinds.next()) {
            (Some(first), Some(second)) => refuse!("one record has both `{first}` and `{second}`"),
            (Some("field"), _) => {
                let record: FieldRecord = parse(json)?;
                record.types().map_err(|error| error.within(&format!("field `{}`", record.field)))?;
                record.was.iter().try_for_each(|old| check_name("a field", old))?;
                self.fields.insert("a field", record.field.clone(), record)
            }
            (Some("op"), _) => {
                let record: OperationRecord = parse(json)?;
                self.operations.insert("an operation", record.op.clone(), record)
            }
            (Some("invariant"), _) => {
                let record: HookRecord = parse(json)?;
                self.invariants.insert("an invariant", record.name.clone(), record)
            }
            (Some("migration"), _) => {
                let record: HookRecord = parse(json)?;
                check_name("a migration", &record.name)?;
                set_once(&mut self.migration, "migration", record)
            }
            (Some("locking"), _) => set_once(&mut self.locking, "locking", parse::<LockingRecord>(json)?.locking),
            (Some(_), _) => parse::<AbiRecord>(json).map(drop),
            (None, _) => refuse!("unknown record {json}"),
        }
    }
}

fn set_once<T: PartialEq>(slot: &mut Option<T>, kind: &str, record: T) -> Result<(), Error> {
    if slot.as_ref().is_some_and(|first| *first != record) {
        refuse!("there are two different `{kind}` records");
    }
    *slot = Some(record);
    Ok(())
}

type Keys<'a> = BTreeMap<String, &'a RawValue>;

/// Visits each object, as text and by key.
fn for_each_record<'a>(
    lines: impl Iterator<Item = &'a str>,
    mut visit: impl FnMut(&str, &Keys<'_>) -> Result<(), Error>,
) -> Result<(), Error> {
    for (number, line) in (1..).zip(lines) {
        let pieces = line.split('\0').map(|piece| piece.trim_start_matches('\u{feff}'));
        let mut records = pieces.flat_map(|piece| serde_json::Deserializer::from_str(piece).into_iter::<&RawValue>());
        let visited = records.try_for_each(|record| match record.map_err(json_error)?.get() {
            json if json.starts_with('{') => visit(json, &serde_json::from_str(json).map_err(json_error)?),
            json => refuse!("a record is a JSON object, not {json}"),
        });
        visited.map_err(|error| error.at_manifest_line(number))?;
    }
    Ok(())
}
