// The form that calls an operation, and shows what the call really touched.

import { ApiError } from "../api.js";
import { vector } from "../description.js";
import { action, card, code, empty, fill, h, labelled } from "../dom.js";
import { shown } from "../values.js";

/** @import { Space } from "../api.js" */
/** @import { Operation, Param } from "../description.js" */

/** @type {Record<string, string>} */
const EXAMPLES = { string: "", bytes: "base64", json: '{"any": "JSON"}', f32: "0.5 or NaN", f64: "0.5 or NaN" };

/**
 * A parameter's control, and its value as JSON text. Numbers are sent as strings, so none passes through a float.
 * @param {Param} param
 */
function argument({ name, type }) {
  const options = { placeholder: EXAMPLES[type] ?? "0", spellcheck: "false", autocapitalize: "off" };
  const control =
    type === "bool"
      ? h("select", {}, h("option", {}, "false"), h("option", {}, "true"))
      : h(type === "json" ? "textarea" : "input", { ...options, required: type !== "string" && type !== "bytes" });
  const json = () => {
    if (type !== "json" && type !== "bool") {
      return JSON.stringify(type === "string" ? control.value : control.value.trim());
    }
    try {
      JSON.parse(control.value);
    } catch (error) {
      throw new ApiError({ code: "invalid_request", message: `${name} is not JSON: ${error}` });
    }
    return control.value;
  };
  return { element: labelled([code(name), " ", h("span", { class: "muted" }, type)], control), json };
}

/**
 * @param {Space} space
 * @param {string} type
 * @param {string} id
 * @param {Record<string, Operation>} operations
 * @param {() => void} onCalled
 */
export function callCard(space, type, id, operations, onCalled) {
  const names = Object.keys(operations);
  if (names.length === 0) return card("Call", empty("The type has no operations."));
  const select = h("select", {}, ...names.map((name) => h("option", { value: name }, name)));
  const [inputs, outcome] = [h("div", { class: "stack tight" }), h("div", { "aria-live": "polite" })];
  /** @type {ReturnType<typeof argument>[]} */
  let args = [];

  const choose = () => {
    args = operations[select.value].params.map(argument);
    fill(inputs, ...args.map((arg) => arg.element));
    fill(outcome);
  };
  const onsubmit = action(outcome, async () => {
    const [op, body] = [select.value, `[${args.map((arg) => arg.json()).join(",")}]`];
    fill(outcome, empty("Calling…"));
    const { result, access } = await space.send("POST", ["objects", type, id, op], { query: { explain: true }, body });
    const facts = [
      ["Result", operations[op].result ? shown(result) : h("span", { class: "muted" }, "none")],
      ["Dynamic vector", vector(access)],
      ["Static vector", vector(operations[op].access)],
    ];
    fill(outcome, h("dl", { class: "facts" }, ...facts.map(([name, fact]) => [h("dt", {}, name), h("dd", {}, fact)])));
    onCalled();
  });
  select.onchange = choose;
  choose();
  const button = h("div", {}, h("button", { class: "primary" }, "Call"));
  return card(
    "Call",
    h("form", { class: "stack tight", onsubmit }, labelled("Operation", select), inputs, button),
    outcome,
  );
}
