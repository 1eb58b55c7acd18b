// Only type-checked, against the installed package and generated bindings.

import { Client, type Value } from "commutant-client";
import { Values } from "./values.js";

const db = new Client();
const v = new Values(db, "a");

export const pair: [bigint, number] = await v.pair();
export const both: [Uint8Array, string] = await db.transact([
  v.prepare.keep_bytes(new Uint8Array()),
  v.prepare.keep_string(""),
]);
export const plain: [Value] = await db.transact([{ type: "values", id: "a", op: "pair" }]);
export const inside: boolean = await db.transaction((tx) => new Values(tx, "a").keep_bool(true));
export const read: bigint = (await db.transaction((tx) => new Values(tx, "a").object.get(), { readOnly: true }))
  .i64_field;
export const size: number = (await v.object.get()).blobs.length;
export const entries: [bigint, Uint8Array][] = (await v.object.entries("blobs")).items;
for await (const state of v.object.follow()) state.blobs.get(state.i64_field)?.subarray(1);

// @ts-expect-error: an integer is not a string
await v.keep_i64("1");
// @ts-expect-error: an i64 arrives as a bigint
export const rounded: number = await v.keep_i64(1);
// @ts-expect-error: that field was not read
export const unread = (await v.object.get(["i32_field"])).i64_field;
// @ts-expect-error: not a map
await v.object.entries("i32_field");
