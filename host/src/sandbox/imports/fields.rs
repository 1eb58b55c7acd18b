//! Module `field`: the accessors.

use super::{ABSENT, Answer, Host};
use crate::model::{Result, limits};
use crate::sandbox::{MapRange, fault};
use commutant_analyzer::{Accessor, Value, ValueType};
use std::ops::Bound;

const DOWNWARDS: u32 = 1;
const EXCLUDE_LOW: u32 = 2;
const INCLUDE_HIGH: u32 = 4;

#[inline]
pub(super) fn number(ty: ValueType, bits: u64) -> Value {
    Value::from_bits(ty, bits).unwrap_or_else(|| ty.zero())
}

/// An accessor that names its field in the import, and so passes a number as a Wasm value.
#[inline]
pub(super) fn named(host: &mut Host, accessor: Accessor, field: usize) -> Answer {
    let ty = host.source.schema.fields[field].ty;
    match (accessor, ty.width()) {
        (Accessor::Get, Some(_)) => return Ok(host.link.world().get(field)?.to_bits()),
        (Accessor::Set, Some(_)) => {
            let value = number(ty, host.param(ty));
            host.link.world().set(field, &value)?;
        }
        (Accessor::Add, Some(4)) => {
            let amount = host.u32() as i32;
            host.link.world().add(field, amount.into())?;
        }
        _ => return as_bytes(host, accessor, field),
    }
    Ok(0)
}

/// An accessor that is given its field's name, which nothing has checked yet.
pub(super) fn by_name(host: &mut Host, accessor: Accessor) -> Answer {
    let span = host.span();
    let name = host.memory.text("a field's name", span)?;
    let Some(&index) = host.source.fields_by_name.get(name.as_bytes()) else {
        return Err(fault::trap(format_args!("the manifest declares no field {name:?}")).into());
    };
    let field = &host.source.schema.fields[index];
    let for_maps = accessor.is_for_maps();
    if for_maps != field.key.is_some() {
        let is = if for_maps { "is not" } else { "is" };
        return Err(fault::trap(format_args!("the field `{name}` {is} a map")).into());
    }
    if matches!(accessor, Accessor::Add | Accessor::MapAdd) && field.ty.range().is_none() {
        return Err(fault::trap(format_args!("only integers can be added to, and `{name}` holds {}", field.ty)).into());
    }
    as_bytes(host, accessor, index)
}

fn as_bytes(host: &mut Host, accessor: Accessor, field: usize) -> Answer {
    match accessor {
        Accessor::Get => return host.link.world().get(field)?.with_bytes(|bytes| host.answer(bytes)),
        Accessor::Set => {
            let value = value(host, field)?;
            host.link.world().set(field, &value)?;
        }
        Accessor::Add => {
            let amount = host.i64();
            host.link.world().add(field, amount)?;
        }
        Accessor::MapGet => {
            let key = key(host, field)?;
            let found = host.link.world().map_get(field, &key)?;
            return found.map_or(Ok(ABSENT), |value| value.with_bytes(|bytes| host.answer(bytes)));
        }
        Accessor::MapSet => {
            let (key, value) = (key(host, field)?, value(host, field)?);
            host.link.world().map_set(field, &key, Some(&value))?;
        }
        Accessor::MapAdd => {
            let (key, amount) = (key(host, field)?, host.i64());
            host.link.world().map_add(field, &key, amount)?;
        }
        Accessor::MapDelete => {
            let key = key(host, field)?;
            host.link.world().map_set(field, &key, None)?;
        }
        Accessor::MapLen => return host.link.world().map_len(field),
        Accessor::MapRange => {
            let range = range(host, field)?;
            let entries = host.link.world().map_range(field, &range)?;
            return host.answer_list(entries.iter().flat_map(|(key, value)| [key, value]));
        }
    }
    Ok(0)
}

fn value(host: &mut Host, field: usize) -> Result<Value> {
    let (span, declared) = (host.span(), &host.source.schema.fields[field]);
    host.memory.value("a value", declared.ty, span, limits::VALUE_BYTES).map_err(|error| about(&declared.name, &error))
}

fn key(host: &mut Host, field: usize) -> Result<Value> {
    let span = host.span();
    key_at(host, field, span)
}

fn key_at(host: &Host, field: usize, span: (u32, u32)) -> Result<Value> {
    let declared = &host.source.schema.fields[field];
    let key = host.memory.value("a key", declared.key.unwrap_or(ValueType::String), span, limits::MAP_KEY_BYTES);
    key.map_err(|error| about(&declared.name, &error))
}

fn about(field: &str, error: &crate::model::Error) -> crate::model::Error {
    error.code().error(format_args!("field `{field}`: {error}"))
}

fn range(host: &mut Host, field: usize) -> Result<MapRange> {
    let (low, high, flags, limit) = (host.span(), host.span(), host.u32(), host.u32());
    if flags > DOWNWARDS | EXCLUDE_LOW | INCLUDE_HIGH {
        return Err(fault::trap(format_args!("`map.range` has no flags {flags}")));
    }
    let bound = |span: (u32, u32), included: bool| -> Result<_> {
        Ok(match span {
            (_, u32::MAX) => Bound::Unbounded,
            _ if included => Bound::Included(key_at(host, field, span)?),
            _ => Bound::Excluded(key_at(host, field, span)?),
        })
    };
    Ok(MapRange {
        low: bound(low, flags & EXCLUDE_LOW == 0)?,
        high: bound(high, flags & INCLUDE_HIGH != 0)?,
        reverse: flags & DOWNWARDS != 0,
        limit: limit as usize,
    })
}
