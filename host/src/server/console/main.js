// The frame around the pages: the address, the space, the token and the theme.
//
// An address is `#/SPACE/PAGE/ARGUMENT…`. A page is a function from those to its elements, and an entry in `PAGES`.

import { hasCode, request, Space, token } from "./api.js";
import { card, fill, h, heading, icon, labelled, problem } from "./dom.js";
import { deployPage } from "./pages/deploy.js";
import { livePage } from "./pages/live.js";
import { nodesPage } from "./pages/nodes.js";
import { objectsPage } from "./pages/objects.js";
import { typesPage } from "./pages/types.js";
import { canBeExact } from "./values.js";

/** @typedef {(space: Space, ...args: string[]) => Promise<import("./dom.js").Child[]>} Page */

/** @type {{ name: string, title: string, show: Page, outline: string }[]} */
const PAGES = [
  { name: "types", title: "Types", show: typesPage, outline: "M4 4h6v6H4zM14 4h6v6h-6zM4 14h6v6H4zM14 14h6v6h-6z" },
  { name: "objects", title: "Objects", show: objectsPage, outline: "m12 3 8 4v10l-8 4-8-4V7zM4 7l8 4 8-4m-8 4v10" },
  { name: "live", title: "Live", show: livePage, outline: "M3 12h4l3-7 4 14 3-7h4" },
  { name: "deploy", title: "Deploy", show: deployPage, outline: "M12 15V4M7 9l5-5 5 5M4 15v5h16v-5" },
  { name: "nodes", title: "Nodes", show: nodesPage, outline: "M4 4h16v6H4zM4 14h16v6H4zM8 7h.01M8 17h.01" },
];

/** @param {string} id */
const part = (id) => /** @type {HTMLElement} */ (document.getElementById(id));
const main = part("main");
const spaces = /** @type {HTMLSelectElement} */ (part("space"));
const dialog = /** @type {HTMLDialogElement} */ (part("token-dialog"));
let visit = new AbortController();

function route() {
  try {
    const [space, name, ...args] = location.hash.split("/").slice(1).map(decodeURIComponent);
    return { space, page: PAGES.find((page) => page.name === name) ?? PAGES[0], args };
  } catch {
    return { space: "", page: PAGES[0], args: [] };
  }
}

/** @param {HTMLElement[]} buttons */
function tokenForm(...buttons) {
  const input = h("input", { type: "password", autocomplete: "off", spellcheck: "false" });
  /** @param {Event} event */
  const onsubmit = (event) => {
    event.preventDefault();
    use(input.value);
  };
  return h(
    "form",
    { class: "stack", onsubmit },
    labelled("Token", input),
    h("p", { class: "muted" }, "It is kept until this tab is closed."),
    h("div", { class: "row end" }, buttons, h("button", { class: "primary" }, "Use token")),
  );
}

/** @param {string} secret */
function use(secret) {
  token.set(secret);
  dialog.close();
  void show(true);
}

/** @param {boolean} takesFocus */
async function show(takesFocus) {
  visit.abort();
  const { signal } = (visit = new AbortController());
  const { space: wanted, page, args } = route();
  /** @type {(known: string[]) => Space} */
  const enter = (known) => {
    const space = new Space(wanted || (known.includes("default") ? "" : known[0]) || "default", signal);
    const options = [...new Set([...known, space.name])].map((name) => h("option", { value: name }, name));
    const links = PAGES.map(({ name, title, outline }) =>
      h("a", { href: space.link(name), "aria-current": name === page.name && "page" }, icon(outline), title),
    );
    fill(spaces, options).value = space.name;
    fill(part("pages"), links);
    return space;
  };
  fill(part("token"), token.get() ? "Change the token" : "Enter a token");
  document.title = [...args.toReversed(), page.title, "Commutant"].join(" · ");
  main.ariaBusy = "true";
  let content;
  try {
    content = await page.show(enter((await request("GET", ["spaces"], { signal })).spaces), ...args);
  } catch (error) {
    if (signal.aborted) return;
    if (spaces.length === 0) enter([]);
    const retry = h("div", {}, h("button", { onclick: () => show(true) }, "Try again"));
    content = hasCode(error, "unauthorized")
      ? [h("div", { class: "gate" }, card("This server needs a token", token.get() && problem(error), tokenForm()))]
      : [heading(page.title), problem(error), retry];
  }
  if (signal.aborted) return;
  // The arrow keys change a closed list at once, so a list keeps the focus.
  const list = document.activeElement instanceof HTMLSelectElement ? document.activeElement.id : "";
  fill(main, ...content).ariaBusy = null;
  if (takesFocus) (document.getElementById(list) ?? main).focus();
}

const THEMES = ["system", "light", "dark"];

/** @param {string} theme */
function setTheme(theme) {
  localStorage.setItem("theme", (document.documentElement.dataset.theme = theme));
  fill(part("theme"), `Theme: ${theme}`).onclick = () => setTheme(THEMES[(THEMES.indexOf(theme) + 1) % THEMES.length]);
}

setTheme(localStorage.getItem("theme") ?? "system");
part("skip").onclick = () => main.focus();
part("token").onclick = () => {
  const cancel = h("button", { type: "button", onclick: () => dialog.close() }, "Cancel");
  const forget = h("button", { type: "button", disabled: !token.get(), onclick: () => use("") }, "Forget it");
  fill(dialog, h("h2", { id: "token-title" }, "Your token"), tokenForm(cancel, forget)).showModal();
};
spaces.onchange = () => (location.hash = new Space(spaces.value, visit.signal).link(route().page.name));
addEventListener("hashchange", () => show(true));

if (canBeExact) void show(false);
else fill(main, problem("This browser would round 64-bit integers. Please use a newer one."));
