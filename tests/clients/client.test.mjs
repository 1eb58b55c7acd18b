// The TypeScript client in Node. `test_clients.py` installs it, writes the bindings, and runs the server and the proxy.

import assert from "node:assert/strict";
import { test } from "node:test";
import { Client, CommutantError, ConnectionError } from "commutant-client";
import { Account } from "./account.js";
import { Type9OddNames } from "./odd.js";
import { Values } from "./values.js";

const { url, control, token, names, account, payments } = JSON.parse(process.env.SETTINGS);
const BIG = 9007199254740993n;
const db = new Client(url, { token });
const cut = (mark, size = 0) => fetch(`${control}/cut?${mark}=${size}`, { method: "POST" });
const answer = (mark, name) => fetch(`${control}/answer?${mark}=${name}`, { method: "POST" });
const next = async (updates) => (await updates.next()).value;
const range = (n) => [...Array(n).keys()];

async function first(updates) {
  for await (const update of updates) return update;
}

test("values arrive unchanged", async () => {
  const v = new Values(db, "a/b ?雪");
  for (const [kind, value] of [
    ["i64", 5n],
    ["i64", -BIG],
    ["u64", 2n ** 64n - 1n],
    ["u32", 4e9],
    ["f32", -Infinity],
    ["f64", -0],
    ["f64", 2 ** 60],
    ["f64", NaN],
    ["bool", true],
    ["string", "NaN"],
    ["string", `\\" ${BIG} \n雪`],
    ["bytes", Uint8Array.from(range(250_000))],
    ["json", { n: [BIG, 1.5, 1e20, null, `${BIG}`], ["__proto__"]: 1 }],
  ]) {
    assert.deepEqual(await v[`keep_${kind}`](value), value);
    assert.deepEqual((await v.object.get())[`${kind}_field`], value);
    assert.deepEqual((await first(v.object.follow()))[`${kind}_field`], value);
  }
  const headers = { Authorization: `Bearer ${token}` };
  const stored = await fetch(`${url}/v1/objects/values/a%2Fb%20%3F雪?fields=i64_field,f64_field`, { headers });
  assert.equal(await stored.text(), `{"fields":{"i64_field":-${BIG},"f64_field":"NaN"}}\n`);
  assert.deepEqual(await v.pair(), [BIG, NaN]);
  await db.transact(range(3).map((n) => v.prepare.put(BIG + BigInt(n), Uint8Array.of(n))));
  const { next: after } = await v.object.entries("blobs", { limit: 2 });
  assert.deepEqual(await v.object.entries("blobs", { after }), { items: [[BIG + 2n, Uint8Array.of(2)]], next: null });
});

test("what would change on the way is refused", async () => {
  const v = new Values(db, "a");
  await assert.rejects(v.keep_i64(2 ** 53), /use a bigint/);
  for (const wrong of [
    () => v.keep_i64(2n ** 63n),
    () => v.keep_bytes("AA=="),
    () => v.keep_json([NaN]),
    () => v.keep_json(new Map()),
    () => db.delete("values", ".."),
  ]) {
    await assert.rejects(wrong, { code: "invalid_request" });
  }
});

test("bindings keep odd names apart", async () => {
  const odd = await new Type9OddNames(db, "a");
  const methods = Object.keys(odd.prepare).filter((name) => name !== "all");
  const numbers = await Promise.all(methods.map((name) => odd[name]()));
  assert.deepEqual(new Set(numbers), new Set(range(names.length)));
  assert.deepEqual(
    [await odd.a_b(), await odd.雪(), await odd.class()],
    ["a_b", "雪", "class"].map((name) => names.indexOf(name)),
  );
  assert.equal(await odd.all(...range(names.length + 3)), names.length + 2);
  assert.deepEqual(new Set(Object.keys(await odd.object.get())), new Set(names));
});

