//! Extism, through the C library of its Python package. The signatures are those of `extism.h`.

use crate::bench::Bench;
use anyhow::{Result, bail, ensure};
use std::ffi::{CStr, CString, c_char, c_void};
use std::os::unix::ffi::OsStrExt;
use std::ptr::{null, null_mut};

type Handle = *mut c_void;
type New = unsafe extern "C" fn(*const u8, u64, *const c_void, u64, bool, *mut *mut c_char) -> Handle;
type Call = unsafe extern "C" fn(Handle, *const c_char, *const u8, u64) -> i32;
type Get<T> = unsafe extern "C" fn(Handle) -> T;

/// The least that a plugin can be: it adds its input to a global, and outputs the sum.
pub struct Plugin {
    handle: Handle,
    call: Call,
    output: Get<*const u8>,
    output_length: Get<u64>,
    free: Get<()>,
}

/// Finds a function in the library, which stays loaded.
///
/// # Safety
/// `F` must be the type of a pointer to that function.
unsafe fn function<F>(library: &CStr, name: &CStr) -> Result<F> {
    // SAFETY: the argument is a C string, and the library is the pinned one that `tools/benchmark` installed.
    let loaded = unsafe { libc::dlopen(library.as_ptr(), libc::RTLD_NOW | libc::RTLD_LOCAL) };
    ensure!(!loaded.is_null(), "cannot load {library:?}");
    // SAFETY: `dlopen` gave the handle, and the name is a C string.
    let address = unsafe { libc::dlsym(loaded, name.as_ptr()) };
    ensure!(!address.is_null(), "{library:?} has no {name:?}");
    // SAFETY: the caller promises it.
    Ok(unsafe { std::mem::transmute_copy(&address) })
}

pub fn library(bench: &Bench) -> Result<CString> {
    Ok(CString::new(bench.peer("extism/extism_sys/libextism_sys.so")?.as_os_str().as_bytes())?)
}

pub fn version(bench: &Bench) -> Result<String> {
    // SAFETY: that is its signature, and it returns a static C string.
    let version = unsafe {
        CStr::from_ptr(function::<unsafe extern "C" fn() -> *const c_char>(&library(bench)?, c"extism_version")?())
    };
    Ok(version.to_string_lossy().into())
}

impl Plugin {
    pub fn new(library: &CStr) -> Result<Plugin> {
        let (module, mut error) = (include_str!("../../peers/extism.wat"), null_mut());
        // SAFETY: the types are the functions' own. `new` copies the module, and sets `error` when it returns null.
        unsafe {
            let new: New = function(library, c"extism_plugin_new")?;
            let handle = new(module.as_ptr(), module.len() as u64, null(), 0, false, &mut error);
            if handle.is_null() {
                bail!("Extism refused the plugin: {:?}", CStr::from_ptr(error));
            }
            Ok(Plugin {
                handle,
                call: function(library, c"extism_plugin_call")?,
                output: function(library, c"extism_plugin_output_data")?,
                output_length: function(library, c"extism_plugin_output_length")?,
                free: function(library, c"extism_plugin_free")?,
            })
        }
    }

    pub fn increment(&mut self, by: i64) -> Result<i64> {
        // SAFETY: the plugin is live, the input has the length given, and the output is read only if it has 8 bytes.
        unsafe {
            let status = (self.call)(self.handle, c"increment".as_ptr(), by.to_le_bytes().as_ptr(), 8);
            ensure!(status == 0 && (self.output_length)(self.handle) == 8, "a call failed, with status {status}");
            Ok(i64::from_le_bytes((self.output)(self.handle).cast::<[u8; 8]>().read()))
        }
    }
}

impl Drop for Plugin {
    fn drop(&mut self) {
        // SAFETY: the plugin is live, and is not used again.
        unsafe { (self.free)(self.handle) }
    }
}
