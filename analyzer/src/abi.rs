//! The names and Wasm signatures of everything that a module may import.

use crate::error::refuse;
use crate::{Accessor, Error, Mode, ValueType};
use wasmparser::FuncType;
use wasmparser::ValType::{self, F32, F64, I32, I64};

/// Parameters and results.
pub(crate) type Signature = (&'static [ValType], &'static [ValType]);

pub(crate) const COMMUTANT: &[(&str, Signature)] = &[
    ("arg", (&[I32; 2], &[])),
    ("arg_len", (&[I32], &[I32])),
    ("result", (&[I32; 2], &[])),
    ("reject", (&[I32; 2], &[])),
    ("panic", (&[I32; 2], &[])),
    ("log", (&[I32; 2], &[])),
    ("id", (&[I32; 2], &[I32])),
    ("op", (&[I32; 2], &[I32])),
    ("caller", (&[I32; 2], &[I32])),
    ("now", (&[], &[I64])),
    ("call_time", (&[], &[I64])),
    ("random", (&[I32; 2], &[])),
    ("call", (&[I32; 4], &[I32])),
    ("schedule", (&[I64, I32, I32], &[])),
    ("cancel", (&[I32; 2], &[])),
    ("old", (&[I32; 4], &[I32])),
    ("take", (&[I32], &[])),
];

pub(crate) const HOST: Signature = (&[I32; 4], &[I32]);

pub(crate) const ENV: &[(&str, Signature)] =
    &[("abort", (&[I32; 4], &[])), ("trace", (&[I32, I32, F64, F64, F64, F64, F64], &[])), ("seed", (&[], &[F64]))];

const ERRNO: &[ValType] = &[I32];

pub(crate) const WASI: &[(&str, Signature)] = &[
    ("args_get", (&[I32; 2], ERRNO)),
    ("args_sizes_get", (&[I32; 2], ERRNO)),
    ("clock_res_get", (&[I32; 2], ERRNO)),
    ("clock_time_get", (&[I32, I64, I32], ERRNO)),
    ("environ_get", (&[I32; 2], ERRNO)),
    ("environ_sizes_get", (&[I32; 2], ERRNO)),
    ("fd_advise", (&[I32, I64, I64, I32], ERRNO)),
    ("fd_allocate", (&[I32, I64, I64], ERRNO)),
    ("fd_close", (&[I32], ERRNO)),
    ("fd_datasync", (&[I32], ERRNO)),
    ("fd_fdstat_get", (&[I32; 2], ERRNO)),
    ("fd_fdstat_set_flags", (&[I32; 2], ERRNO)),
    ("fd_fdstat_set_rights", (&[I32, I64, I64], ERRNO)),
    ("fd_filestat_get", (&[I32; 2], ERRNO)),
    ("fd_filestat_set_size", (&[I32, I64], ERRNO)),
    ("fd_filestat_set_times", (&[I32, I64, I64, I32], ERRNO)),
    ("fd_pread", (&[I32, I32, I32, I64, I32], ERRNO)),
    ("fd_prestat_dir_name", (&[I32; 3], ERRNO)),
    ("fd_prestat_get", (&[I32; 2], ERRNO)),
    ("fd_pwrite", (&[I32, I32, I32, I64, I32], ERRNO)),
    ("fd_read", (&[I32; 4], ERRNO)),
    ("fd_readdir", (&[I32, I32, I32, I64, I32], ERRNO)),
    ("fd_renumber", (&[I32; 2], ERRNO)),
    ("fd_seek", (&[I32, I64, I32, I32], ERRNO)),
    ("fd_sync", (&[I32], ERRNO)),
    ("fd_tell", (&[I32; 2], ERRNO)),
    ("fd_write", (&[I32; 4], ERRNO)),
    ("path_create_directory", (&[I32; 3], ERRNO)),
    ("path_filestat_get", (&[I32; 5], ERRNO)),
    ("path_filestat_set_times", (&[I32, I32, I32, I32, I64, I64, I32], ERRNO)),
    ("path_link", (&[I32; 7], ERRNO)),
    ("path_open", (&[I32, I32, I32, I32, I32, I64, I64, I32, I32], ERRNO)),
    ("path_readlink", (&[I32; 6], ERRNO)),
    ("path_remove_directory", (&[I32; 3], ERRNO)),
    ("path_rename", (&[I32; 6], ERRNO)),
    ("path_symlink", (&[I32; 5], ERRNO)),
    ("path_unlink_file", (&[I32; 3], ERRNO)),
    ("poll_oneoff", (&[I32; 4], ERRNO)),
    ("proc_exit", (&[I32], &[])),
    ("proc_raise", (&[I32], ERRNO)),
    ("random_get", (&[I32; 2], ERRNO)),
    ("sched_yield", (&[], ERRNO)),
    ("sock_accept", (&[I32; 3], ERRNO)),
    ("sock_recv", (&[I32; 6], ERRNO)),
    ("sock_send", (&[I32; 5], ERRNO)),
    ("sock_shutdown", (&[I32; 2], ERRNO)),
];