test("spaces, tokens and errors", async () => {
  const a = new Account(db, "a");
  await assert.rejects(db.transact([a.prepare.deposit(1), a.prepare.withdraw(2)]), (error) => {
    return error instanceof CommutantError && error.code === "rejected" && !error.retryable;
  });
  await assert.rejects(first(new Client(url).watch("account")), { code: "unauthorized" });
  await assert.rejects(db.call("account", "a", "toString"), { code: "not_found" });
  const [shop, other] = range(2).map(() => new Client(url, { token, space: "shop" }));
  await shop.deploy("account", account);
  assert.equal(await shop.call("account", "a", "deposit", { amount: 1 }), 1n);
  assert.deepEqual([(await shop.ids("account")).items, (await db.ids("account")).items], [["a"], []]);
  const changed = `(module (func (export "deposit") (param i64) (result f64) (f64.const nan)))`;
  assert.ok((await other.deploy("account", changed, { dryRun: true })).changes.some((change) => change.destructive));
  await other.deploy("account", changed, { force: true });
  assert.deepEqual(await shop.call("account", "a", "deposit", [1]), NaN);
  await shop.undeploy("account");
  assert.deepEqual(await shop.types(), []);
});

test("a lost call is repeated only with a key", async () => {
  const a = new Account(db, "lost");
  await cut("/deposit");
  await assert.rejects(a.deposit(1), ConnectionError);
  await cut("/deposit", 20);
  assert.equal(await a.deposit(1, { idempotencyKey: "clé 雪" }), 2n);
  await cut("/transact");
  const careful = new Client(url, { token, idempotent: true });
  assert.deepEqual(await careful.transact([a.prepare.deposit(1)]), [3n]);
  assert.equal(await new Account(careful, "lost").deposit(1), 4n);
});

test("an unknown outcome is settled, or reported as unknown", async () => {
  const a = new Account(db, "unknown");
  await answer("/deposit", "storage_failed");
  await assert.rejects(a.deposit(1), { code: "storage_failed" });
  await answer("/deposit", "storage_failed");
  assert.equal(await a.deposit(1, { idempotencyKey: "settled" }), 1n);
  const hasty = new Account(new Client(url, { token, retries: 1, idempotent: true }), "unknown");
  for (const second of ["unauthorized", "overloaded"]) {
    await cut("/deposit");
    await answer("/deposit", second);
    await assert.rejects(hasty.deposit(1), ConnectionError);
  }
});

test("named arguments survive a deploy that swaps them", async () => {
  for (const module of payments) {
    await new Client(url, { token }).deploy("payment", module);
    assert.equal(await db.call("payment", "a", "pay", { amount: 100, fee: 1 }), 100);
  }
});

test("events that it does not know are passed over", async () => {
  const connections = [];
  await answer("/watch", "novelty");
  await first(db.watch("account", { id: "a", onConnection: (is) => connections.push(is) }));
  assert.deepEqual(connections, [true]);
});

test("a string may have millions of escapes", async () => {
  const text = `${"\n".repeat(4_000_000)}${BIG}`;
  const large = `(module
    (@custom "commutant" "{\\"op\\":\\"text\\",\\"params\\":[],\\"result\\":\\"string\\"}")
    (import "commutant" "result" (func $result (param i32 i32)))
    (memory 62)
    (data (i32.const 4000000) "${BIG}")
    (func (export "text")
      (memory.fill (i32.const 0) (i32.const 10) (i32.const 4000000))
      (call $result (i32.const 0) (i32.const ${text.length}))))`;
  await db.deploy("large", large);
  assert.ok((await db.call("large", "a", "text")) === text);
});

test("a transaction runs again after a deadlock", async () => {
  let [runs, meet] = [0, undefined];
  const meeting = new Promise((resolve) => (meet = resolve));
  const both = (first, second) =>
    db.transaction(async (tx) => {
      await new Account(tx, first).deposit(1);
      if (++runs === 2) meet();
      await meeting;
      return new Account(tx, second).deposit(1);
    });
  assert.deepEqual((await Promise.all([both("x", "y"), both("y", "x")])).sort(), [1n, 2n]);
  assert.ok(runs > 2);
});

