// What the conformance type leaves out, in C.

#include "commutant/commutant.h"
#include <assert.h>

CM_LOCK_ON_ACCESS;
CM_FIELD(u32, count);
CM_MAP(u32, f64, weights);
CM_FIELD(json, list, CM_DEFAULT([ 1, 2 ]));

CM_OPERATION(void, adjust, (i32, by)) {
  count_add(by);
}

CM_OPERATION(void, weigh, (u32, key), (f64, weight)) {
  weights_set(key, weight);
}

CM_OPERATION(f64, between, (u32, low), (u32, high)) {
  weights_entries found = weights_range(&low, &high, CM_EXCLUDE_LOW | CM_INCLUDE_HIGH, CM_ALL);
  double total = 0;
  for (size_t i = 0; i < found.count; i++) {
    total += found.items[i].value;
  }
  return total;
}

CM_OPERATION(i64, halve, (i64, n)) {
  return n / 2;
}

CM_OPERATION(u64, relay, (i32, n)) {
  CM_CALL(void, "", "other", "adjust", 1);
  return CM_CALL(u64, "", "other", "halve", n);
}

CM_OPERATION(i32, free, (i32, n)) {
  assert(n < INT32_MAX && "overflow");
  return n + 1;
}
