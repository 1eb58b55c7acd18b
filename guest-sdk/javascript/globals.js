// The globals that QuickJS lacks or that must differ in each call: `console`, `Math.random`, `crypto.getRandomValues`,
// `TextEncoder` and `TextDecoder`.

import engine from "commutant:engine";
import { bytes, string, stringify } from "./types.js";

/** @param {unknown} value */
function show(value) {
  if (typeof value !== "object" || value instanceof Error) {
    return String(value);
  }
  try {
    return stringify(value instanceof Map || value instanceof Set || value instanceof Uint8Array ? [...value] : value);
  } catch {
    // It contains itself.
    return Object.prototype.toString.call(value);
  }
}

/** @param {unknown[]} values */
const log = (...values) => engine.log(values.map(show).join(" "));

/** @param {ArrayBufferView | ArrayBuffer} data */
const view = (data) =>
  ArrayBuffer.isView(data) ? new Uint8Array(data.buffer, data.byteOffset, data.byteLength) : new Uint8Array(data);

class TextEncoder {
  encode(text = "") {
    return engine.recode(string.tag, String(text).toWellFormed(), bytes.tag);
  }
}

class TextDecoder {
  constructor(label = "utf-8") {
    if (!/^utf-?8$/i.test(label)) {
      throw new RangeError(`only UTF-8 can be decoded, not ${label}`);
    }
  }

  /** @param {ArrayBufferView | ArrayBuffer} data */
  decode(data = new Uint8Array()) {
    return engine.recode(bytes.tag, view(data), string.tag);
  }
}

/** @param {ArrayBufferView} array */
function getRandomValues(array) {
  engine.fillRandom(view(array));
  return array;
}

Math.random = engine.random;
Object.assign(globalThis, {
  console: { log, debug: log, info: log, warn: log, error: log },
  crypto: { getRandomValues },
  TextEncoder,
  TextDecoder,
});
