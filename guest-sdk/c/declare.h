// The preprocessor's part: manifest records, exports, and the accessors of each field.
#pragma once

#include "abi.h"

#define CM_TEXT_(...) CM_QUOTE_(__VA_ARGS__)
#define CM_QUOTE_(...) #__VA_ARGS__
#define CM_PASTE_(left, right) CM_JOIN_(left, right)
#define CM_JOIN_(left, right) left##right

// Adds a line of JSON to the manifest. It is quoted once to be a C string, and again to be the assembler's.
#define CM_RECORD_(...)                                                                                                \
  __asm__(".section .custom_section.commutant,\"\",@\n.ascii " CM_TEXT_(CM_TEXT_(__VA_ARGS__)) "\n.int8 10\n.text\n")

// Exports are named `op.NAME`, so that none is called `memory`.
#define CM_EXPORT_(name) __attribute__((export_name("op." #name)))

// CM_EACH_(f, a, b) is `f(0, a), f(0 + 1, b)`. Each CM_SCAN_ lets it take one more step, for up to 64 items.
#define CM_EACH_(f, ...) __VA_OPT__(CM_SCAN_64_(CM_STEP_(f, 0, __VA_ARGS__)))
#define CM_STEP_(f, index, item, ...) f(index, item) __VA_OPT__(, CM_STEP_AGAIN_ CM_PARENS_(f, index + 1, __VA_ARGS__))
#define CM_STEP_AGAIN_() CM_STEP_
#define CM_PARENS_ ()
#define CM_SCAN_64_(...) CM_SCAN_16_(CM_SCAN_16_(CM_SCAN_16_(CM_SCAN_16_(__VA_ARGS__))))
#define CM_SCAN_16_(...) CM_SCAN_4_(CM_SCAN_4_(CM_SCAN_4_(CM_SCAN_4_(__VA_ARGS__))))
#define CM_SCAN_4_(...) CM_SCAN_(CM_SCAN_(CM_SCAN_(CM_SCAN_(__VA_ARGS__))))
#define CM_SCAN_(...) __VA_ARGS__

// CM_FOR_KIND_(CM_RETURN_, i64) is `CM_RETURN_INTEGER`.
#define CM_FOR_KIND_(macro, T) CM_PASTE_(macro, CM_KIND_##T)
#define CM_KIND_void VOID
#define CM_KIND_bool NUMBER
#define CM_KIND_i32 INTEGER
#define CM_KIND_u32 INTEGER
#define CM_KIND_i64 INTEGER
#define CM_KIND_u64 INTEGER
#define CM_KIND_f32 NUMBER
#define CM_KIND_f64 NUMBER
#define CM_KIND_string BYTES
#define CM_KIND_bytes BYTES
#define CM_KIND_json BYTES

// ---- Parameters, each a pair `(type, name)`, and results ----

#define CM_TYPE_OF_(T, name) T
#define CM_NAME_OF_(T, name) name
#define CM_PARAM_NAME_(index, pair) CM_NAME_OF_ pair
#define CM_PARAM_(index, pair) CM_PASTE_(cm_, CM_TYPE_OF_ pair) CM_NAME_OF_ pair
#define CM_WASM_PARAM_(index, pair) CM_PASTE_(cm_wasm_, CM_TYPE_OF_ pair) CM_NAME_OF_ pair
#define CM_ARGUMENT_(index, pair) CM_PASTE_(CM_PASTE_(cm_argument_, CM_TYPE_OF_ pair), _)(index, CM_NAME_OF_ pair)
#define CM_PARAM_RECORD_(index, pair) {"name" : CM_TEXT_(CM_NAME_OF_ pair), "type" : CM_TEXT_(CM_TYPE_OF_ pair)}

#define CM_RESULT_RECORD_VOID(R)
#define CM_RESULT_RECORD_NUMBER(R) , "result" : #R
#define CM_RESULT_RECORD_INTEGER CM_RESULT_RECORD_NUMBER
#define CM_RESULT_RECORD_BYTES CM_RESULT_RECORD_NUMBER

#define CM_RETURN_VOID(R, call) call
#define CM_RETURN_NUMBER(R, call) return (cm_returned_##R)call
#define CM_RETURN_INTEGER CM_RETURN_NUMBER
#define CM_RETURN_BYTES(R, call)                                                                                       \
  cm_value_ cm_result = cm_from_##R##_(call);                                                                          \
  cm_result_(cm_result.data, cm_result.len)

// Packs values by their C types.
#define CM_PACK_(...) cm_pack_((cm_value_[]){CM_EACH_(CM_VALUE_, __VA_ARGS__)}, 0 CM_COUNT_(__VA_ARGS__))
#define CM_COUNT_(...) __VA_OPT__(+sizeof((char[]){CM_EACH_(CM_ZERO_, __VA_ARGS__)}))
#define CM_ZERO_(index, value) 0
#define CM_VALUE_(index, value)                                                                                        \
  _Generic((value),                                                                                                    \
      bool: cm_from_bool_,                                                                                             \
      int: cm_from_i32_,                                                                                               \
      long: cm_from_i32_,                                                                                              \
      long long: cm_from_i64_,                                                                                         \
      unsigned: cm_from_u32_,                                                                                          \
      unsigned long: cm_from_u32_,                                                                                     \
      unsigned long long: cm_from_u64_,                                                                                \
      float: cm_from_f32_,                                                                                             \
      double: cm_from_f64_,                                                                                            \
      char *: cm_from_string_,                                                                                         \
      const char *: cm_from_string_,                                                                                   \
      cm_bytes: cm_from_bytes_,                                                                                        \
      cm_json: cm_from_json_)(value)

