// The host's imports as JavaScript functions. `engine.d.ts` gives their signatures; only the SDK calls them.
#include <unistd.h>

#include "engine.h"

// A pointer and a length, and the room for an answer.
#define SPAN const void *, int32_t
#define ROOM void *, int32_t

IMPORT("field", "get") int32_t field_get(SPAN, ROOM);
IMPORT("field", "set") void field_set(SPAN, SPAN);
IMPORT("field", "add") void field_add(SPAN, int64_t);
IMPORT("field", "map.get") int32_t map_get(SPAN, SPAN, ROOM);
IMPORT("field", "map.set") void map_set(SPAN, SPAN, SPAN);
IMPORT("field", "map.add") void map_add(SPAN, SPAN, int64_t);
IMPORT("field", "map.delete") void map_delete(SPAN, SPAN);
IMPORT("field", "map.len") int64_t map_len(SPAN);
IMPORT("field", "map.range") int32_t map_range(SPAN, SPAN, SPAN, int32_t, int32_t, ROOM);
IMPORT("commutant", "arg") void host_arg(int32_t, void *);
IMPORT("commutant", "arg_len") int32_t host_arg_len(int32_t);
IMPORT("commutant", "result") void host_result(SPAN);
IMPORT("commutant", "reject") void host_reject(SPAN);
IMPORT("commutant", "log") void host_log(SPAN);
IMPORT("commutant", "id") int32_t host_id(ROOM);
IMPORT("commutant", "op") int32_t host_op(ROOM);
IMPORT("commutant", "caller") int32_t host_caller(ROOM);
IMPORT("commutant", "now") int64_t host_now(void);
IMPORT("commutant", "call_time") int64_t host_call_time(void);
IMPORT("commutant", "random") void host_random(ROOM);
IMPORT("commutant", "call") int32_t host_call(SPAN, ROOM);
IMPORT("commutant", "schedule") void host_schedule(int64_t, SPAN);
IMPORT("commutant", "cancel") void host_cancel(SPAN);
IMPORT("commutant", "old") int32_t host_old(SPAN, ROOM);
IMPORT("commutant", "take") void host_take(void *);

// A script cannot add imports, so the engine has 64 spare ones, `slot.00` to `slot.77` in octal. The build renames
// each to a host function of the type or, if it is left over, to `commutant.call`, which has the same signature.
// clang-format off
#define EIGHT(F, n) F(n##0) F(n##1) F(n##2) F(n##3) F(n##4) F(n##5) F(n##6) F(n##7)
#define SLOTS(F) EIGHT(F, 0) EIGHT(F, 1) EIGHT(F, 2) EIGHT(F, 3) EIGHT(F, 4) EIGHT(F, 5) EIGHT(F, 6) EIGHT(F, 7)
#define DECLARE_SLOT(n) IMPORT("slot", #n) int32_t slot_##n(SPAN, ROOM);
#define LIST_SLOT(n) slot_##n,
SLOTS(DECLARE_SLOT)
static int32_t (*const slots[])(SPAN, ROOM) = {SLOTS(LIST_SLOT)};
// clang-format on

#define NATIVE(name) static JSValue name(JSContext *js, JSValueConst, int, JSValueConst *args)
#define INT(index) JS_VALUE_GET_INT(args[index])
#define OF(bytes) bytes.data, bytes.len
#define INTO_ROOM room, sizeof room

// Stands for the tag of a packed list.
enum { PACKED = -1 };

static uint8_t room[512];

static struct bytes text(JSContext *js, JSValueConst value) {
  struct bytes bytes;
  encode(js, TAG_STRING, value, &bytes);
  return bytes;
}

static int64_t integer(JSContext *js, JSValueConst value) {
  int64_t number = 0;
  JS_ToInt64Ext(js, &number, value);
  return number;
}

