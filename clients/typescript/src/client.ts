// A client of one space.

import { Catalog } from "./catalog.js";
import { type Json, randomText } from "./json.js";
import { type Call, type CallOptions, Objects, type Page, type PageOptions, type RequestOptions } from "./objects.js";
import { Transaction, type TransactionOptions } from "./transaction.js";
import { type Request, Transport } from "./transport.js";
import type { TypeDescription, Value } from "./values.js";
import { type State, states, type Update, watch, type WatchOptions } from "./watch.js";

export interface ClientOptions {
  /** `default` unless given. */
  space?: string;
  token?: string;
  /** How often a request or a transaction is tried again: 8 unless given, which takes about 4 seconds. */
  retries?: number;
  /** Gives a random idempotency key to each call and `transact` that has none. */
  idempotent?: boolean;
}

export interface DeployOptions extends RequestOptions {
  force?: boolean;
  dryRun?: boolean;
}

export interface Deployed extends TypeDescription {
  changes: { field: string | null; kind: string; message: string; destructive: boolean }[];
}

type Results<Calls> = {
  -readonly [N in keyof Calls]: Calls[N] extends { result?: infer R } ? (unknown extends R ? Value : R) : Value;
};

export class Client extends Objects {
  readonly #transport: Transport;
  readonly #idempotent: boolean;

  constructor(
    url = "http://127.0.0.1:7420",
    { space = "default", token, retries = 8, idempotent }: ClientOptions = {},
  ) {
    const transport = new Transport(url, space, token, retries);
    super(new Catalog(transport));
    this.#transport = transport;
    this.#idempotent = idempotent ?? false;
  }

  protected perform<T>(work: (send: <R>(request: Request) => Promise<R>) => Promise<T>): Promise<T> {
    return work((request) => this.#transport.send(request));
  }

  protected override keyFor({ idempotencyKey }: CallOptions): string | undefined {
    return idempotencyKey ?? (this.#idempotent ? randomText() : undefined);
  }

  /** Deploys a module, as binary or as text. */
  async deploy(type: string, module: Uint8Array | string, { force, dryRun, signal }: DeployOptions = {}) {
    const request: Request = { method: "PUT", path: ["types", type], query: { force, dry_run: dryRun }, signal };
    const reply = await this.#transport.send<Partial<Deployed>>({ ...request, body: module });
    this.catalog.forget(type);
    return { changes: [], ...reply } as Deployed;
  }

  describe(type: string, { signal }: RequestOptions = {}): Promise<TypeDescription> {
    return this.catalog.fetch(type, signal);
  }

  async types({ signal }: RequestOptions = {}): Promise<string[]> {
    return (await this.#transport.send<{ types: string[] }>({ method: "GET", path: ["types"], signal })).types;
  }

  /** Removes a type and its objects. */
  async undeploy(type: string, { signal }: RequestOptions = {}): Promise<void> {
    await this.#transport.send({ method: "DELETE", path: ["types", type], signal });
    this.catalog.forget(type);
  }

  /** Reads a page of the ids of a type's stored objects. */
  async ids(type: string, { after, limit, reverse, signal }: PageOptions = {}): Promise<Page<string>> {
    const query = { after: after ?? undefined, limit, reverse };
    const request: Request = { method: "GET", path: ["objects", type], query, signal };
    const { ids, next } = await this.#transport.send<{ ids: string[]; next: string | null }>(request);
    return { items: ids, next };
  }

  /** Makes several calls in one request, all or nothing. */
  async transact<const Calls extends readonly Call<unknown>[]>(calls: Calls, options: CallOptions = {}) {
    const [{ signal }, key] = [options, this.keyFor(options)];
    const [texts, readers]: [string[], ((result: Json) => Promise<Value>)[]] = [[], []];
    for (const call of calls) {
      const [{ type, id, op }, { args, read }] = [call, await this.encode(call, signal)];
      texts.push(`${JSON.stringify({ type, id, op }).slice(0, -1)},"args":${args}}`);
      readers.push(read);
    }
    const request: Request = {
      method: "POST",
      path: ["transact"],
      body: `{"calls":[${texts.join(",")}]}`,
      key,
      signal,
    };
    const { results } = await this.#transport.send<{ results: Json[] }>(request);
    return (await Promise.all(readers.map((read, at) => read(results[at] ?? null)))) as Results<Calls>;
  }

  /**
   * Runs `body` in a transaction, and commits it unless `body` throws. After a deadlock, the end of its snapshot or
   * another retryable error `body` runs again, so it should have no other effects.
   */
  transaction<T>(body: (transaction: Transaction) => Promise<T>, options: TransactionOptions = {}): Promise<T> {
    return Transaction.run(this.#transport, this.catalog, body, options);
  }

  /** Yields a snapshot, and then each committed change. It reconnects for as long as it takes. */
  watch(type: string, options: WatchOptions = {}): AsyncGenerator<Update, void> {
    return watch(this.#transport, this.catalog, type, options);
  }

  /** Yields an object's fields, now and after each change. A map is a `Map`, in no particular order. */
  follow(type: string, id: string, options: Omit<WatchOptions, "id" | "after"> = {}): AsyncGenerator<State, void> {
    return states(this.watch(type, { ...options, id, after: undefined }));
  }
}
