//! WASI preview 1, for a process with three standard streams and no files, sockets, arguments or environment.
//!
//! Every clock shows the transaction's time. Sleeping returns at once and moves the clocks on for the rest of the
//! call, so that a runtime that sleeps until a deadline sees it pass.

use super::{Answer, Host};
use crate::sandbox::guest::CallState;
use crate::sandbox::output::Stream;
use crate::sandbox::{World, fault, init};

const SUCCESS: u64 = 0;
const BADF: u64 = 8;
const INVAL: u64 = 28;
const NOTSOCK: u64 = 57;
const NOTSUP: u64 = 58;
const SPIPE: u64 = 70;

/// The time in initialisation and invariants: the start of the year 2000, in microseconds. Go refuses a clock at zero.
const FIXED_TIME: i64 = 946_684_800_000_000;
/// Buffers in one write, or subscriptions in one poll.
const MAX_ITEMS: u32 = 1024;

pub(super) fn function(name: &str) -> fn(&mut Host) -> Answer {
    match name {
        "args_get" | "environ_get" | "sched_yield" => |_| Ok(SUCCESS),
        "args_sizes_get" | "environ_sizes_get" => |host| put(host, &[0; 4]).and_then(|_| put(host, &[0; 4])),
        "clock_res_get" => |host| if host.u32() < 4 { put(host, &1000_u64.to_le_bytes()) } else { Ok(INVAL) },
        "clock_time_get" => |host| {
            let (clock, _precision) = (host.u32(), host.i64());
            let now = now(host);
            if clock < 4 { put(host, &now.to_le_bytes()) } else { Ok(INVAL) }
        },
        "random_get" => |host| {
            let span = host.span();
            random(host.link.world(), host.call, host.memory.for_random(span)?);
            Ok(SUCCESS)
        },
        "proc_exit" => |host| Err(fault::trap(format_args!("the guest exited with status {}", host.u32())).into()),
        "proc_raise" => |host| Err(fault::trap(format_args!("the guest raised signal {}", host.u32())).into()),
        "poll_oneoff" => poll,
        "fd_write" => write,
        "fd_read" => |host| match (host.u32(), host.span()) {
            (0, _) => put(host, &[0; 4]),
            _ => Ok(BADF),
        },
        "fd_fdstat_get" => |host| {
            // A character device with the right to read, or to write.
            let mut status = [0; 24];
            (status[0], status[8]) = match host.u32() {
                0 => (2, 1 << 1),
                1 | 2 => (2, 1 << 6),
                _ => return Ok(BADF),
            };
            put(host, &status)
        },
        "fd_filestat_get" => |host| {
            let mut status = [0; 64];
            status[16] = 2;
            if host.u32() < 3 { put(host, &status) } else { Ok(BADF) }
        },
        "fd_close" | "fd_sync" | "fd_datasync" | "fd_fdstat_set_flags" => |host| on_stream(host, SUCCESS),
        "fd_seek" | "fd_tell" | "fd_pread" | "fd_pwrite" => |host| on_stream(host, SPIPE),
        _ if name.starts_with("sock_") => |host| on_stream(host, NOTSOCK),
        // No descriptor is a folder, which is how a C library learns that there are none.
        _ if name.starts_with("path_") || name.starts_with("fd_prestat_") => |_| Ok(BADF),
        _ => |host| on_stream(host, NOTSUP),
    }
}

fn on_stream(host: &mut Host, errno: u64) -> Answer {
    Ok(if host.u32() < 3 { errno } else { BADF })
}

/// Writes a result where the next parameter points.
fn put(host: &mut Host, bytes: &[u8]) -> Answer {
    let pointer = host.u32();
    host.memory.write(pointer, bytes)?;
    Ok(SUCCESS)
}

/// In nanoseconds.
fn now(host: &mut Host) -> u64 {
    let micros = host.link.world().now().unwrap_or(FIXED_TIME).max(0) as u64;
    micros.saturating_mul(1000).saturating_add(host.call.slept)
}

/// The world's random bytes, or fixed ones where it gives none.
pub(super) fn random(world: &mut dyn World, call: &mut CallState, bytes: &mut [u8]) {
    if world.random(bytes).is_err() {
        init::fixed_random(&mut call.fixed_random, bytes);
    }
}

/// The little-endian number in `bytes`.
fn number(bytes: &[u8]) -> u64 {
    bytes.iter().rev().fold(0, |number, &byte| number << 8 | u64::from(byte))
}

fn write(host: &mut Host) -> Answer {
    let stream = match host.u32() {
        1 => Stream::Out,
        2 => Stream::Error,
        _ => return Ok(BADF),
    };
    // A write may be short, so a longer list needs no error.
    let (buffers, count) = host.span();
    let mut written = 0_u32;
    for buffer in host.memory.read((buffers, count.min(MAX_ITEMS) * 8))?.chunks(8) {
        let bytes = host.memory.read((number(&buffer[..4]) as u32, number(&buffer[4..]) as u32))?;
        let Some(total) = written.checked_add(bytes.len() as u32) else { break };
        host.call.output.write(host.link.world(), stream, bytes);
        written = total;
    }
    put(host, &written.to_le_bytes())
}

/// Streams are always ready. Without one among the subscriptions, the clocks move on to the first deadline.
fn poll(host: &mut Host) -> Answer {
    let ((input, output), count) = (host.span(), host.u32());
    if count == 0 || count > MAX_ITEMS {
        return Ok(INVAL);
    }
    let now = now(host);
    let delay = |subscription: &[u8]| match (subscription[8], subscription[40] & 1) {
        (0, 0) => number(&subscription[24..32]),
        (0, _) => number(&subscription[24..32]).saturating_sub(now),
        _ => 0,
    };
    let subscriptions = host.memory.read((input, count * 48))?.chunks(48);
    let first = subscriptions.clone().map(delay).min().unwrap_or(0);
    let mut events = Vec::new();
    for subscription in subscriptions.filter(|subscription| delay(subscription) == first) {
        let mut event = [0; 32];
        event[..8].copy_from_slice(&subscription[..8]);
        event[10] = subscription[8];
        if subscription[8] != 0 && number(&subscription[16..20]) > 2 {
            event[8] = BADF as u8;
        }
        events.extend(event);
    }
    host.call.slept = host.call.slept.saturating_add(first);
    host.memory.write(output, &events)?;
    put(host, &(events.len() as u32 / 32).to_le_bytes())
}
