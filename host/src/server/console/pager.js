// A list that the server hands out in pages.

import { action, fill, h } from "./dom.js";

const PAGE = 25;

/**
 * Shows a list a page at a time. `reload` shows the current page again.
 * @param {(after: string | null, limit: number) => Promise<{ content: HTMLElement, next: string | null }>} load
 */
export function pager(load) {
  const element = h("div", { class: "stack tight" });
  /** @type {(trail: (string | null)[], focus?: string) => Promise<void>} The `after` of each page up to this one. */
  const show = async (trail, focus) => {
    const { content, next } = await load(trail.at(-1) ?? null, PAGE);
    /** @type {(label: string, to: typeof trail | false) => HTMLButtonElement} */
    const button = (label, to) =>
      h("button", { disabled: !to, onclick: action(element, async () => to && show(to, label)) }, label);
    const buttons = [
      button("Previous", trail.length > 1 && trail.slice(0, -1)),
      button("Next", next !== null && [...trail, next]),
    ];
    const usable = buttons.filter((button) => !button.disabled);
    fill(element, content, usable.length > 0 && h("div", { class: "row end" }, buttons));
    if (focus) (usable.find((button) => button.textContent === focus) ?? usable[0])?.focus();
    current = trail;
  };
  /** @type {(string | null)[]} */
  let current = [null];
  return { element, reload: action(element, () => show(current)) };
}
