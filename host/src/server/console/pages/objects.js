// The ids of a type's objects, beside the object that is open.

import { card, code, empty, h, heading, labelled } from "../dom.js";
import { pager } from "../pager.js";
import { objectView } from "./object.js";
import { noTypes } from "./types.js";

/** @import { Space } from "../api.js" */

/** @type {(space: Space, type?: string, id?: string) => Promise<HTMLElement[]>} */
export async function objectsPage(space, wanted, id) {
  const types = await space.types();
  const type = wanted ?? types[0];
  if (!type) return [heading("Objects"), noTypes(space)];
  const description = await space.get(["types", type]);

  const list = pager(async (after, limit) => {
    /** @type {{ ids: string[], next: string | null }} */
    const { ids, next } = await space.get(["objects", type], { after, limit });
    const links = ids.map((each) =>
      h("a", { href: space.link("objects", type, each), "aria-current": each === id && "true" }, code(each)),
    );
    const content = h("nav", { class: "ids", "aria-label": "Stored objects" }, links);
    return { content: ids.length > 0 ? content : empty("No object is stored yet."), next };
  });
  await list.reload();

  const typeSelect = h("select", { id: "type" }, ...types.map((name) => h("option", { value: name }, name)));
  typeSelect.value = type;
  typeSelect.onchange = () => (location.hash = space.link("objects", typeSelect.value));
  const idInput = h("input", { required: true, spellcheck: "false", autocapitalize: "off" });
  /** @param {Event} event */
  const onsubmit = (event) => {
    event.preventDefault();
    location.hash = space.link("objects", type, idInput.value);
  };
  const open = h("form", { class: "inline", onsubmit }, labelled("Id", idInput), h("button", {}, "Open"));
  const hint = h(
    "div",
    { class: "card welcome" },
    h("h2", {}, "Open an object"),
    h("p", { class: "muted" }, "Choose one, or enter any id: an unused one shows the type's defaults."),
  );
  const about = h("a", { href: space.link("types", type) }, code(type));
  return [
    heading(id ? h("bdi", {}, id) : "Objects", [id ? "An object of the type " : "Of the type ", about]),
    h(
      "div",
      { class: "browser" },
      card("Find", labelled("Type", typeSelect), open, list.element),
      id ? objectView(space, type, id, description, list.reload) : hint,
    ),
  ];
}
