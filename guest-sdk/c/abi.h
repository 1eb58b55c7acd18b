// The host's imports, the memory that the SDK hands out, and values as bytes. Names that end in `_` are private.
#pragma once

#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

typedef void cm_void;
typedef bool cm_bool;
typedef int32_t cm_i32;
typedef uint32_t cm_u32;
typedef int64_t cm_i64;
typedef uint64_t cm_u64;
typedef float cm_f32;
typedef double cm_f64;
// UTF-8 that ends at its first zero byte.
typedef const char *cm_string;
typedef struct {
  const uint8_t *data;
  size_t len;
} cm_bytes;
typedef struct {
  const char *text;
} cm_json;
// Packed values.
typedef struct {
  const uint8_t *data;
  size_t len;
  bool found;
} cm_list;

#define CM_INLINE_ [[maybe_unused]] static inline
#define CM_IMPORT_(module, name) __attribute__((import_module(module), import_name(name)))

CM_IMPORT_("commutant", "arg") void cm_arg_(int32_t index, void *to);
CM_IMPORT_("commutant", "result") void cm_result_(const void *from, size_t len);
[[noreturn]] CM_IMPORT_("commutant", "reject") void cm_reject_(const char *text, size_t len);
[[noreturn]] CM_IMPORT_("commutant", "panic") void cm_panic_(const char *text, size_t len);
CM_IMPORT_("commutant", "log") void cm_log_(const char *text, size_t len);
CM_IMPORT_("commutant", "id") int32_t cm_id_(void *to, size_t cap);
CM_IMPORT_("commutant", "caller") int32_t cm_caller_(void *to, size_t cap);
CM_IMPORT_("commutant", "call") int32_t cm_call_(const void *list, size_t len, void *to, size_t cap);
CM_IMPORT_("commutant", "schedule") void cm_schedule_(int64_t at, const void *list, size_t len);
CM_IMPORT_("commutant", "cancel") void cm_cancel_(const char *name, size_t len);
CM_IMPORT_("commutant", "old") int32_t cm_old_(const char *name, size_t len, void *to, size_t cap);
CM_IMPORT_("commutant", "take") void cm_take_(void *to);

CM_INLINE_ void cm_log_text_(const char *text) {
  cm_log_(text, strlen(text));
}

[[noreturn]] CM_INLINE_ void cm_reject_text_(const char *text) {
  cm_reject_(text, strlen(text));
}

[[noreturn]] CM_INLINE_ void cm_panic_text_(const char *text) {
  cm_panic_(text, strlen(text));
}

// ---- Memory ----
// The host resets memory after each call, so an arena that is never freed is enough. Its first chunk is static, so
// most calls never grow memory. The symbols are weak, so that all files share one arena.

enum { CM_CHUNK_ = 65536, CM_ALIGNMENT_ = alignof(max_align_t) };
[[gnu::weak]] alignas(CM_ALIGNMENT_) uint8_t cm_first_chunk_[CM_CHUNK_];
[[gnu::weak]] uint8_t *cm_unused_ = cm_first_chunk_;
// Always a multiple of the alignment.
[[gnu::weak]] size_t cm_room_ = CM_CHUNK_;

CM_INLINE_ void *cm_alloc(size_t size) {
  if (size > cm_room_) {
    size_t chunks = size / CM_CHUNK_ + 1;
    size_t first = __builtin_wasm_memory_grow(0, chunks);
    if (first == SIZE_MAX) {
      cm_panic_text_("out of memory");
    }
    cm_unused_ = (uint8_t *)(first * CM_CHUNK_);
    cm_room_ = chunks * CM_CHUNK_;
  }
  size = __builtin_align_up(size, CM_ALIGNMENT_);
  cm_unused_ += size;
  cm_room_ -= size;
  return cm_unused_ - size;
}

// The C library grows memory for the first block of each size. For small blocks, have it do so during initialisation.
[[gnu::constructor]] static void cm_reserve_memory_(void) {
  for (size_t size = 8; size < 4096; size *= 2) {
    void *volatile block = malloc(size);
    free(block);
  }
}

// Calls an import of the form `(…, ptr, cap) -> len` with the arena's unused bytes, and keeps its answer.
#define CM_FETCH_(import, ...) cm_keep_(import(__VA_ARGS__ __VA_OPT__(, ) cm_unused_, cm_room_))

