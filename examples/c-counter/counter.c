// A counter in plain C, with no SDK and no manifest. Imports from module `field` are its fields, and its exports are
// its operations.
//
//     commutant deploy counter examples/c-counter
//     commutant call counter a increase 5

#include <stdint.h>

#define IMPORT(module, name) __attribute__((import_module(module), import_name(name)))
#define EXPORT(name) __attribute__((export_name(name)))

IMPORT("field", "get:count") int64_t get_count(void);
IMPORT("field", "set:count") void set_count(int64_t value);
IMPORT("field", "get:views") int64_t get_views(void);
IMPORT("field", "add:views") void add_views(int64_t amount);
IMPORT("commutant", "reject") __attribute__((noreturn)) void reject(const char *message, int32_t len);

EXPORT("increase") int64_t increase(int64_t amount) {
  static const char overflow[] = "the count would overflow";
  int64_t count;
  if (__builtin_add_overflow(get_count(), amount, &count)) {
    reject(overflow, sizeof overflow - 1);
  }
  set_count(count);
  return count;
}

// This commutes with `increase`, and with itself.
EXPORT("view") void view(void) {
  add_views(1);
}

EXPORT("views") int64_t views(void) {
  return get_views();
}