test("a read-only transaction runs again when its snapshot has ended", async () => {
  const [a, seen] = [new Account(db, "reader"), []];
  await db.deploy("dropped", account);
  await db.call("dropped", "a", "deposit", [1]);
  const body = async (tx) => {
    await a.deposit(1);
    seen.push(await new Account(tx, "reader").get_balance());
    if (seen.length === 1) await db.deploy("dropped", "(module)", { force: true });
    return tx.get("account", "reader", ["balance"]);
  };
  assert.deepEqual(await db.transaction(body, { readOnly: true }), { balance: 1n });
  assert.deepEqual(seen, [0n, 1n]);
  const write = (tx) => new Account(tx, "reader").deposit(1);
  await assert.rejects(db.transaction(write, { readOnly: true }), { code: "invalid_request" });
});

test("a transaction is all or nothing", async () => {
  const inside = (body) => db.transaction((tx) => body(new Account(tx, "whole")));
  const swallow = (a) => a.deposit(1).then(() => a.withdraw(99).catch(() => "caught"));
  await assert.rejects(inside(swallow), { code: "rejected" });
  await assert.rejects(
    inside((a) => a.deposit(1).then(() => assert.fail("mine"))),
    /mine/,
  );
  await inside(async (a) => void a.deposit(1));
  await cut("/deposit");
  assert.equal(await inside((a) => a.deposit(1)), 2n);
  await cut("/commit");
  await assert.rejects(
    inside((a) => a.deposit(1)),
    ConnectionError,
  );
  assert.deepEqual(await db.get("account", "whole", ["balance"]), { balance: 3n });
});

test("a transaction that is given up before its commit frees its locks", async () => {
  const stop = new AbortController();
  const body = (tx) => new Account(tx, "given up").deposit(1).then(() => stop.abort());
  await assert.rejects(db.transaction(body, { signal: stop.signal }), { name: "AbortError" });
  const locks = await fetch(`${url}/v1/locks`, { headers: { Authorization: `Bearer ${token}` } });
  assert.doesNotMatch(await locks.text(), /given up/);
});

test("a subscription survives cuts and a restart", async () => {
  for (const n of range(8)) await cut("/watch", 100 + 100 * n);
  const [stop, seen, connections] = [new AbortController(), [], []];
  const a = new Account(new Client(url, { token, idempotent: true }), "watched");
  const options = { signal: stop.signal, onConnection: (is) => connections.push(is) };
  const updates = db.watch("account", { id: "watched", fields: ["balance"], ...options });
  assert.equal((await next(updates)).kind, "snapshot");
  for (const batch of range(4)) {
    for (let n = 0; n < 10; n++) await a.deposit(1);
    if (batch === 2) await fetch(`${control}/restart`, { method: "POST" });
    for (let n = 0; n < 10; n++) seen.push(await next(updates));
  }
  const waiting = updates.next();
  stop.abort();
  assert.ok((await waiting).done);
  assert.deepEqual(
    seen.map(({ kind, images }) => [kind, images[0].before, images[0].after]),
    range(40).map((n) => ["change", BigInt(n), BigInt(n + 1)]),
  );
  assert.deepEqual(connections.slice(-3), [true, false, true]);
  assert.deepEqual(await first(db.watch("account", { after: seen.at(-2).seq })), seen.at(-1));
});

test("following an object gives whole transactions", async () => {
  const v = new Values(db, "followed");
  const states = v.object.follow({ fields: ["blobs"] });
  const seen = [await next(states)];
  await db.transact(range(9).map((key) => v.prepare.put(key, new Uint8Array(300_000))));
  await v.drop(1);
  await v.object.delete();
  for (let n = 0; n < 3; n++) seen.push(await next(states));
  assert.deepEqual(
    seen.map(({ blobs }) => blobs.size),
    [0, 9, 8, 0],
  );
  await db.undeploy("values");
  await assert.rejects(states.next(), { code: "not_found" });
});
