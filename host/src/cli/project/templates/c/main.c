// An account. Build it with `commutant build`.

#include "commutant/commutant.h"

CM_FIELD(i64, balance);
CM_FIELD(i64, visits);
CM_FIELD(string, owner, CM_DEFAULT("nobody"));

static void check_amount(int64_t amount) {
  if (amount <= 0) {
    cm_reject("the amount must be positive");
  }
}

CM_OPERATION(i64, deposit, (i64, amount)) {
  check_amount(amount);
  balance_set(balance_get() + amount);
  return balance_get();
}

CM_OPERATION(i64, withdraw, (i64, amount)) {
  check_amount(amount);
  int64_t left = balance_get() - amount;
  if (left < 0) {
    cm_reject("insufficient funds");
  }
  balance_set(left);
  return left;
}

// Adds commute, so visits never wait for each other.
CM_OPERATION(void, visit) {
  visits_add(1);
}

CM_OPERATION(void, rename, (string, to)) {
  owner_set(to);
}

CM_OPERATION(string, describe) {
  return cm_format("%s has %lld", owner_get(), balance_get());
}

CM_INVARIANT(solvent) {
  return balance_get() >= 0;
}
