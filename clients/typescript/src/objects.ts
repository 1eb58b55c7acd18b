// What a client and an open transaction can both do with objects.

import type { Catalog } from "./catalog.js";
import { invalid } from "./errors.js";
import type { Json } from "./json.js";
import type { Request } from "./transport.js";
import { type Args, decode, decodeResult, encodeArgs, type Key, member, type Value } from "./values.js";

export interface RequestOptions {
  /** Gives up on the request, whose outcome is then unknown. */
  signal?: AbortSignal;
}

export interface CallOptions extends RequestOptions {
  /** With a key, the request takes effect once however often it is sent, so a lost connection is retried. */
  idempotencyKey?: string;
}

export interface PageOptions extends RequestOptions {
  after?: Key | null;
  limit?: number;
  reverse?: boolean;
}

export interface Page<T> {
  items: T[];
  /** The `after` of the following page, or `null` on the last. */
  next: string | null;
}

/** A call that has not been made yet. */
export interface Call<Result = Value> {
  type: string;
  id: string;
  op: string;
  args?: Args;
  /** Never present: it only carries the result's type. */
  result?: Result;
}

export abstract class Objects {
  protected constructor(protected readonly catalog: Catalog) {}

  /** Builds a request and sends it. */
  protected abstract perform<T>(work: (send: <R>(request: Request) => Promise<R>) => Promise<T>): Promise<T>;

  protected keyFor(options: CallOptions): string | undefined {
    return options.idempotencyKey;
  }

  /** A call's arguments as JSON text, and how to read its result. */
  protected encode({ type, op, args = [] }: Call<unknown>, signal?: AbortSignal) {
    return this.catalog.before(type, signal, (description) => ({
      args: encodeArgs(op, member(description.operations, "operation", op), args),
      read: (result: Json) =>
        this.catalog.after(type, description, ({ operations }) =>
          decodeResult(member(operations, "operation", op), result),
        ),
    }));
  }

  call(type: string, id: string, op: string, args: Args = [], options: CallOptions = {}): Promise<Value> {
    return this.perform(async (send) => {
      const [{ signal }, key] = [options, this.keyFor(options)];
      const { args: body, read } = await this.encode({ type, id, op, args }, signal);
      const reply = await send<{ result: Json }>({
        method: "POST",
        path: ["objects", type, id, op],
        body,
        key,
        signal,
      });
      return read(reply.result);
    });
  }

  /** Reads all fields, or only these. A map shows as `{ length }`. */
  get(type: string, id: string, fields?: readonly string[], { signal }: RequestOptions = {}) {
    return this.perform<Record<string, Value>>(async (send) => {
      const description = await this.catalog.before(type, signal, (description) => description);
      const query = { fields: fields?.join(",") };
      const reply = await send<{ fields: Record<string, Json> }>({
        method: "GET",
        path: ["objects", type, id],
        query,
        signal,
      });
      return this.catalog.after(type, description, ({ fields }) => {
        const values = Object.entries(reply.fields).map(([name, value]) => {
          const { type } = member(fields, "field", name);
          return [name, type === "map" ? value : decode(type, value)];
        });
        return Object.fromEntries(values);
      });
    });
  }

  /** Reads a page of a map, in the order of its keys. */
  entries(type: string, id: string, field: string, { after, limit, reverse, signal }: PageOptions = {}) {
    return this.perform<Page<[Key, Value]>>(async (send) => {
      const description = await this.catalog.before(type, signal, (description) => description);
      const { entries, next } = await send<{ entries: { key: Json; value: Json }[]; next: string | null }>({
        method: "GET",
        path: ["objects", type, id, field],
        query: { after: after ?? undefined, limit, reverse },
        signal,
      });
      return this.catalog.after(type, description, ({ fields }) => {
        const map = member(fields, "field", field);
        if (map.type !== "map") throw invalid(`${field} is not a map`);
        return {
          items: entries.map(({ key, value }) => [decode(map.key, key) as Key, decode(map.value, value)]),
          next,
        };
      });
    });
  }

  /** Returns an object to its type's defaults. */
  async delete(type: string, id: string, { signal }: RequestOptions = {}): Promise<void> {
    await this.perform((send) => send({ method: "DELETE", path: ["objects", type, id], signal }));
  }
}
