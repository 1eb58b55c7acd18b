// What a space is doing now: locks, waits, timers, images and guests' logs, each asked for once a second.

import { hasCode } from "../api.js";
import { chip, vector } from "../description.js";
import { card, code, empty, fill, h, heading, problem, table } from "../dom.js";
import { duration, rounded, shown, time } from "../values.js";

/** @import { Image, Space } from "../api.js" */
/** @import { Vector } from "../description.js" */
/** @typedef {{ field: string, key?: unknown, range?: string, mode: string }} KeyLock */
/** @typedef {{ transaction: number, operation: string, fields: Vector, keys: KeyLock[] }} Lock */
/** @typedef {{ type: string, id: string }} Owner */

/** The rows of each table. */
const ROWS = 50;
/** With more records than this in a second, the log is sampled. */
const RECORDS = 200;

/** @type {(space: Space, owner: Owner) => HTMLElement} */
const objectLink = (space, { type, id }) =>
  h("a", { href: space.link("objects", type, id) }, code(type), " / ", code(id));

/** @type {(space: Space, objects: (Owner & { holders: Lock[], waiters: Lock[] })[]) => HTMLElement} */
function locks(space, objects) {
  /** @type {(owner: Owner, lock: Lock, state: string) => (HTMLElement | string)[]} */
  const row = (owner, { transaction, operation, fields, keys }, state) => {
    const chips = keys.map(({ field, key, range, mode }) => chip(field + (range ?? `[${JSON.stringify(key)}]`), mode));
    const hasFields = Object.keys(fields).length > 0 || keys.length === 0;
    return [
      objectLink(space, owner),
      h("span", { class: `state ${state}` }, state),
      h("span", {}, code(operation), h("span", { class: "muted" }, ` #${transaction}`)),
      h("span", { class: "chips" }, hasFields && vector(fields), chips),
    ];
  };
  // Where something waits is what one came to see.
  const sorted = objects.toSorted((a, b) => b.waiters.length - a.waiters.length).slice(0, ROWS);
  const rows = sorted.flatMap((object) => [
    ...object.holders.slice(0, ROWS / 2).map((lock) => row(object, lock, "holds")),
    ...object.waiters.slice(0, ROWS / 2).map((lock) => row(object, lock, "waits")),
  ]);
  return table(["Object", "State", "Transaction", "Locks"], rows.slice(0, ROWS), "No transaction holds a lock.");
}

/** @param {{ type: string, field: string, waiter: string, holder: string, waits: number, seconds: unknown }[]} all */
function waits(all) {
  const rows = all.slice(0, ROWS).map(({ type, field, waiter, holder, waits, seconds }) => {
    const bar = h("span", { class: "bar" });
    bar.style.width = `${(100 * rounded(seconds)) / rounded(all[0].seconds)}%`;
    const total = h("span", { class: "total" }, duration(rounded(seconds)), bar);
    return [code(`${type}.${field}`), h("span", {}, code(waiter), " for ", code(holder)), String(waits), total];
  });
  return table(["Field", "Who waited", "Times", "In all"], rows, "No call has had to wait.");
}

/**
 * @param {Space} space
 * @param {(Owner & { name: string, at: unknown, call: Owner & { op: string, args: unknown[] }, attempts: number,
 *   error: string | null, waiting?: string })[]} all
 */
function timers(space, all) {
  const rows = all.map(({ name, at, call, attempts, error, waiting, ...owner }) => {
    const isOwn = call.type === owner.type && call.id === owner.id;
    const what = code(`${call.op}(${JSON.stringify(call.args).slice(1, -1).slice(0, 200)})`);
    const failure = error && h("div", { class: "failure" }, `Attempt ${attempts} failed: `, h("bdi", {}, error));
    const wait = waiting && h("div", {}, "Waits for ", h("bdi", {}, waiting));
    const target = !isOwn && [" on ", objectLink(space, call)];
    return [time(at), objectLink(space, owner), code(name), h("div", {}, what, target, failure, wait)];
  });
  return table(["Due", "Object", "Timer", "Call"], rows, "No timer is set.");
}

/** The space's latest `seq`, which the first event of any subscription tells. @param {Space} space */
async function latestSeq(space) {
  let seq = 0;
  for (const type of (await space.types()).slice(0, 5)) {
    await space.watch({ type }, (event) => Number.isFinite((seq = event.seq))).catch(() => "try the next type");
    if (seq > 0) break;
  }
  return seq;
}