/// Each accessor's name, and its signature where it passes values as bytes.
const ACCESSORS: [(&str, Accessor, Signature); 9] = [
    ("get", Accessor::Get, (&[I32; 2], &[I32])),
    ("set", Accessor::Set, (&[I32; 2], &[])),
    ("add", Accessor::Add, (&[I64], &[])),
    ("map.get", Accessor::MapGet, (&[I32; 4], &[I32])),
    ("map.set", Accessor::MapSet, (&[I32; 4], &[])),
    ("map.add", Accessor::MapAdd, (&[I32, I32, I64], &[])),
    ("map.delete", Accessor::MapDelete, (&[I32; 2], &[])),
    ("map.len", Accessor::MapLen, (&[], &[I64])),
    ("map.range", Accessor::MapRange, (&[I32; 8], &[I32])),
];

pub(crate) fn accessor(name: &str) -> Option<(Accessor, Signature)> {
    ACCESSORS.iter().find(|entry| entry.0 == name).map(|&(_, accessor, signature)| (accessor, signature))
}

/// The mode that an accessor gives its field in a static vector.
pub(crate) fn mode(accessor: Accessor) -> Mode {
    match accessor {
        Accessor::Get | Accessor::MapGet | Accessor::MapLen | Accessor::MapRange => Mode::Read,
        Accessor::Add | Accessor::MapAdd => Mode::Add,
        Accessor::Set | Accessor::MapSet | Accessor::MapDelete => Mode::Write,
    }
}

/// The Wasm type that holds a number or a truth value. `None` for the types that are passed as bytes.
pub(crate) fn wasm_type(ty: ValueType) -> Option<ValType> {
    match ty {
        ValueType::Bool | ValueType::I32 | ValueType::U32 => Some(I32),
        ValueType::I64 | ValueType::U64 => Some(I64),
        ValueType::F32 => Some(F32),
        ValueType::F64 => Some(F64),
        ValueType::String | ValueType::Bytes | ValueType::Json => None,
    }
}

/// What a Wasm number means when the manifest does not say.
pub(crate) fn value_type(ty: ValType) -> Option<ValueType> {
    match ty {
        I32 => Some(ValueType::I32),
        I64 => Some(ValueType::I64),
        F32 => Some(ValueType::F32),
        F64 => Some(ValueType::F64),
        ValType::V128 | ValType::Ref(_) => None,
    }
}

pub(crate) fn check_signature(found: &FuncType, params: &[ValType], results: &[ValType]) -> Result<(), Error> {
    if found.params() != params || found.results() != results {
        let list = |types: &[ValType]| types.iter().map(ValType::to_string).collect::<Vec<_>>().join(", ");
        let show = |params, results| format!("({}) -> ({})", list(params), list(results));
        refuse!("its Wasm type must be {}, but is {}", show(params, results), show(found.params(), found.results()));
    }
    Ok(())
}
