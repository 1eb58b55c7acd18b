// One object. Its plain fields come from a subscription, which takes no locks. Its maps are read a page at a time.

import { hasCode } from "../api.js";
import { typeName } from "../description.js";
import { card, code, dangerous, fill, h, problem, table } from "../dom.js";
import { pager } from "../pager.js";
import { shown } from "../values.js";
import { callCard } from "./call.js";

/** @import { Space, WatchEvent } from "../api.js" */
/** @import { Description } from "../description.js" */

/** @type {(space: Space, type: string, id: string, fields: Description["fields"]) => HTMLElement} */
function liveFields(space, type, id, fields) {
  const names = Object.keys(fields).filter((name) => !fields[name].key);
  const cells = new Map(names.map((name) => [name, h("span", {}, "…")]));
  const status = h("div");
  /** @type {Map<string, { value: unknown, isNews: boolean }>} A busy object changes far more often than the screen. */
  const undrawn = new Map();
  const draw = () => {
    for (const [name, { value, isNews }] of undrawn) {
      cells.get(name)?.replaceChildren(h("span", { class: isNews && "fresh" }, shown(value)));
    }
    undrawn.clear();
  };
  /** @type {(name: string, value: unknown, isNews: boolean) => void} */
  const set = (name, value, isNews) => {
    if (undrawn.size === 0) requestAnimationFrame(draw);
    undrawn.set(name, { value, isNews });
  };
  /** @type {(watched: string[]) => (event: WatchEvent) => void} */
  const apply = (watched) => (event) => {
    const isNews = event.event === "change";
    if (event.event === "ready") fill(status);
    if (event.reason === "deploy") dispatchEvent(new HashChangeEvent("hashchange"));
    for (const image of event.images ?? []) {
      if (image.field) set(image.field, image.after, isNews);
      else for (const name of watched) set(name, fields[name].default, isNews);
    }
  };
  /** @param {string} name */
  const mayRead = (name) =>
    space.get(["objects", type, id], { fields: name }).then(
      () => true,
      (error) => !hasCode(error, "forbidden"),
    );

  const follow = async () => {
    for (let watched = names; watched.length > 0;) {
      const error = await space.watch({ type, id, fields: watched }, apply(watched)).catch((error) => error);
      if (hasCode(error, "forbidden") && watched === names) {
        const allowed = await Promise.all(names.map(mayRead));
        watched = names.filter((_, at) => allowed[at]);
        for (const [name, cell] of cells) {
          if (!watched.includes(name)) fill(cell, h("span", { class: "muted" }, "hidden from this token"));
        }
        continue;
      }
      fill(status, problem(error));
      if (!hasCode(error, "disconnected", "overloaded") || !(await space.pause())) return;
    }
  };
  void follow();
  const rows = names.map((name) => [
    h("strong", {}, code(name)),
    h("span", { class: "muted" }, typeName(fields[name])),
    cells.get(name),
  ]);
  return h("div", { class: "stack tight" }, status, table(["Field", "Type", "Value"], rows, "It has no plain fields."));
}

/** @type {(space: Space, type: string, id: string, description: Description, onChange: () => unknown) => HTMLElement} */
export function objectView(space, type, id, description, onChange) {
  const mapNames = Object.keys(description.fields).filter((name) => description.fields[name].key);
  const maps = mapNames.map((name) => {
    const { element, reload } = pager(async (after, limit) => {
      /** @type {{ entries: { key: unknown, value: unknown }[], next: string | null }} */
      const { entries, next } = await space.get(["objects", type, id, name], { after, limit });
      const rows = entries.map(({ key, value }) => [shown(key), shown(value)]);
      return { content: table(["Key", "Value"], rows, "The map is empty."), next };
    });
    void reload();
    const refresh = h("button", { class: "quiet corner", onclick: reload }, "Refresh");
    return { element: card(`Map ${name}`, refresh, element), reload };
  });
  const changed = () => {
    for (const map of maps) void map.reload();
    onChange();
  };
  const question = ["This returns ", code(id), " to the defaults of its type."];
  const remove = dangerous("Delete", question, () => space.send("DELETE", ["objects", type, id]).then(changed));
  remove.className = "quiet corner";
  return h(
    "div",
    { class: "columns" },
    h(
      "div",
      { class: "stack" },
      card("Fields", remove, liveFields(space, type, id, description.fields)),
      maps.map((map) => map.element),
    ),
    callCard(space, type, id, description.operations, changed),
  );
}