// The answer of that length, followed by a zero byte. Its `data` is null if there was none.
CM_INLINE_ cm_bytes cm_keep_(int32_t answer) {
  if (answer < 0) {
    return (cm_bytes){};
  }
  size_t len = (size_t)answer, room = cm_room_;
  uint8_t *written = cm_unused_, *kept = cm_alloc(len + 1);
  if (len > room) {
    cm_take_(kept);
  } else if (kept != written) {
    memcpy(kept, written, len); // It fitted, but the zero byte did not.
  }
  kept[len] = 0;
  return (cm_bytes){kept, len};
}

[[gnu::format(printf, 1, 2)]] CM_INLINE_ const char *cm_format(const char *format, ...) {
  va_list arguments;
  va_start(arguments, format);
  int len = vsnprintf((char *)cm_unused_, cm_room_, format, arguments);
  va_end(arguments);
  if (len < 0) {
    cm_panic_text_("invalid format");
  }
  bool fitted = (size_t)len < cm_room_;
  char *text = cm_alloc((size_t)len + 1);
  if (!fitted) {
    va_start(arguments, format);
    vsnprintf(text, (size_t)len + 1, format, arguments);
    va_end(arguments);
  }
  return text;
}

// Takes the place of the C library's, so that the text reaches the caller.
[[noreturn, gnu::weak]] void __assert_fail(const char *condition, const char *file, int line, const char *) {
  cm_panic_text_(cm_format("assertion failed: %s (%s:%d)", condition, file, line));
}

// ---- Values ----

// The tags of a packed list.
enum { cm_tag_bool_, cm_tag_i32_, cm_tag_u32_, cm_tag_i64_, cm_tag_u64_, cm_tag_f32_, cm_tag_f64_ };
enum { cm_tag_string_ = 7, cm_tag_bytes_, cm_tag_json_ };

// A value of any type. A number lies in `number`, and anything else at `data`.
typedef struct {
  uint8_t tag;
  size_t len;
  const void *data;
  uint64_t number;
} cm_value_;

CM_INLINE_ const void *cm_bytes_of_(const cm_value_ *value) {
  return value->tag < cm_tag_string_ ? &value->number : value->data;
}

CM_INLINE_ cm_bytes cm_pack_(const cm_value_ *values, size_t count) {
  size_t most = 0, len = 0;
  for (size_t i = 0; i < count; i++) {
    most += 1 + sizeof(uint32_t) + values[i].len;
  }
  uint8_t *list = cm_alloc(most);
  for (const cm_value_ *value = values; value < values + count; value++) {
    list[len++] = value->tag;
    if (value->tag >= cm_tag_string_) {
      memcpy(list + len, &value->len, sizeof(uint32_t));
      len += sizeof(uint32_t);
    }
    memcpy(list + len, cm_bytes_of_(value), value->len);
    len += value->len;
  }
  return (cm_bytes){list, len};
}

CM_INLINE_ cm_value_ cm_unpack_(cm_list *list) {
  if (list->len == 0) {
    cm_panic_text_("expected a value, and got nothing");
  }
  cm_value_ value = {.tag = list->data[0], .data = list->data + 1};
  if (value.tag < cm_tag_string_) {
    value.len = (const uint8_t[]){1, 4, 4, 8, 8, 4, 8}[value.tag];
    memcpy(&value.number, value.data, value.len);
  } else {
    memcpy(&value.len, value.data, sizeof(uint32_t));
    value.data = list->data + 1 + sizeof(uint32_t);
  }
  const uint8_t *rest = (const uint8_t *)value.data + value.len;
  list->len -= (size_t)(rest - list->data);
  list->data = rest;
  return value;
}

CM_INLINE_ size_t cm_count_(cm_list list) {
  size_t count = 0;
  for (; list.len > 0; count++) {
    cm_unpack_(&list);
  }
  return count;
}

CM_INLINE_ cm_list cm_as_list_(cm_bytes answer) {
  return (cm_list){answer.data, answer.len, answer.data != nullptr};
}

CM_INLINE_ cm_list cm_call_list_(cm_bytes list) {
  return cm_as_list_(CM_FETCH_(cm_call_, list.data, list.len));
}

CM_INLINE_ void cm_schedule_list_(int64_t at, cm_bytes list) {
  cm_schedule_(at, list.data, list.len);
}

CM_INLINE_ void cm_next_void_(cm_list *) {}
typedef void cm_returned_void;

