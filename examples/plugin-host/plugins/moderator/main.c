// Refuses a message that repeats its user's last one, which undoes what the other plugins made of it.

#include "commutant/commutant.h"

#include <string.h>

CM_MAP(string, string, last);

CM_OPERATION(void, hear, (string, user), (string, text)) {
  const char *before = "";
  if (last_get(user, &before) && strcmp(before, text) == 0) {
    cm_reject("%s said that already", user);
  }
  last_set(user, text);
}
