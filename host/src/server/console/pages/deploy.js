// Deploying: a module is first sent as a dry run, and the button appears only beside what that run reported.

import { Space } from "../api.js";
import { describe, summary } from "../description.js";
import { action, card, code, empty, fill, h, heading, labelled, problem } from "../dom.js";

/** @import { Description } from "../description.js" */
/** @typedef {Description & { changes?: { message: string, destructive: boolean }[] }} DryRun */

/** Milliseconds after the last key before a new dry run. */
const TYPING = 400;

/** @type {(space: Space, type: string, module: ArrayBuffer) => Promise<HTMLElement[]>} */
async function review(space, type, module) {
  /** @type {DryRun} */
  const report = await space.send("PUT", ["types", type], { query: { dry_run: true }, body: module });
  const exists = (await space.types().catch(() => [""])).includes(type);
  const changes = report.changes ?? [];
  const isDestructive = changes.some((change) => change.destructive);
  const force = h("input", { type: "checkbox", required: true });
  const outcome = h("div");
  const onsubmit = action(outcome, async () => {
    await space.send("PUT", ["types", type], { query: { force: force.checked }, body: module });
    if (!space.signal.aborted) location.hash = space.link("types", type);
  });
  const rows = changes.flatMap(({ message, destructive }) => {
    const kind = destructive ? "destructive" : "safe";
    return [h("span", { class: `state ${kind}` }, kind), h("bdi", {}, message)];
  });
  const harmless = exists ? " is deployed already. Its stored objects stay as they are." : " is a new type.";
  const form = h(
    "form",
    { class: "row", onsubmit },
    h("button", { class: isDestructive ? "danger" : "primary" }, "Deploy"),
    isDestructive && h("label", { class: "row" }, force, "Deploy even though stored objects change"),
    h("span", { class: "muted" }, summary(report)),
  );
  return [
    card(
      "What a deploy would change",
      rows.length > 0 ? h("div", { class: "changes" }, rows) : empty(code(type), harmless),
      outcome,
      form,
    ),
    describe(report),
  ];
}

/** @type {(space: Space, type?: string) => Promise<HTMLElement[]>} */
export async function deployPage(space, type = "") {
  const typeInput = h("input", { value: type, spellcheck: "false", autocapitalize: "off" });
  const spaceInput = h("input", { value: space.name, spellcheck: "false", autocapitalize: "off" });
  const fileName = h("strong", {}, "Drop a module here, or choose a file");
  const result = h("div", { class: "stack" });
  /** @type {ArrayBuffer | undefined} */
  let module;
  let [latest, suggested] = [0, ""];

  const check = async (delay = 0) => {
    const mine = ++latest;
    if (!module) return;
    fill(result, empty("Scanning the module…"));
    if (!(await space.pause(delay)) || mine !== latest) return;
    const target = new Space(spaceInput.value.trim(), space.signal);
    const content = await review(target, typeInput.value.trim(), module).catch((error) => problem(error));
    if (mine === latest) fill(result, content);
  };
  /** @param {File | undefined} file */
  const take = async (file) => {
    if (!file) return;
    fill(fileName, code(file.name));
    if (typeInput.value === suggested) typeInput.value = suggested = file.name.replace(/\.(wasm|wat)$/i, "");
    latest++;
    module = await file.arrayBuffer().catch((error) => void fill(result, problem(error)));
    // So that choosing the same file again, after a build, is noticed.
    picker.value = "";
    await check();
  };

  const picker = h("input", { type: "file", class: "hidden", accept: ".wasm,.wat" });
  const zone = h("label", { class: "drop" }, picker, fileName, h("span", { class: "muted" }, ".wasm or .wat"));
  picker.onchange = () => take(picker.files?.[0]);
  typeInput.oninput = spaceInput.oninput = () => check(TYPING);
  // The whole window takes a drop, since a near miss would make the browser leave the page.
  /** @param {DragEvent} event */
  const drag = (event) => {
    if (!event.dataTransfer?.types.includes("Files")) return;
    event.preventDefault();
    zone.classList.toggle("over", event.type === "dragover");
    if (event.type === "drop") void take(event.dataTransfer.files[0]);
  };
  for (const name of /** @type {const} */ (["dragover", "dragleave", "drop"])) {
    addEventListener(name, drag, { signal: space.signal });
  }
  const target = h("div", { class: "stack" }, labelled("Type", typeInput), labelled("Into the space", spaceInput));
  return [
    heading("Deploy", "Nothing changes until you have seen what would."),
    h("div", { class: "card upload" }, zone, target),
    result,
  ];
}
