// Builds elements. Text is only ever added as text nodes, so nothing that a user wrote can become markup.

/** @typedef {Node | string | null | undefined | false} Leaf */
/** @typedef {Leaf | Leaf[]} Child */

/**
 * An element. `on…` properties are listeners, and the others attributes, which `false` and `undefined` leave out.
 * @template {keyof HTMLElementTagNameMap} Tag
 * @param {Tag} tag
 * @param {Record<string, string | number | boolean | undefined | ((event: Event) => unknown)>} properties
 * @param {Child[]} children
 */
export function h(tag, properties = {}, ...children) {
  const element = document.createElement(tag);
  for (const [name, value] of Object.entries(properties)) {
    if (typeof value === "function") element.addEventListener(name.slice("on".length), value);
    else if (value !== false && value !== undefined) element.setAttribute(name, value === true ? "" : String(value));
  }
  return fill(element, ...children);
}

/**
 * Replaces an element's children.
 * @template {Element} E
 * @param {E} element
 * @param {Child[]} children
 */
export function fill(element, ...children) {
  element.replaceChildren(...children.flat().flatMap((child) => child || []));
  return element;
}

/** @param {string} path The outline of a 24 by 24 icon. */
export function icon(path) {
  const svg = document.createElementNS("http://www.w3.org/2000/svg", "svg");
  svg.setAttribute("viewBox", "0 0 24 24");
  svg.setAttribute("aria-hidden", "true");
  svg.appendChild(document.createElementNS(svg.namespaceURI, "path")).setAttribute("d", path);
  return svg;
}

/** @type {(title: Child, summary?: Child, ...actions: Child[]) => HTMLElement} */
export const heading = (title, summary, ...actions) =>
  h(
    "div",
    { class: "heading" },
    h("div", {}, h("h1", {}, title), summary && h("p", { class: "muted" }, summary)),
    h("div", { class: "row" }, ...actions),
  );

/** @type {(title: string, ...content: Child[]) => HTMLElement} */
export const card = (title, ...content) =>
  h("section", { class: "card", "aria-label": title }, h("h2", {}, title), ...content);

/** @type {(...text: Child[]) => HTMLElement} */
export const empty = (...text) => h("p", { class: "empty" }, ...text);

/** @type {(text: string) => HTMLElement} Users' text, which cannot reorder the text around it. */
export const code = (text) => h("bdi", { class: "code" }, text);

/** @type {(label: Child, control: HTMLElement) => HTMLElement} */
export const labelled = (label, control) => h("label", { class: "control" }, h("span", {}, label), control);

/** @type {(n: number, noun: string) => string} */
export const count = (n, noun) => `${n} ${noun}${n === 1 ? "" : "s"}`;

/** @type {(heads: string[], rows: Child[][], none: string) => HTMLElement} */
export function table(heads, rows, none) {
  if (rows.length === 0) return empty(none);
  const head = h("tr", {}, ...heads.map((text) => h("th", { scope: "col" }, text)));
  const body = rows.map((cells) => h("tr", {}, ...cells.map((cell, at) => h("td", { "data-head": heads[at] }, cell))));
  return h("div", { class: "scroll" }, h("table", { class: "list" }, h("thead", {}, head), h("tbody", {}, body)));
}

/** @param {unknown} error */
export function problem(error) {
  const name = error instanceof Error && "code" in error ? String(error.code) : "error";
  const message = error instanceof Error ? error.message : String(error);
  return h("p", { class: "notice bad", role: "alert" }, h("strong", {}, name), " ", h("bdi", {}, message));
}

/**
 * A listener that runs `work` unless it is still running, and shows its failure in `place`.
 * @param {HTMLElement} place
 * @param {() => Promise<unknown>} work
 */
export function action(place, work) {
  /** @param {Event} [event] */
  return async (event) => {
    event?.preventDefault();
    if (place.ariaBusy) return;
    place.ariaBusy = "true";
    await work().catch((error) => fill(place, problem(error)));
    place.ariaBusy = null;
  };
}

/**
 * A button that opens a dialog, and does `work` if that is confirmed.
 * @param {string} label
 * @param {Child} question
 * @param {() => Promise<unknown>} work
 */
export function dangerous(label, question, work) {
  const ask = () => {
    const outcome = h("div");
    const confirm = action(outcome, () => work().then(() => dialog.close()));
    /** @type {HTMLDialogElement} */
    const dialog = h(
      "dialog",
      { "aria-label": label, onclose: () => dialog.remove() },
      h("h2", {}, label),
      h("p", {}, question),
      outcome,
      h(
        "div",
        { class: "row end" },
        h("button", { onclick: () => dialog.close() }, "Cancel"),
        h("button", { class: "danger", onclick: confirm }, label),
      ),
    );
    document.body.appendChild(dialog).showModal();
  };
  return h("button", { onclick: ask }, label);
}
