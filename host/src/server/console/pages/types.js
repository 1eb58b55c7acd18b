// The types of a space, and one type.

import { describe, summary } from "../description.js";
import { code, dangerous, h, heading } from "../dom.js";

/** @import { Space } from "../api.js" */

/** Each of these costs a request. */
const MOST_SUMMARISED = 60;

/** @param {Space} space */
export function noTypes(space) {
  return h(
    "div",
    { class: "card welcome" },
    h("h2", {}, "Nothing is deployed here yet"),
    h("p", { class: "muted" }, "A type is a WebAssembly module. Drop one in to see which of its operations commute."),
    h("a", { class: "button primary", href: space.link("deploy") }, "Deploy a module"),
  );
}

/** @type {(space: Space, type?: string) => Promise<HTMLElement[]>} */
export async function typesPage(space, type) {
  if (type) return typePage(space, type);
  const types = await space.types();
  const tiles = types.map(async (type, at) => {
    const facts = at < MOST_SUMMARISED && (await space.get(["types", type]).then(summary, () => ""));
    const name = h("strong", {}, code(type));
    return h("a", { class: "card tile", href: space.link("types", type) }, name, h("p", { class: "muted" }, facts));
  });
  return [
    heading("Types", ["Deployed in the space ", code(space.name)]),
    types.length > 0 ? h("div", { class: "tiles" }, await Promise.all(tiles)) : noTypes(space),
  ];
}

/** @type {(space: Space, type: string) => Promise<HTMLElement[]>} */
async function typePage(space, type) {
  const description = await space.get(["types", type]);
  const remove = async () => {
    await space.send("DELETE", ["types", type]);
    location.hash = space.link("types");
  };
  return [
    heading(
      h("bdi", {}, type),
      summary(description),
      dangerous("Remove", ["This removes ", code(type), " and all its objects, for good."], remove),
      h("a", { class: "button", href: space.link("deploy", type) }, "Deploy again"),
      h("a", { class: "button primary", href: space.link("objects", type) }, "Browse objects"),
    ),
    describe(description),
  ];
}
