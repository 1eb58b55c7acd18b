//! Module `env`: what AssemblyScript's runtime imports.

use super::{Answer, Host, wasi};
use crate::model::limits;
use crate::sandbox::fault;
use commutant_analyzer::ValueType;

pub(super) fn function(name: &str) -> Option<fn(&mut Host) -> Answer> {
    Some(match name {
        "abort" => abort,
        "trace" => trace,
        "seed" => |host| {
            let mut bytes = [0; 8];
            wasi::random(host.link.world(), host.call, &mut bytes);
            // The runtime uses the bits of the float, so all that a finite one can hold are random.
            Ok(u64::from_le_bytes(bytes) & !(1 << 62) | 1)
        },
        _ => return None,
    })
}

/// A string is UTF-16, with its length in bytes just before it. A null or bad pointer gives none.
fn string(host: &Host, pointer: u32) -> Option<String> {
    let length = u32::from_le_bytes(host.memory.array(pointer.checked_sub(4)?).ok()?);
    let units = host.memory.read((pointer, length)).ok()?.as_chunks().0;
    let units: Vec<u16> = units.iter().take(limits::GUEST_MESSAGE_BYTES).copied().map(u16::from_le_bytes).collect();
    Some(fault::message(String::from_utf16_lossy(&units).as_bytes()))
}

fn abort(host: &mut Host) -> Answer {
    let ((message, file), (line, column)) = (host.span(), host.span());
    let message = string(host, message).unwrap_or_else(|| "aborted".into());
    let place = string(host, file).map(|file| format!(" at {file}:{line}:{column}")).unwrap_or_default();
    Err(fault::trap(format_args!("{message}{place}")).into())
}

fn trace(host: &mut Host) -> Answer {
    let (message, count) = host.span();
    let mut line = string(host, message).unwrap_or_default();
    for _ in 0..host.params.len().min(count as usize) {
        line += &format!(" {}", f64::from_bits(host.param(ValueType::F64)));
    }
    host.call.output.line(host.link.world(), line.as_bytes());
    Ok(0)
}