// Decodes the answer of `len` bytes that is in `room` or, if it did not fit, still with the host.
static JSValue answer(JSContext *js, int tag, int32_t len) {
  if (len < 0) {
    return JS_UNDEFINED;
  }
  uint8_t *large = (size_t)len > sizeof room ? heap_alloc(len) : NULL, *data = large ? large : room;
  if (large) {
    host_take(large);
  }
  JSValue value = tag == PACKED ? unpack(js, data, len) : decode(js, tag, data, len);
  heap_free(large);
  return value;
}

enum accessor { GET, SET, ADD, MAP_LEN, MAP_GET, MAP_SET, MAP_ADD, MAP_DELETE, MAP_RANGE };

// The arguments are the field's name; for an entry or a range, the keys' tag and a key; then the accessor's own.
static JSValue access_field(JSContext *js, JSValueConst, int, JSValueConst *args, int accessor) {
  struct bytes name = text(js, args[0]), key = {.len = -1}, value = {.len = -1};
  if (accessor >= MAP_GET && !JS_IsUndefined(args[2])) {
    encode(js, INT(1), args[2], &key);
  }
  JSValue result = JS_UNDEFINED;
  switch ((enum accessor)accessor) {
  case GET:
    result = answer(js, INT(1), field_get(OF(name), INTO_ROOM));
    break;
  case SET:
    encode(js, INT(1), args[2], &value);
    field_set(OF(name), OF(value));
    break;
  case ADD:
    field_add(OF(name), integer(js, args[1]));
    break;
  case MAP_LEN:
    result = JS_NewInt64(js, map_len(OF(name)));
    break;
  case MAP_GET:
    result = answer(js, INT(3), map_get(OF(name), OF(key), INTO_ROOM));
    break;
  case MAP_SET:
    encode(js, INT(3), args[4], &value);
    map_set(OF(name), OF(key), OF(value));
    break;
  case MAP_ADD:
    map_add(OF(name), OF(key), integer(js, args[3]));
    break;
  case MAP_DELETE:
    map_delete(OF(name), OF(key));
    break;
  case MAP_RANGE:
    if (!JS_IsUndefined(args[3])) {
      encode(js, INT(1), args[3], &value);
    }
    result = answer(js, PACKED, map_range(OF(name), OF(key), OF(value), INT(4), integer(js, args[5]), INTO_ROOM));
  }
  release(js, &name);
  release(js, &key);
  release(js, &value);
  return result;
}

NATIVE(arg) {
  size_t len = host_arg_len(INT(0));
  uint8_t *large = len > sizeof room ? heap_alloc(len) : NULL, *data = large ? large : room;
  host_arg(INT(0), data);
  JSValue value = decode(js, INT(1), data, len);
  heap_free(large);
  return value;
}

static JSValue send(JSContext *js, void (*import)(SPAN), enum tag tag, JSValueConst value) {
  struct bytes bytes;
  encode(js, tag, value, &bytes);
  import(OF(bytes));
  release(js, &bytes);
  return JS_UNDEFINED;
}

NATIVE(result) {
  return send(js, host_result, INT(0), args[1]);
}
NATIVE(reject) {
  return send(js, host_reject, TAG_STRING, args[0]);
}
NATIVE(log_line) {
  return send(js, host_log, TAG_STRING, args[0]);
}
NATIVE(cancel) {
  return send(js, host_cancel, TAG_STRING, args[0]);
}
NATIVE(id) {
  return answer(js, TAG_STRING, host_id(INTO_ROOM));
}
NATIVE(op) {
  return answer(js, TAG_STRING, host_op(INTO_ROOM));
}
NATIVE(caller) {
  return answer(js, TAG_STRING, host_caller(INTO_ROOM));
}
NATIVE(now) {
  return JS_NewBigInt64(js, host_now());
}
NATIVE(call_time) {
  return JS_NewBigInt64(js, host_call_time());
}

NATIVE(fill_random) {
  struct bytes bytes;
  encode(js, TAG_BYTES, args[0], &bytes);
  host_random((void *)bytes.data, bytes.len);
  return JS_UNDEFINED;
}

static JSValue exchange(JSContext *js, int32_t (*import)(SPAN, ROOM), JSValueConst values) {
  struct bytes list;
  pack(js, values, &list);
  int32_t len = import(OF(list), INTO_ROOM);
  release(js, &list);
  return answer(js, PACKED, len);
}

