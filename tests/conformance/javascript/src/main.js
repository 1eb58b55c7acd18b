// The conformance type in JavaScript.

import { bool, bytes, f32, f64, i32, i64, json, string, u32, u64 } from "commutant";
import { counter, field, fields, invariant, map, migration, operation } from "commutant";
import { call, caller, cancel, ensure, id, now, old, randomBytes, schedule } from "commutant";

const self = fields({
  flag: field(bool, { default: true }),
  small: field(i32, { default: -7 }),
  count: u32,
  balance: i64,
  big: u64,
  ratio: field(f32, { default: 1.5 }),
  mean: f64,
  owner: field(string, { default: 'no "body"' }),
  blob: bytes,
  meta: json,
  visits: counter(i64),
  ceiling: field(i64, { default: 1000, was: "cap" }),
  stock: map(string, i64),
  notes: map(i64, string),
});

/** @param {Iterable<[unknown, unknown]>} entries */
const list = (entries) => Array.from(entries, ([key, value]) => `${key}=${value};`).join("");

export const capped = invariant(() => self.balance <= self.ceiling);

export const upgrade = migration(() => {
  const cents = old("cents");
  if (cents !== undefined) {
    self.balance = cents / 100n;
  }
  for (const [item, amount] of old("shelf") ?? []) {
    self.stock.set(item, amount);
  }
});

export const mark = operation({ on: bool }, bool, ({ on }) => {
  const before = self.flag;
  self.flag = on;
  return before;
});

export const shift = operation({ by: i32 }, i32, ({ by }) => (self.small += by));
export const bump = operation({ by: u32 }, u32, ({ by }) => (self.count += by));
export const grow = operation({ by: u64 }, u64, ({ by }) => (self.big += by));
export const scale = operation({ by: f32 }, f32, ({ by }) => (self.ratio *= by));
export const blend = operation({ x: f64 }, f64, ({ x }) => (self.mean = (self.mean + x) / 2));
export const deposit = operation({ amount: i64 }, i64, ({ amount }) => (self.balance += amount));

export const withdraw = operation({ amount: i64 }, i64, ({ amount }) => {
  const left = (self.balance -= amount);
  ensure(left >= 0n, `short by ${-left}`);
  return left;
});

export const allow = operation({ most: i64 }, ({ most }) => (self.ceiling = most));

export const rename = operation({ to: string }, string, ({ to }) => {
  const before = self.owner;
  self.owner = to;
  return before;
});

export const append = operation(
  { data: bytes },
  bytes,
  ({ data }) => (self.blob = new Uint8Array([...self.blob, ...data])),
);

export const annotate = operation({ value: json }, json, ({ value }) => {
  const before = self.meta;
  self.meta = value;
  return before;
});

export const sum = operation({ numbers: json }, i64, ({ numbers }) => {
  let total = self.balance;
  for (const number of numbers) {
    total += BigInt(number);
  }
  return total;
});

export const greet = operation(
  { greeting: string },
  string,
  ({ greeting }) => `${greeting}, ${self.owner}! You have ${self.balance}.`,
);

export const visit = operation({ times: i64 }, ({ times }) => self.visits.add(times));
export const restock = operation({ item: string, amount: i64 }, ({ item, amount }) => self.stock.add(item, amount));
export const put = operation({ item: string, amount: i64 }, ({ item, amount }) => self.stock.set(item, amount));
export const level = operation({ item: string }, i64, ({ item }) => self.stock.get(item) ?? -1);
export const discard = operation({ item: string }, ({ item }) => self.stock.delete(item));
export const kinds = operation({}, i64, () => self.stock.size);
export const listing = operation({}, string, () => list(self.stock));
export const note = operation({ key: i64, text: string }, ({ key, text }) => self.notes.set(key, text));

export const span = operation({ low: i64, high: i64, down: bool, limit: u32 }, string, ({ low, high, down, limit }) =>
  list(self.notes.range({ from: low, before: high, reverse: down, limit })),
);

export const transfer = operation({ to: string, amount: i64 }, i64, ({ to, amount }) => {
  self.balance -= amount;
  return call("", to, "deposit", amount);
});

export const ask = operation({ kind: string, id: string }, string, ({ kind, id }) => call(kind, id, "greet", "Hello"));

export const crash = operation({ text: string }, ({ text }) => {
  self.balance = 1n;
  throw new Error(`crashed: ${text}`);
});

export const say = operation({ text: string }, ({ text }) => console.log("said", text));
export const whoami = operation({}, string, id);
export const who = operation({}, string, caller);
export const clock = operation({}, i64, now);
export const dice = operation({ n: u32 }, bytes, ({ n }) => randomBytes(n));

export const remind = operation({ name: string, at: i64, amount: i64 }, ({ name, at, amount }) =>
  schedule(name, at, "", id(), "deposit", amount),
);

export const forget = operation({ name: string }, ({ name }) => cancel(name));
