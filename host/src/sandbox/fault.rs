//! Turns the ways in which guest code stops into errors that name the cause.

use crate::model::{Error, ErrorCode, Halt, limits};
use std::any::Any;
use std::fmt::Display;
use wasmtime::{Trap, WasmBacktrace};

pub(super) fn trap(cause: impl Display) -> Error {
    ErrorCode::Trapped.error(cause)
}

/// A guest's text, cut to the length of a message.
pub(super) fn message(text: &[u8]) -> String {
    let shown = &text[..text.len().min(limits::GUEST_MESSAGE_BYTES)];
    let more = if shown.len() < text.len() { "…" } else { "" };
    format!("{}{more}", String::from_utf8_lossy(shown))
}

pub(super) fn panic_text(panic: &(dyn Any + Send)) -> &str {
    (panic.downcast_ref::<&str>().copied())
        .or_else(|| panic.downcast_ref::<String>().map(String::as_str))
        .unwrap_or("no message")
}

/// Why an import halted the guest, or else a description of the trap.
pub(super) fn halt(error: &wasmtime::Error) -> Halt {
    error.downcast_ref::<Halt>().cloned().unwrap_or_else(|| from_engine(error).into())
}

/// The error of a limit as it is, or else a description of the trap.
pub(super) fn from_engine(error: &wasmtime::Error) -> Error {
    if let Some(error) = error.downcast_ref::<Error>() {
        return error.clone();
    }
    let frames = error.downcast_ref::<WasmBacktrace>().map_or(&[][..], WasmBacktrace::frames);
    let function = frames.first().and_then(|frame| frame.func_name());
    let place = function.map(|name| format!(" in `{}`", message(name.as_bytes()))).unwrap_or_default();
    match error.downcast_ref::<Trap>() {
        Some(Trap::StackOverflow) => ErrorCode::LimitExceeded
            .error(format_args!("the call ran past its {} KiB of stack{place}", limits::GUEST_STACK_BYTES >> 10)),
        Some(Trap::AllocationTooLarge) => {
            ErrorCode::LimitExceeded.error(format_args!("an allocation{place} is past the limit on memory"))
        }
        Some(cause) => trap(format_args!("{cause}{place}")),
        None => trap(format_args!("{}{place}", error.root_cause())),
    }
}