// ---- Accessors ----

#define CM_ACCESSORS_NUMBER(T, name)                                                                                   \
  CM_IMPORT_("field", "get:" #name) cm_wasm_##T cm_get_##name(void);                                                   \
  CM_IMPORT_("field", "set:" #name) void cm_set_##name(cm_wasm_##T);                                                   \
  CM_INLINE_ cm_##T name##_get(void) {                                                                                 \
    return (cm_##T)cm_get_##name();                                                                                    \
  }                                                                                                                    \
  CM_INLINE_ void name##_set(cm_##T value) {                                                                           \
    cm_set_##name((cm_wasm_##T)value);                                                                                 \
  }

#define CM_ACCESSORS_INTEGER(T, name)                                                                                  \
  CM_ACCESSORS_NUMBER(T, name)                                                                                         \
  CM_IMPORT_("field", "add:" #name) void name##_add(cm_wasm_##T amount);

#define CM_ACCESSORS_BYTES(T, name)                                                                                    \
  CM_IMPORT_("field", "get:" #name) int32_t cm_get_##name(void *, size_t);                                             \
  CM_IMPORT_("field", "set:" #name) void cm_set_##name(const void *, size_t);                                          \
  CM_INLINE_ cm_##T name##_get(void) {                                                                                 \
    return cm_to_##T##_(CM_FETCH_(cm_get_##name));                                                                     \
  }                                                                                                                    \
  CM_INLINE_ void name##_set(cm_##T value) {                                                                           \
    cm_value_ bytes = cm_from_##T##_(value);                                                                           \
    cm_set_##name(bytes.data, bytes.len);                                                                              \
  }

#define CM_MAP_ACCESSORS_(K, V, name)                                                                                  \
  CM_IMPORT_("field", "map.get:" #name) int32_t cm_get_##name(const void *, size_t, void *, size_t);                   \
  CM_IMPORT_("field", "map.set:" #name) void cm_set_##name(const void *, size_t, const void *, size_t);                \
  CM_IMPORT_("field", "map.delete:" #name) void cm_delete_##name(const void *, size_t);                                \
  CM_IMPORT_("field", "map.len:" #name) int64_t name##_len(void);                                                      \
  CM_IMPORT_("field", "map.range:" #name)                                                                              \
  int32_t cm_range_##name(const void *, size_t, const void *, size_t, int, uint32_t, void *, size_t);                  \
  typedef struct {                                                                                                     \
    cm_##K key;                                                                                                        \
    cm_##V value;                                                                                                      \
  } name##_entry;                                                                                                      \
  typedef struct {                                                                                                     \
    name##_entry *items;                                                                                               \
    size_t count;                                                                                                      \
  } name##_entries;                                                                                                    \
  CM_INLINE_ bool name##_get(cm_##K key, cm_##V *value) {                                                              \
    cm_value_ at = cm_from_##K##_(key);                                                                                \
    cm_bytes found = CM_FETCH_(cm_get_##name, cm_bytes_of_(&at), at.len);                                              \
    if (found.data) {                                                                                                  \
      *value = cm_to_##V##_(found);                                                                                    \
    }                                                                                                                  \
    return found.data != nullptr;                                                                                      \
  }                                                                                                                    \
  CM_INLINE_ void name##_set(cm_##K key, cm_##V value) {                                                               \
    cm_value_ at = cm_from_##K##_(key), to = cm_from_##V##_(value);                                                    \
    cm_set_##name(cm_bytes_of_(&at), at.len, cm_bytes_of_(&to), to.len);                                               \
  }                                                                                                                    \
  CM_INLINE_ void name##_remove(cm_##K key) {                                                                          \
    cm_value_ at = cm_from_##K##_(key);                                                                                \
    cm_delete_##name(cm_bytes_of_(&at), at.len);                                                                       \
  }                                                                                                                    \
  CM_INLINE_ name##_entries name##_range(const cm_##K *low, const cm_##K *high, int flags, uint32_t limit) {           \
    cm_value_ open = {.tag = cm_tag_bytes_, .len = SIZE_MAX};                                                          \
    cm_value_ from = low ? cm_from_##K##_(*low) : open, to = high ? cm_from_##K##_(*high) : open;                      \
    cm_list list = cm_as_list_(                                                                                        \
        CM_FETCH_(cm_range_##name, cm_bytes_of_(&from), from.len, cm_bytes_of_(&to), to.len, flags, limit));           \
    size_t count = cm_count_(list) / 2;                                                                                \
    name##_entry *items = cm_alloc(count * sizeof *items);                                                             \
    for (size_t i = 0; i < count; i++) {                                                                               \
      items[i].key = cm_next_##K##_(&list);                                                                            \
      items[i].value = cm_next_##V##_(&list);                                                                          \
    }                                                                                                                  \
    return (name##_entries){items, count};                                                                             \
  }

#define CM_MAP_ADD_NUMBER(K, name)
#define CM_MAP_ADD_BYTES(K, name)
#define CM_MAP_ADD_INTEGER(K, name)                                                                                    \
  CM_IMPORT_("field", "map.add:" #name) void cm_add_##name(const void *, size_t, int64_t);                             \
  CM_INLINE_ void name##_add(cm_##K key, int64_t amount) {                                                             \
    cm_value_ at = cm_from_##K##_(key);                                                                                \
    cm_add_##name(cm_bytes_of_(&at), at.len, amount);                                                                  \
  }
