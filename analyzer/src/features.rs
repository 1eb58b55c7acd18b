//! The one list of allowed WebAssembly proposals, for the validator and for the engine.
//!
//! Before adding one, teach the scan every way in which it can transfer control or name a function or a global, and
//! teach the rewriter every way in which it can change an instance.

use wasmparser::WasmFeatures;

/// The allowed proposals.
pub const FEATURES: WasmFeatures = WasmFeatures::WASM2
    .union(WasmFeatures::TAIL_CALL)
    .union(WasmFeatures::EXTENDED_CONST)
    .union(WasmFeatures::MULTI_MEMORY)
    .union(WasmFeatures::FUNCTION_REFERENCES)
    .union(WasmFeatures::GC)
    .union(WasmFeatures::EXCEPTIONS);

/// The proposal that the validator misses, if that is what its `message` is about.
pub(crate) fn refused_proposal(message: &str) -> Option<&'static str> {
    const PROPOSALS: [(&str, &str); 10] = [
        ("shared everything", "shared-everything threads"),
        ("threads", "threads"),
        ("memory64", "memory64"),
        ("relaxed simd", "relaxed SIMD"),
        ("custom page size", "custom page sizes"),
        ("stack switching", "stack switching"),
        ("legacy exceptions", "legacy exceptions"),
        ("wide arithmetic", "wide arithmetic"),
        ("custom descriptors", "custom descriptors"),
        ("compact imports", "compact imports"),
    ];
    // What stands in backquotes is the module's own text.
    let words = message.split('`').next()?.to_lowercase().replace(['-', '_'], " ");
    PROPOSALS.iter().find(|(phrase, _)| words.contains(phrase)).map(|&(_, name)| name)
}