NATIVE(call) {
  return exchange(js, host_call, args[0]);
}
NATIVE(call_slot) {
  return exchange(js, slots[INT(0) % (sizeof slots / sizeof *slots)], args[1]);
}

NATIVE(schedule) {
  struct bytes list;
  pack(js, args[1], &list);
  host_schedule(integer(js, args[0]), OF(list));
  release(js, &list);
  return JS_UNDEFINED;
}

NATIVE(old) {
  struct bytes name = text(js, args[0]);
  int32_t len = host_old(OF(name), INTO_ROOM);
  release(js, &name);
  return answer(js, PACKED, len);
}

NATIVE(recode) {
  struct bytes bytes;
  encode(js, INT(0), args[1], &bytes);
  JSValue value = decode(js, INT(2), OF(bytes));
  release(js, &bytes);
  return value;
}

static uint64_t seed;

void forget_seed(void) {
  seed = 0;
}

// SplitMix64. Its seed comes from WASI, which also answers during initialisation and in invariants.
NATIVE(random_fraction) {
  if (!seed) {
    getentropy(&seed, sizeof seed);
  }
  uint64_t bits = seed += 0x9e3779b97f4a7c15;
  bits = (bits ^ bits >> 30) * 0xbf58476d1ce4e5b9;
  bits = (bits ^ bits >> 27) * 0x94d049bb133111eb;
  return JS_NewFloat64(js, (double)((bits ^ bits >> 31) >> 11) * 0x1p-53);
}

static const JSCFunctionListEntry functions[] = {
    JS_CFUNC_MAGIC_DEF("get", 2, access_field, GET),
    JS_CFUNC_MAGIC_DEF("set", 3, access_field, SET),
    JS_CFUNC_MAGIC_DEF("add", 2, access_field, ADD),
    JS_CFUNC_MAGIC_DEF("mapLen", 1, access_field, MAP_LEN),
    JS_CFUNC_MAGIC_DEF("mapGet", 4, access_field, MAP_GET),
    JS_CFUNC_MAGIC_DEF("mapSet", 5, access_field, MAP_SET),
    JS_CFUNC_MAGIC_DEF("mapAdd", 4, access_field, MAP_ADD),
    JS_CFUNC_MAGIC_DEF("mapDelete", 3, access_field, MAP_DELETE),
    JS_CFUNC_MAGIC_DEF("mapRange", 6, access_field, MAP_RANGE),
    JS_CFUNC_DEF("arg", 2, arg),
    JS_CFUNC_DEF("result", 2, result),
    JS_CFUNC_DEF("reject", 1, reject),
    JS_CFUNC_DEF("log", 1, log_line),
    JS_CFUNC_DEF("cancel", 1, cancel),
    JS_CFUNC_DEF("id", 0, id),
    JS_CFUNC_DEF("op", 0, op),
    JS_CFUNC_DEF("caller", 0, caller),
    JS_CFUNC_DEF("now", 0, now),
    JS_CFUNC_DEF("callTime", 0, call_time),
    JS_CFUNC_DEF("fillRandom", 1, fill_random),
    JS_CFUNC_DEF("call", 1, call),
    JS_CFUNC_DEF("callSlot", 2, call_slot),
    JS_CFUNC_DEF("schedule", 2, schedule),
    JS_CFUNC_DEF("old", 1, old),
    JS_CFUNC_DEF("recode", 3, recode),
    JS_CFUNC_DEF("random", 0, random_fraction),
};

JSValue imports_object(JSContext *js) {
  JSValue object = JS_NewObject(js);
  size_t count = sizeof functions / sizeof *functions;
  JS_SetPropertyFunctionList(js, object, functions, count);
  // QuickJS makes each function when it is first read. Left to a call, that would be done and undone every time.
  for (size_t i = 0; i < count; i++) {
    JS_FreeValue(js, JS_GetPropertyStr(js, object, functions[i].name));
  }
  return object;
}
