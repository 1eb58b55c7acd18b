// The JavaScript SDK: everything that a type imports from "commutant".

import engine from "commutant:engine";
import { resultOf } from "./functions.js";
import { i64, pack, unpack } from "./types.js";

export { counter, field, fields, map } from "./fields.js";
export { hostFunction, invariant, migration, operation } from "./functions.js";
export { bool, bytes, f32, f64, i32, i64, json, string, u32, u64 } from "./types.js";

/**
 * Refuses the call and undoes its transaction. It cannot be caught.
 * @param {string} message
 * @returns {never}
 */
export function reject(message) {
  return engine.reject(String(message));
}

/**
 * Rejects unless the condition holds.
 * @param {unknown} condition
 * @param {string} message
 * @returns {asserts condition}
 */
export function ensure(condition, message) {
  if (!condition) {
    reject(message);
  }
}

/** The id of the object being called. */
export const id = engine.id;

/** The name of the token that made the request; empty without one. */
export const caller = engine.caller;

/** The start of the transaction, in microseconds since 1970. Check a deadline with `callTime` instead. */
export const now = engine.now;

/** The time of the running call, in microseconds since 1970. It is never earlier than `now`. */
export const callTime = engine.callTime;

/** @param {number} length */
export function randomBytes(length) {
  const bytes = new Uint8Array(length);
  engine.fillRandom(bytes);
  return bytes;
}

/**
 * Calls another object in the same transaction. If that call fails, so does the transaction.
 * @param {string} type Empty for the caller's own.
 * @param {string} id
 * @param {string} operation
 * @param {unknown[]} args
 */
export function call(type, id, operation, ...args) {
  return resultOf(engine.call(pack([type, id, operation, ...args], "an argument of call")));
}

/**
 * Sets a timer of this object, which makes the call at that time. It replaces a timer of the same name.
 * @param {string} name
 * @param {Date | bigint} at A `bigint` is microseconds since 1970.
 * @param {string} type Empty for the caller's own.
 * @param {string} id
 * @param {string} operation
 * @param {unknown[]} args
 */
export function schedule(name, at, type, id, operation, ...args) {
  // A number is most likely milliseconds, which would be a time in 1970.
  if (!(at instanceof Date) && typeof at !== "bigint") {
    throw new TypeError("a timer's time is a Date, or microseconds as a bigint");
  }
  const micros = i64.encode(at instanceof Date ? BigInt(at.getTime()) * 1000n : at, "a timer's time");
  engine.schedule(
    /** @type {bigint} */ (micros),
    pack([name, type, id, operation, ...args], "an argument of schedule"),
  );
}

/**
 * Removes this object's timer of that name, if there is one.
 * @param {string} name
 */
export function cancel(name) {
  engine.cancel(String(name));
}

/**
 * In a migration: a field of the version before, or `undefined` if it had no such field. A map is a `Map`.
 * @param {string} name
 */
export function old(name) {
  const list = engine.old(String(name));
  const values = list && unpack(list);
  if (values === undefined || values.length === 1) {
    return values?.[0];
  }
  return new Map(Array.from({ length: values.length / 2 }, (_, i) => [values[2 * i], values[2 * i + 1]]));
}
