// Write a Commutant type in C23.
//
//     CM_FIELD(i64, balance);
//
//     CM_OPERATION(i64, deposit, (i64, amount)) {
//       balance_set(balance_get() + amount);
//       return balance_get();
//     }
//
// The macros take the names of types: bool, i32, u32, i64, u64, f32, f64, string, bytes and json. Type T is `cm_T` in
// C. Whatever the SDK returns lasts until the call ends, and is never freed by hand.
#pragma once

#include "declare.h"

// ---- Fields ----

// Declares a field, with NAME_get(), NAME_set(value) and, for an integer, NAME_add(amount), which commutes with other
// adds. CM_DEFAULT and CM_WAS may follow, with no comma between them.
#define CM_FIELD(T, name, ...)                                                                                         \
  CM_RECORD_({"field" : #name, "type" : #T __VA_ARGS__});                                                              \
  CM_EXTERN_FIELD(T, name)

// A field's default, written as JSON.
#define CM_DEFAULT(...) , "default" : __VA_ARGS__

// The name under which an older version kept a field.
#define CM_WAS(name) , "was" : #name

// Declares an ordered map. CM_WAS may follow. It has these functions:
//
//     bool NAME_get(key, V *value)    false if the key is absent
//     void NAME_set(key, value)
//     void NAME_add(key, amount)      for integer values; an absent one counts as zero
//     void NAME_remove(key)
//     int64_t NAME_len()
//     NAME_entries NAME_range(const K *low, const K *high, flags, limit)
//
// A range includes `low` and excludes `high`; a null end is open. It has `count` `items`, each a `key` and a `value`.
#define CM_MAP(K, V, name, ...)                                                                                        \
  CM_RECORD_({"field" : #name, "type" : "map", "key" : #K, "value" : #V __VA_ARGS__});                                 \
  CM_EXTERN_MAP(K, V, name)

// The flags of a range, and its limit when there is none.
enum { CM_REVERSE = 1, CM_EXCLUDE_LOW = 2, CM_INCLUDE_HIGH = 4, CM_ALL = INT32_MAX };

// These give a file the functions of a field that another file declares.
#define CM_EXTERN_FIELD(T, name) CM_FOR_KIND_(CM_ACCESSORS_, T)(T, name) static_assert(true)
#define CM_EXTERN_MAP(K, V, name)                                                                                      \
  CM_MAP_ACCESSORS_(K, V, name) CM_FOR_KIND_(CM_MAP_ADD_, V)(K, name) static_assert(true)

// Makes calls take each lock when they first touch the field.
#define CM_LOCK_ON_ACCESS CM_RECORD_({"locking" : "access"})

// ---- Code ----

// Starts an operation, whose result is a type or `void`, and whose parameters are `(type, name)`. Its body follows.
// Other code in the file can call it as `op_NAME`.
#define CM_OPERATION(R, name, ...)                                                                                     \
  CM_RECORD_({                                                                                                         \
    "op" : #name,                                                                                                      \
    "export" : CM_TEXT_(op.name),                                                                                      \
    "params" : [CM_EACH_(CM_PARAM_RECORD_, __VA_ARGS__)] CM_FOR_KIND_(CM_RESULT_RECORD_, R)(R)                         \
  });                                                                                                                  \
  static cm_##R op_##name(CM_EACH_(CM_PARAM_, __VA_ARGS__));                                                           \
  CM_EXPORT_(name) cm_returned_##R cm_export_##name(CM_EACH_(CM_WASM_PARAM_, __VA_ARGS__)) {                           \
    CM_FOR_KIND_(CM_RETURN_, R)(R, op_##name(CM_EACH_(CM_ARGUMENT_, __VA_ARGS__)));                                    \
  }                                                                                                                    \
  static cm_##R op_##name(CM_EACH_(CM_PARAM_, __VA_ARGS__))

// Starts an invariant, whose body returns whether it holds.
#define CM_INVARIANT(name)                                                                                             \
  CM_RECORD_({"invariant" : #name, "export" : CM_TEXT_(op.name)});                                                     \
  CM_EXPORT_(name) bool cm_export_##name(void)

// Starts the migration, whose body converts an object of the old version.
#define CM_MIGRATION(name)                                                                                             \
  CM_RECORD_({"migration" : #name, "export" : CM_TEXT_(op.name)});                                                     \
  CM_EXPORT_(name) void cm_export_##name(void)

// In a migration: the old version's field, as a list of one value, or of a map's keys and values in turn. Its `found`
// is false if there was no such field.
CM_INLINE_ cm_list cm_old(const char *field) {
  return cm_as_list_(CM_FETCH_(cm_old_, field, strlen(field)));
}

// Takes the next value from a list, which has more while its `len` is not zero.
#define CM_NEXT(T, list) cm_next_##T##_(list)

// ---- Calls ----

// Calls an operation of another object in this transaction, and gives its result as type R, which may be `void`.
// An empty type means this one. If the call fails, so does the transaction, and this does not return.
#define CM_CALL(R, type, id, operation, ...)                                                                           \
  CM_NEXT(R, (cm_list[]){cm_call_list_(CM_PACK_(type, id, operation __VA_OPT__(, ) __VA_ARGS__))})

// Sets a timer of this object, which makes that call at the time `at`. It replaces a timer of the same name.
#define CM_SCHEDULE(timer, at, type, id, operation, ...)                                                               \
  cm_schedule_list_(at, CM_PACK_(timer, type, id, operation __VA_OPT__(, ) __VA_ARGS__))

// Removes this object's timer of that name, if there is one.
CM_INLINE_ void cm_cancel(const char *timer) {
  cm_cancel_(timer, strlen(timer));
}

// Declares a function that an embedding application grants, in the form of an operation. Call it as `host_NAME`.
#define CM_HOST_FUNCTION(R, name, ...)                                                                                 \
  CM_IMPORT_("host", #name) int32_t cm_host_##name(const void *, size_t, void *, size_t);                              \
  CM_INLINE_ cm_##R host_##name(CM_EACH_(CM_PARAM_, __VA_ARGS__)) {                                                    \
    cm_bytes cm_sent = CM_PACK_(CM_EACH_(CM_PARAM_NAME_, __VA_ARGS__));                                                \
    return CM_NEXT(R, (cm_list[]){cm_as_list_(CM_FETCH_(cm_host_##name, cm_sent.data, cm_sent.len))});                 \
  }                                                                                                                    \
  static_assert(true)

// ---- The call's surroundings ----

// The object's id.
CM_INLINE_ const char *cm_id(void) {
  return cm_to_string_(CM_FETCH_(cm_id_));
}

// The name of the token that made the request; empty without one.
CM_INLINE_ const char *cm_caller(void) {
  return cm_to_string_(CM_FETCH_(cm_caller_));
}

// The start of the transaction, in microseconds since 1970. Check a deadline with `cm_call_time` instead.
CM_IMPORT_("commutant", "now") int64_t cm_now(void);

// The time of the running call, in microseconds since 1970. It is never earlier than `cm_now`.
CM_IMPORT_("commutant", "call_time") int64_t cm_call_time(void);

// Fills a range with random bytes.
CM_IMPORT_("commutant", "random") void cm_random(void *to, size_t len);

// Memory that lasts until the call ends.
CM_INLINE_ void *cm_alloc(size_t size);

// Like sprintf, into memory that lasts until the call ends.
[[gnu::format(printf, 1, 2)]] CM_INLINE_ const char *cm_format(const char *format, ...);

// Writes a line to the host's log.
#define cm_log(...) cm_log_text_(cm_format(__VA_ARGS__))

// Refuses the call with a message, and undoes its transaction.
#define cm_reject(...) cm_reject_text_(cm_format(__VA_ARGS__))

// Ends the call as a fault with a message. So does a failed `assert`.
#define cm_panic(...) cm_panic_text_(cm_format(__VA_ARGS__))
