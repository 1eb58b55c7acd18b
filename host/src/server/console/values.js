// Values, shown exactly as the server wrote them.

import { fill, h } from "./dom.js";

/** Characters of a value that are shown before it is asked for in full. */
const SHOWN = 300;

const { rawJSON } = /** @type {{ rawJSON?: (text: string) => unknown }} */ (JSON);

/** Whether this browser lets `parse` see a number's digits. */
export const canBeExact = rawJSON !== undefined;

/**
 * A number that would print differently, such as 9007199254740993, stays text that `JSON.stringify` writes as it is.
 * @param {string} text
 */
export function parse(text) {
  /** @type {(key: string, value: unknown, context?: { source: string }) => unknown} */
  const keep = (_, value, context) =>
    typeof value === "number" && context && String(value) !== context.source ? rawJSON?.(context.source) : value;
  return JSON.parse(text, keep);
}

/** @param {unknown} value A number from `parse`, where rounding does no harm. */
export function rounded(value) {
  return Number(JSON.stringify(value));
}

/** @param {unknown} value */
export function shown(value) {
  if (value === undefined) return h("span", { class: "muted" }, "absent");
  const text = JSON.stringify(value);
  // Lines break after JSON's punctuation if they can, and never within a 64-bit number.
  const pieces = text.slice(0, SHOWN).split(/(?<=[,:])/);
  const style = text.length > 20 ? "code value" : "code short";
  const element = h("bdi", { class: style, dir: "ltr" }, ...pieces.map((piece) => [piece, h("wbr")]));
  if (text.length > SHOWN) {
    element.append("… ", h("button", { class: "link", onclick: () => fill(element, text) }, "show all"));
  }
  return element;
}

/** @param {unknown} microseconds */
export function time(microseconds) {
  const date = new Date(rounded(microseconds) / 1000);
  if (Number.isNaN(date.getTime())) return shown(microseconds);
  const isToday = date.toDateString() === new Date().toDateString();
  return h("time", { datetime: date.toISOString() }, isToday ? date.toLocaleTimeString() : date.toLocaleString());
}

/** @param {number} seconds */
export function duration(seconds) {
  return seconds < 1 ? `${(seconds * 1000).toFixed(1)} ms` : `${seconds.toFixed(1)} s`;
}
