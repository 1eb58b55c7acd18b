// JavaScript values as the bytes and packed lists of the guest ABI.
#include <string.h>

#include "engine.h"

// Zero for the types whose values carry a length.
static const uint8_t widths[TAG_JSON + 1] = {1, 4, 4, 8, 8, 4, 8};

union number {
  uint64_t bits;
  int64_t integer;
  float f32;
  double f64;
};

void encode(JSContext *js, enum tag tag, JSValueConst value, struct bytes *out) {
  *out = (struct bytes){.data = &out->number, .len = widths[tag]};
  union number number = {0};
  switch (tag) {
  case TAG_BOOL:
    number.bits = JS_ToBool(js, value);
    break;
  case TAG_F32:
  case TAG_F64:
    JS_ToFloat64(js, &number.f64, value);
    if (tag == TAG_F32) {
      number.f32 = (float)number.f64;
    }
    break;
  case TAG_STRING:
  case TAG_JSON:
    out->data = out->text = JS_ToCStringLen(js, &out->len, value);
    break;
  case TAG_BYTES:
    out->data = JS_GetUint8Array(js, &out->len, value);
    break;
  default:
    JS_ToInt64Ext(js, &number.integer, value);
  }
  out->number = number.bits;
  if (!out->data && JS_HasException(js)) {
    fail(js);
  }
}

void release(JSContext *js, struct bytes *bytes) {
  JS_FreeCString(js, bytes->text);
  heap_free(bytes->allocation);
}

JSValue decode(JSContext *js, enum tag tag, const uint8_t *data, size_t len) {
  union number number = {0};
  memcpy(&number, data, len < widths[tag] ? len : widths[tag]);
  switch (tag) {
  case TAG_BOOL:
    return JS_NewBool(js, number.bits != 0);
  case TAG_I32:
    return JS_NewInt32(js, (int32_t)number.bits);
  case TAG_U32:
    return JS_NewUint32(js, (uint32_t)number.bits);
  case TAG_I64:
    return JS_NewBigInt64(js, number.integer);
  case TAG_U64:
    return JS_NewBigUint64(js, number.bits);
  case TAG_F32:
    return JS_NewFloat64(js, number.f32);
  case TAG_F64:
    return JS_NewFloat64(js, number.f64);
  case TAG_BYTES:
    return JS_NewUint8ArrayCopy(js, data, len);
  default:
    return JS_NewStringLen(js, (const char *)data, len);
  }
}

// Appends to a list that has `*capacity` bytes of room.
static void append(struct bytes *list, size_t *capacity, const void *data, size_t len) {
  if (list->len + len > *capacity) {
    *capacity = 2 * list->len + len + 128;
    void *larger = memcpy(heap_alloc(*capacity), list->data, list->len);
    heap_free(list->allocation);
    list->data = list->allocation = larger;
  }
  memcpy((uint8_t *)list->allocation + list->len, data, len);
  list->len += len;
}

void pack(JSContext *js, JSValueConst list, struct bytes *out) {
  *out = (struct bytes){.data = ""};
  size_t capacity = 0;
  int64_t count = 0;
  JS_GetLength(js, list, &count);
  for (uint32_t i = 0; i < count; i += 2) {
    uint8_t tag = JS_VALUE_GET_INT(JS_GetPropertyUint32(js, list, i));
    JSValue value = JS_GetPropertyUint32(js, list, i + 1);
    struct bytes bytes;
    encode(js, tag, value, &bytes);
    append(out, &capacity, &tag, 1);
    append(out, &capacity, &bytes.len, widths[tag] ? 0 : 4);
    append(out, &capacity, bytes.data, bytes.len);
    release(js, &bytes);
    JS_FreeValue(js, value);
  }
}

JSValue unpack(JSContext *js, const uint8_t *data, size_t len) {
  JSValue list = JS_NewArray(js);
  const uint8_t *end = data + len;
  for (uint32_t i = 0; data < end; i += 2) {
    enum tag tag = *data++;
    uint32_t size = widths[tag];
    if (!size) {
      memcpy(&size, data, 4);
      data += 4;
    }
    JSValue value = decode(js, tag, data, size);
    if (JS_IsException(value) || JS_SetPropertyUint32(js, list, i, JS_NewInt32(js, tag)) < 0 ||
        JS_SetPropertyUint32(js, list, i + 1, value) < 0) {
      fail(js);
    }
    data += size;
  }
  return list;
}