/** Returns a function that gives the latest images, newest first. @param {Space} space */
function logTail(space) {
  /** @type {number | undefined} */
  let after;
  /** @type {(Image & { seq: number })[]} */
  let images = [];
  /** @type {(after: number) => Promise<{ seq: number, images: Image[] }[]>} */
  const read = async (after) => (await space.get(["log"], { after: after || undefined, limit: RECORDS })).records;
  return async () => {
    try {
      if (after === undefined) [after, images] = [Math.max(0, (await latestSeq(space)) - ROWS), []];
      const records = await read(after).catch((error) =>
        hasCode(error, "log_truncated") ? read(0) : Promise.reject(error),
      );
      const news = records.flatMap(({ seq, images }) => images.slice(0, ROWS).map((image) => ({ ...image, seq })));
      images = [...news.reverse(), ...images].slice(0, ROWS);
      after = records.at(-1)?.seq ?? after;
      if (records.length === RECORDS) after = Math.max(after, (await latestSeq(space)) - ROWS);
      return images;
    } catch (error) {
      after = undefined;
      throw error;
    }
  };
}

/** @type {(space: Space, all: (Image & { seq: number })[]) => HTMLElement} */
function images(space, all) {
  const rows = all.map(({ seq, field, key, before, after, ...owner }) => {
    const place = field && code(key === undefined ? field : `${field}[${JSON.stringify(key)}]`);
    const change = place ? [place, shown(before), shown(after)] : [h("em", {}, "deleted"), "", ""];
    return [h("span", { class: "muted" }, String(seq)), objectLink(space, owner), ...change];
  });
  return table(["Seq", "Object", "Field", "Before", "After"], rows, "Nothing has been written lately.");
}

/** @type {(space: Space, lines: (Owner & { time: unknown, op: string, text: string })[]) => HTMLElement} */
function guestLogs(space, lines) {
  const rows = lines.map((line) => [time(line.time), objectLink(space, line), code(line.op), code(line.text)]);
  return table(["Time", "Object", "Operation", "Line"], rows.reverse(), "No guest has logged anything lately.");
}

/** @param {Space} space */
export async function livePage(space) {
  await space.types();
  let isPaused = false;
  /** @type {<T>(title: string, load: () => Promise<T>, draw: (data: T) => HTMLElement) => HTMLElement} */
  const panel = (title, load, draw) => {
    const body = h("div", { class: "feed" }, empty("…"));
    const poll = async () => {
      let drawn;
      do {
        if (isPaused || document.hidden) continue;
        try {
          const data = await load();
          // Drawing again would take the keyboard's focus away from a link.
          if (JSON.stringify(data) === drawn || body.querySelector("a:focus-visible, button:focus-visible")) continue;
          drawn = JSON.stringify(data);
          const top = body.firstElementChild?.scrollTop ?? 0;
          fill(body, draw(data)).firstElementChild?.scrollTo({ top });
        } catch (error) {
          if (drawn !== String(error)) fill(body, problem(error));
          drawn = String(error);
          if (hasCode(error, "unauthorized", "forbidden")) return;
        }
      } while (await space.pause());
    };
    void poll();
    return card(title, body);
  };
  /** @type {(route: string, key: string, query?: { limit: number }) => () => Promise<never[]>} */
  const report = (route, key, query) => async () => (await space.get([route], query))[key];

  const toggle = h("button", {}, "Pause");
  toggle.onclick = () => {
    isPaused = !isPaused;
    fill(toggle, isPaused ? "Resume" : "Pause");
  };
  return [
    heading("Live", ["What the space ", code(space.name), " is doing"], toggle),
    panel("Locks", report("locks", "objects"), (objects) => locks(space, objects)),
    h(
      "div",
      { class: "columns" },
      panel("Waits", report("contention", "contention"), waits),
      panel("Timers", report("timers", "timers", { limit: ROWS }), (all) => timers(space, all)),
    ),
    panel("Images", logTail(space), (all) => images(space, all)),
    panel("Guests' logs", report("guest-logs", "lines"), (lines) => guestLogs(space, lines.slice(-ROWS))),
  ];
}
