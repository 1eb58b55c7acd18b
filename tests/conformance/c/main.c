// The conformance type in C. Its maps are used from a second file.

#include "commutant/commutant.h"
#include <assert.h>

CM_FIELD(bool, flag, CM_DEFAULT(true));
CM_FIELD(i32, small, CM_DEFAULT(-7));
CM_FIELD(u32, count);
CM_FIELD(i64, balance);
CM_FIELD(u64, big);
CM_FIELD(f32, ratio, CM_DEFAULT(1.5));
CM_FIELD(f64, mean);
CM_FIELD(string, owner, CM_DEFAULT("no \"body\""));
CM_FIELD(bytes, blob);
CM_FIELD(json, meta);
CM_FIELD(i64, visits);
CM_FIELD(i64, ceiling, CM_DEFAULT(1000) CM_WAS(cap));
CM_MAP(string, i64, stock);
CM_MAP(i64, string, notes);

CM_OPERATION(bool, mark, (bool, on)) {
  bool old = flag_get();
  flag_set(on);
  return old;
}

CM_OPERATION(i32, shift, (i32, by)) {
  small_set(small_get() + by);
  return small_get();
}

CM_OPERATION(u32, bump, (u32, by)) {
  count_set(count_get() + by);
  return count_get();
}

CM_OPERATION(u64, grow, (u64, by)) {
  big_set(big_get() + by);
  return big_get();
}

CM_OPERATION(f32, scale, (f32, by)) {
  ratio_set(ratio_get() * by);
  return ratio_get();
}

CM_OPERATION(f64, blend, (f64, x)) {
  mean_set((mean_get() + x) / 2);
  return mean_get();
}

CM_OPERATION(i64, deposit, (i64, amount)) {
  balance_set(balance_get() + amount);
  return balance_get();
}

CM_OPERATION(i64, withdraw, (i64, amount)) {
  int64_t left = op_deposit(-amount);
  if (left < 0) {
    cm_reject("short by %lld", -left);
  }
  return left;
}

CM_OPERATION(void, allow, (i64, most)) {
  ceiling_set(most);
}

CM_OPERATION(string, rename, (string, to)) {
  const char *old = owner_get();
  owner_set(to);
  return old;
}

CM_OPERATION(bytes, append, (bytes, data)) {
  cm_bytes old = blob_get();
  uint8_t *joined = malloc(old.len + data.len + 1);
  assert(joined);
  memcpy(joined, old.data, old.len);
  memcpy(joined + old.len, data.data, data.len);
  blob_set((cm_bytes){joined, old.len + data.len});
  free(joined);
  return blob_get();
}

CM_OPERATION(json, annotate, (json, value)) {
  cm_json old = meta_get();
  meta_set(value);
  return old;
}

CM_OPERATION(i64, sum, (json, numbers)) {
  int64_t total = balance_get();
  for (const char *next = numbers.text; (next = strpbrk(next, "-0123456789"));) {
    char *end;
    total += strtoll(next, &end, 10);
    next = end;
  }
  return total;
}

CM_OPERATION(string, greet, (string, greeting)) {
  return cm_format("%s, %s! You have %lld.", greeting, owner_get(), balance_get());
}

CM_OPERATION(void, visit, (i64, times)) {
  visits_add(times);
}

CM_OPERATION(i64, transfer, (string, to), (i64, amount)) {
  op_deposit(-amount);
  return CM_CALL(i64, "", to, "deposit", amount);
}

CM_OPERATION(string, ask, (string, kind), (string, id)) {
  return CM_CALL(string, kind, id, "greet", "Hello");
}

CM_OPERATION(void, crash, (string, text)) {
  balance_set(1);
  cm_panic("crashed: %s", text);
}

CM_OPERATION(void, say, (string, text)) {
  cm_log("said %s", text);
}

CM_OPERATION(string, whoami) {
  return cm_id();
}

CM_OPERATION(string, who) {
  return cm_caller();
}

CM_OPERATION(i64, clock) {
  return cm_now();
}

CM_OPERATION(bytes, dice, (u32, n)) {
  uint8_t *bytes = cm_alloc(n);
  cm_random(bytes, n);
  return (cm_bytes){bytes, n};
}

CM_OPERATION(void, remind, (string, name), (i64, at), (i64, amount)) {
  CM_SCHEDULE(name, at, "", cm_id(), "deposit", amount);
}

CM_OPERATION(void, forget, (string, name)) {
  cm_cancel(name);
}

CM_INVARIANT(capped) {
  return balance_get() <= ceiling_get();
}

CM_MIGRATION(upgrade) {
  cm_list cents = cm_old("cents");
  if (cents.found) {
    balance_set(CM_NEXT(i64, &cents) / 100);
  }
  for (cm_list shelf = cm_old("shelf"); shelf.len > 0;) {
    const char *item = CM_NEXT(string, &shelf);
    stock_set(item, CM_NEXT(i64, &shelf));
  }
}
