// The types of fields, parameters and results: which JavaScript values each takes, and how they reach the engine.

/**
 * A type whose values are read as `T`, and may be written as `Input`.
 * @template T
 * @template [Input=T]
 */
export class Type {
  /**
   * @param {string} name
   * @param {number} tag
   * @param {(value: Input) => unknown} convert Gives `undefined` for a value of another type.
   * @param {(raw: unknown) => T} [decode]
   */
  constructor(name, tag, convert, decode = (raw) => /** @type {T} */ (raw)) {
    this.name = name;
    this.tag = tag;
    this.convert = convert;
    this.decode = decode;
  }

  /**
   * The value as the engine takes it.
   * @param {Input} value
   * @param {string} place What an error calls the value.
   */
  encode(value, place) {
    const raw = this.convert(value);
    if (raw === undefined) {
      const found = value === undefined || value === null ? value : `the ${typeof value} ${String(value).slice(0, 60)}`;
      throw new TypeError(`${place}: expected ${this.name}, found ${found}`);
    }
    return raw;
  }
}

/** @type {(name: string, tag: number, min: number, max: number) => Type<number, number | bigint>} */
const narrow = (name, tag, min, max) =>
  new Type(name, tag, (value) =>
    (typeof value === "bigint" || Number.isInteger(value)) && value >= min && value <= max ? Number(value) : undefined,
  );

/** @type {(name: string, tag: number, min: bigint, max: bigint) => Type<bigint, bigint | number>} */
const wide = (name, tag, min, max) =>
  new Type(name, tag, (value) =>
    (typeof value === "bigint" || Number.isSafeInteger(value)) && value >= min && value <= max ? value : undefined,
  );

/** @type {(kind: string) => (value: unknown) => unknown} */
const only = (kind) => (value) => (typeof value === kind ? value : undefined);

const { rawJSON } = /** @type {JSON & { rawJSON(text: string): unknown }} */ (JSON);

/** @type {(key: string, value: unknown) => unknown} */
const writeBigInt = (_, value) => (typeof value === "bigint" ? rawJSON(String(value)) : value);

/** @type {(key: string, value: unknown, context?: { source?: string }) => unknown} */
const readBigInt = (_, value, context) =>
  typeof value === "number" && !Number.isSafeInteger(value) && /^-?\d+$/.test(context?.source ?? "")
    ? BigInt(context?.source ?? "")
    : value;

/**
 * As `JSON.stringify`, and writes a `bigint` as its digits.
 * @param {unknown} value
 */
export const stringify = (value) => JSON.stringify(value, writeBigInt);

// A reviver is slow, and only an integer of 16 digits or more needs one.
const LONG_NUMBER = /\d{16}/;

/**
 * The text is empty only while the build runs the top level, and a field's type is not yet known to it.
 * @type {(text: unknown) => unknown}
 */
const parse = (text) => JSON.parse(String(text) || "null", LONG_NUMBER.test(String(text)) ? readBigInt : undefined);

/** @type {Type<boolean>} */
export const bool = new Type("bool", 0, only("boolean"));
export const i32 = narrow("i32", 1, -(2 ** 31), 2 ** 31 - 1);
export const u32 = narrow("u32", 2, 0, 2 ** 32 - 1);
/** Read as a `bigint`. A `number` may be written if it is a safe integer. */
export const i64 = wide("i64", 3, -(2n ** 63n), 2n ** 63n - 1n);
/** Read as a `bigint`. A `number` may be written if it is a safe integer. */
export const u64 = wide("u64", 4, 0n, 2n ** 64n - 1n);
/** @type {Type<number>} */
export const f32 = new Type("f32", 5, only("number"));
/** @type {Type<number>} */
export const f64 = new Type("f64", 6, only("number"));
/** @type {Type<string>} */
export const string = new Type("string", 7, only("string"));
/** @type {Type<Uint8Array>} */
export const bytes = new Type("bytes", 8, (value) => (value instanceof Uint8Array ? value : undefined));
/**
 * Any JSON value. An integer that a `number` cannot hold exactly is a `bigint`.
 * @type {Type<any>}
 */
export const json = new Type("json", 9, stringify, parse);

/** @typedef {Type<any, any>} AnyType */

/** @type {AnyType[]} */
const BY_TAG = [bool, i32, u32, i64, u64, f32, f64, string, bytes, json];

/**
 * @param {unknown} type
 * @param {string} place
 */
export function checkType(type, place) {
  if (!(type instanceof Type)) {
    throw new TypeError(`${place} needs one of the types that "commutant" exports, such as i64 or string`);
  }
}

/**
 * The type under which a value travels where none is declared. The host converts it to the receiver's.
 * @param {unknown} value
 * @returns {AnyType}
 */
function typeOf(value) {
  switch (typeof value) {
    case "boolean":
      return bool;
    case "bigint":
      return value < 2n ** 63n ? i64 : u64;
    case "number":
      return Number.isSafeInteger(value) && !Object.is(value, -0) ? i64 : f64;
    case "string":
      return string;
    default:
      return value instanceof Uint8Array ? bytes : json;
  }
}

/**
 * @param {unknown[]} values
 * @param {string} place
 */
export function pack(values, place) {
  const list = [];
  for (const value of values) {
    const type = typeOf(value);
    list.push(type.tag, type.encode(value, place));
  }
  return list;
}

/**
 * @param {unknown[]} list
 * @returns {any[]}
 */
export function unpack(list) {
  const values = [];
  for (let i = 0; i < list.length; i += 2) {
    values.push(BY_TAG[/** @type {number} */ (list[i])].decode(list[i + 1]));
  }
  return values;
}
