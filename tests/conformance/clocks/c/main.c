// The two clocks in C.

#include "commutant/commutant.h"

CM_OPERATION(i64, began) {
  return cm_now();
}

CM_OPERATION(i64, called) {
  return cm_call_time();
}