// Each type T has these, where `cm_wasm_T` is its Wasm parameter and `cm_returned_T` its Wasm result:
//
//     cm_from_T_(T) -> cm_value_      cm_next_T_(cm_list *) -> T
//     cm_to_T_(cm_bytes) -> T         cm_argument_T_(index, cm_wasm_T) -> T
#define CM_NUMBER_(T, Wasm)                                                                                            \
  typedef Wasm cm_wasm_##T, cm_returned_##T;                                                                           \
  CM_INLINE_ cm_value_ cm_from_##T##_(cm_##T number) {                                                                 \
    cm_value_ value = {.tag = cm_tag_##T##_, .len = sizeof number};                                                    \
    memcpy(&value.number, &number, sizeof number);                                                                     \
    return value;                                                                                                      \
  }                                                                                                                    \
  CM_INLINE_ cm_##T cm_to_##T##_(cm_bytes bytes) {                                                                     \
    cm_##T number;                                                                                                     \
    memcpy(&number, bytes.data, sizeof number);                                                                        \
    return number;                                                                                                     \
  }                                                                                                                    \
  CM_INLINE_ cm_##T cm_argument_##T##_(int32_t, Wasm number) {                                                         \
    return (cm_##T)number;                                                                                             \
  }                                                                                                                    \
  CM_INLINE_ cm_##T cm_next_##T##_(cm_list *list) {                                                                    \
    cm_value_ value = cm_unpack_(list);                                                                                \
    if (value.tag == cm_tag_##T##_) {                                                                                  \
      return cm_to_##T##_((cm_bytes){value.data, value.len});                                                          \
    }                                                                                                                  \
    __int128 integer = value.tag == cm_tag_i32_   ? (__int128)(int32_t)value.number                                    \
                       : value.tag == cm_tag_i64_ ? (__int128)(int64_t)value.number                                    \
                                                  : (__int128)value.number;                                            \
    if (value.tag < cm_tag_i32_ || value.tag > cm_tag_u64_ || (__int128)(cm_##T)integer != integer) {                  \
      cm_panic_text_("expected " #T ", and got another type");                                                         \
    }                                                                                                                  \
    return (cm_##T)integer;                                                                                            \
  }

CM_NUMBER_(bool, int32_t)
CM_NUMBER_(i32, int32_t)
CM_NUMBER_(u32, int32_t)
CM_NUMBER_(i64, int64_t)
CM_NUMBER_(u64, int64_t)
CM_NUMBER_(f32, float)
CM_NUMBER_(f64, double)

// `as_bytes` is the bytes of `value`, and `from_bytes` is the value of `bytes`, which a zero byte follows.
#define CM_BYTES_(T, as_bytes, from_bytes)                                                                             \
  typedef size_t cm_wasm_##T;                                                                                          \
  typedef void cm_returned_##T;                                                                                        \
  CM_INLINE_ cm_value_ cm_from_##T##_(cm_##T value) {                                                                  \
    cm_bytes bytes = as_bytes;                                                                                         \
    return (cm_value_){.tag = cm_tag_##T##_, .len = bytes.len, .data = bytes.data};                                    \
  }                                                                                                                    \
  CM_INLINE_ cm_##T cm_to_##T##_(cm_bytes bytes) {                                                                     \
    return from_bytes;                                                                                                 \
  }                                                                                                                    \
  CM_INLINE_ cm_##T cm_argument_##T##_(int32_t index, size_t len) {                                                    \
    uint8_t *copy = cm_alloc(len + 1);                                                                                 \
    cm_arg_(index, copy);                                                                                              \
    copy[len] = 0;                                                                                                     \
    return cm_to_##T##_((cm_bytes){copy, len});                                                                        \
  }                                                                                                                    \
  CM_INLINE_ cm_##T cm_next_##T##_(cm_list *list) {                                                                    \
    cm_value_ value = cm_unpack_(list);                                                                                \
    if (value.tag != cm_tag_##T##_) {                                                                                  \
      cm_panic_text_("expected " #T ", and got another type");                                                         \
    }                                                                                                                  \
    uint8_t *copy = memcpy(cm_alloc(value.len + 1), value.data, value.len);                                            \
    copy[value.len] = 0;                                                                                               \
    return cm_to_##T##_((cm_bytes){copy, value.len});                                                                  \
  }

CM_BYTES_(string, ((cm_bytes){(const uint8_t *)value, strlen(value)}), (const char *)bytes.data)
CM_BYTES_(bytes, value, bytes)
CM_BYTES_(json, ((cm_bytes){(const uint8_t *)value.text, strlen(value.text)}), (cm_json){(const char *)bytes.data})
