// Subscriptions. Pieces are held until their snapshot or transaction is whole, and only then does the position move,
// so a connection can be lost at any byte without a gap or a repeat.

import type { Catalog } from "./catalog.js";
import { isPassing } from "./errors.js";
import { connect, type WireImage } from "./streams.js";
import { backOff, type Transport } from "./transport.js";
import { decode, type Field, type Key, member, type Value } from "./values.js";

export interface WatchOptions {
  /** One object. Without it, all objects of the type. */
  id?: string;
  fields?: readonly string[];
  /** Starts after the `seq` of an earlier update, with no snapshot if the server still has the changes since. */
  after?: number;
  /** Ends the subscription, without an error. */
  signal?: AbortSignal;
  /** Told when the subscription is established, and when it is lost. */
  onConnection?: (isConnected: boolean) => void;
}

/** A field or a map entry. A missing `before` or `after` means that the key is absent. */
export type Image =
  | { id: string; deleted: false; field: string; key?: Key; before?: Value; after?: Value }
  | { id: string; deleted: true };

export type Update =
  | {
      /** The whole state, which replaces all earlier updates. One can come at any time. */
      kind: "snapshot";
      seq: number;
      images: Image[];
      reason: "start" | "behind" | "reset" | "deploy";
      fields: Record<string, Field>;
    }
  | {
      /** One transaction. */
      kind: "change";
      seq: number;
      images: Image[];
    };

function decodeImage(fields: Record<string, Field>, { id, field: name, key, before, after }: WireImage): Image {
  if (name === undefined) return { id, deleted: true };
  const field = member(fields, "field", name);
  const type = field.type === "map" ? field.value : field.type;
  const image: Image = { id, deleted: false, field: name };
  if (field.type === "map") image.key = decode(field.key, key ?? null) as Key;
  if (before !== undefined) image.before = decode(type, before);
  if (after !== undefined) image.after = decode(type, after);
  return image;
}

export async function* watch(
  transport: Transport,
  catalog: Catalog,
  type: string,
  { id, fields: only, after, signal, onConnection }: WatchOptions,
): AsyncGenerator<Update, void> {
  let fields: Record<string, Field> | undefined;
  for (let failures = 0; !signal?.aborted; failures++) {
    let [images, isConnected]: [Image[], boolean] = [[], false];
    let reason: (Update & { kind: "snapshot" })["reason"] | undefined;
    try {
      fields ??= after === undefined ? {} : (await catalog.fetch(type, signal)).fields;
      for await (const event of connect(transport, { type, id, fields: only, after }, signal)) {
        if (event.event === "snapshot") [fields, reason, images, after] = [event.fields, event.reason, [], undefined];
        if ("images" in event) for (const image of event.images) images.push(decodeImage(fields, image));
        if (event.event === "snapshot" || event.event === "values" || (event.event === "change" && event.more))
          continue;
        if (!isConnected) onConnection?.((isConnected = true));
        [after, failures] = [event.seq, 0];
        if (reason) yield { kind: "snapshot", seq: after, images, reason, fields };
        else if (event.event === "change") yield { kind: "change", seq: after, images };
        [images, reason] = [[], undefined];
      }
    } catch (error) {
      if (signal?.aborted) return;
      if (!isPassing(error)) throw error;
    }
    if (isConnected) onConnection?.(false);
    await backOff(failures, signal).catch(() => "the loop ends");
  }
}

export type State = Record<string, Value | ReadonlyMap<Key, Value>>;

/** One object's state after each update. A state is never changed once it is handed out. */
export async function* states(updates: AsyncIterable<Update>): AsyncGenerator<State, void> {
  const start = (field: Field) => (field.type === "map" ? new Map() : decode(field.type, field.default));
  let [state, defaults]: [State, State] = [{}, {}];
  for await (const update of updates) {
    if (update.kind === "snapshot") {
      state = defaults = Object.fromEntries(Object.entries(update.fields).map(([name, field]) => [name, start(field)]));
    }
    const previous = state;
    state = { ...state };
    for (const image of update.images) {
      if (image.deleted) state = { ...defaults };
      else if (image.key === undefined) state[image.field] = image.after ?? null;
      else {
        let map = state[image.field] as Map<Key, Value>;
        if (map === previous[image.field] || map === defaults[image.field]) state[image.field] = map = new Map(map);
        if (image.after === undefined) map.delete(image.key);
        else map.set(image.key, image.after);
      }
    }
    yield state;
  }
}
