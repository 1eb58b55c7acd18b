// A type description: its fields, its static vectors, and the picture of which operations commute.

import { card, code, count, empty, fill, h, table } from "./dom.js";
import { shown } from "./values.js";

/** @typedef {Record<string, "read" | "add" | "write">} Vector */
/** @typedef {{ type: string, default?: unknown, key?: string, value?: string }} Field */
/** @typedef {{ name: string, type: string }} Param */
/** @typedef {{ params: Param[], result: string | string[] | null, access: Vector, calls: boolean }} Operation */
/**
 * @typedef {object} Description
 * @property {Record<string, Field>} fields
 * @property {Record<string, Operation>} operations
 * @property {Record<string, Vector>} invariants
 * @property {string} locking
 * @property {{ message: string }[]} advice
 */

/** The picture grows with the square of this. */
const MOST_PICTURED = 48;

const VERDICTS = {
  commute: { sign: "✓", text: "commute" },
  keys: { sign: "≈", text: "depends on keys" },
  conflict: { sign: "✕", text: "conflict" },
};

/** @param {Field} field */
export const typeName = (field) => (field.key ? `map ${field.key} → ${field.value}` : field.type);

/** @type {(name: string, mode: string) => HTMLElement} */
export const chip = (name, mode) => h("span", { class: `chip ${mode}` }, h("b", {}, mode), " ", code(name));

/** @param {Vector} access */
export function vector(access) {
  const chips = Object.entries(access).map(([name, mode]) => chip(name, mode));
  return h("span", { class: "chips" }, chips.length > 0 ? chips : h("span", { class: "muted" }, "no field"));
}

/** @param {Description} description */
export function summary({ fields, operations }) {
  return `${count(Object.keys(fields).length, "field")}, ${count(Object.keys(operations).length, "operation")}`;
}

/** @type {(name: string, operation: Operation) => HTMLElement} */
function signature(name, { params, result, calls }) {
  const rest = `(${params.map(({ name, type }) => `${name}: ${type}`).join(", ")})${result ? ` → ${result}` : ""}`;
  const note = calls && h("div", { class: "muted" }, "calls other objects");
  return h("div", {}, h("strong", {}, code(name)), h("span", { class: "muted" }, code(rest)), note);
}

/** @type {(description: Description, a: string, b: string) => { kind: keyof VERDICTS, words: string }} */
function compare({ fields, operations }, a, b) {
  const other = new Map(Object.entries(operations[b].access));
  const clashes = Object.entries(operations[a].access)
    .filter(([name, mode]) => other.has(name) && (mode === "write" || other.get(name) !== mode))
    .map(([name]) => name);
  const plain = clashes.filter((name) => !fields[name]?.key);
  const pair = a === b ? `Two calls of ${a}` : `${a} and ${b}`;
  if (plain.length > 0) return { kind: "conflict", words: `${pair} conflict over ${plain.join(", ")}.` };
  if (clashes.length > 0) return { kind: "keys", words: `${pair} wait only if they meet in ${clashes.join(", ")}.` };
  return { kind: "commute", words: `${pair} commute, so they run at once.` };
}

/** A grid with one stop for the Tab key, in which the arrow keys move. @param {Description} description */
function picture(description) {
  const all = Object.keys(description.operations);
  if (all.length === 0) return [empty("The type has no operations.")];
  const names = all.slice(0, MOST_PICTURED);
  const caption = h("p", { class: "caption" }, "Point at a pair, or use the arrow keys.");
  /** @type {Record<string, number[]>} */
  const steps = { ArrowUp: [-1, 0], ArrowDown: [1, 0], ArrowLeft: [0, -1], ArrowRight: [0, 1] };

  /** @type {HTMLElement[][]} */
  const cells = names.map((a, row) =>
    names.map((b, column) => {
      const { kind, words } = compare(description, a, b);
      const explain = () => fill(caption, words);
      /** @param {Event} event */
      const onkeydown = (event) => {
        const step = event instanceof KeyboardEvent && steps[event.key];
        if (!step) return;
        event.preventDefault();
        cells[row + step[0]]?.[column + step[1]]?.focus();
      };
      const onfocus = () => {
        grid.querySelector("[tabindex='0']")?.setAttribute("tabindex", "-1");
        cells[row][column].tabIndex = 0;
        explain();
      };
      const listeners = { onkeydown, onfocus, onpointerenter: explain };
      const tabindex = row + column === 0 ? 0 : -1;
      return h("td", { class: kind, tabindex, "aria-label": words, ...listeners }, VERDICTS[kind].sign);
    }),
  );
  const columns = names.map((name) => h("th", { scope: "col", title: name }, h("span", {}, code(name))));
  const rows = names.map((name, row) => h("tr", {}, h("th", { scope: "row", title: name }, code(name)), cells[row]));
  const grid = h(
    "table",
    { class: "matrix", role: "grid", "aria-label": "Pairs of operations" },
    h("thead", {}, h("tr", {}, h("td"), columns)),
    h("tbody", {}, rows),
  );
  const legend = Object.entries(VERDICTS).map(([kind, { sign, text }]) =>
    h("li", {}, h("span", { class: kind, "aria-hidden": "true" }, sign), text),
  );
  return [
    h("div", { class: "scroll" }, grid),
    caption,
    h("ul", { class: "legend" }, legend),
    all.length > names.length && empty(`These are the first ${names.length} of ${all.length} operations.`),
    description.locking !== "scan" &&
      empty("This type locks on access, so calls conflict only over the fields that they really touch."),
  ];
}

/** @param {Description} description */
export function describe(description) {
  const { fields, operations, invariants, advice } = description;
  const fieldRows = Object.entries(fields).map(([name, field]) => [
    h("strong", {}, code(name)),
    h("span", { class: "muted" }, typeName(field)),
    !field.key && shown(field.default),
  ]);
  const operationRows = Object.entries(operations).map(([name, op]) => [signature(name, op), vector(op.access)]);
  const invariantRows = Object.entries(invariants).map(([name, access]) => [code(name), vector(access)]);
  // Advice marks names with backticks.
  const hints = advice.map(({ message }) =>
    h("p", { class: "notice hint" }, ...message.split("`").map((part, at) => (at % 2 ? code(part) : part))),
  );
  return h(
    "div",
    { class: "columns uneven" },
    h(
      "div",
      { class: "stack" },
      card("What commutes", picture(description)),
      hints.length > 0 && card("Advice", hints),
    ),
    h(
      "div",
      { class: "stack" },
      card("Operations", table(["Operation", "Static vector"], operationRows, "The type has no operations.")),
      card("Fields", table(["Field", "Type", "Default"], fieldRows, "The type has no fields.")),
      invariantRows.length > 0 && card("Invariants", table(["Invariant", "Static vector"], invariantRows, "")),
    ),
  );
}
