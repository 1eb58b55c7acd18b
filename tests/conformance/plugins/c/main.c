// The plugin type in C.

#include "commutant/commutant.h"

CM_HOST_FUNCTION(string, repeat, (string, text), (i64, times));

CM_OPERATION(string, shout, (string, text), (i64, times)) {
  return host_repeat(text, times);
}
