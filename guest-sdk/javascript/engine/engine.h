// What the parts of the JavaScript engine share. The engine is QuickJS-NG and these files, as one module that is the
// same for every type: `commutant build` compiles it once, then attaches each project's scripts to a copy.
#pragma once

#include <stdint.h>

#include "quickjs.h"

#define IMPORT(module, name) __attribute__((import_module(module), import_name(name)))

IMPORT("commutant", "panic") _Noreturn void host_panic(const void *text, size_t len);

// heap.c

extern const JSMallocFunctions heap_functions;
// Ends the call if there is no room.
void *heap_alloc(size_t size);
void heap_free(void *pointer);
// Grows memory until `size` more bytes can be allocated without growing it.
bool heap_reserve(size_t size);

// values.c

enum tag { TAG_BOOL, TAG_I32, TAG_U32, TAG_I64, TAG_U64, TAG_F32, TAG_F64, TAG_STRING, TAG_BYTES, TAG_JSON };

// A value's bytes, lent until `release`.
struct bytes {
  const void *data;
  size_t len;
  uint64_t number;
  const char *text;
  void *allocation;
};

// The SDK has checked that each value fits its tag, and has turned JSON into text.
void encode(JSContext *js, enum tag tag, JSValueConst value, struct bytes *out);
// Packs the array `[tag, value, tag, value, …]`.
void pack(JSContext *js, JSValueConst list, struct bytes *out);
void release(JSContext *js, struct bytes *bytes);
JSValue decode(JSContext *js, enum tag tag, const uint8_t *data, size_t len);
// The inverse of `pack`.
JSValue unpack(JSContext *js, const uint8_t *data, size_t len);

// imports.c

// The object of functions that `engine.d.ts` describes.
JSValue imports_object(JSContext *js);
// Makes the next `Math.random()` ask the host for a seed.
void forget_seed(void);

// main.c

// Ends the call with the pending exception's text and stack.
_Noreturn void fail(JSContext *js);
