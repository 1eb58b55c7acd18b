// Open transactions, and running one again when it took no effect.

import type { Catalog } from "./catalog.js";
import { invalid, isPassing, isRetryable } from "./errors.js";
import { Objects, type RequestOptions } from "./objects.js";
import { backOff, type Request, type Transport } from "./transport.js";

export interface TransactionOptions extends RequestOptions {
  /** Reads one snapshot and takes no locks. A call that would write fails. */
  readOnly?: boolean;
}

/** An open transaction. Its requests run in the order in which they are made, and the first failure ends it. */
export class Transaction extends Objects {
  #last: Promise<unknown> = Promise.resolve();
  #failure: { error: unknown } | undefined;

  private constructor(
    catalog: Catalog,
    private readonly send: <R>(request: Request) => Promise<R>,
  ) {
    super(catalog);
  }

  protected perform<T>(work: (send: <R>(request: Request) => Promise<R>) => Promise<T>): Promise<T> {
    const result = this.#last.then(() => (this.#failure ? Promise.reject(this.#failure.error) : work(this.send)));
    this.#last = result.catch((error: unknown) => (this.#failure ??= { error }));
    return result;
  }

  /** Use `Client.transaction`. */
  static async run<T>(
    transport: Transport,
    catalog: Catalog,
    body: (transaction: Transaction) => Promise<T>,
    { readOnly, signal }: TransactionOptions,
  ): Promise<T> {
    // A server of 0.1.0 refuses the parameter, even if it is false.
    const begin: Request = {
      method: "POST",
      path: ["transactions"],
      query: readOnly ? { read_only: true } : {},
      signal,
    };
    for (let attempt = 0; ; attempt++) {
      const { id } = await transport.send<{ id: string }>(begin, true);
      const end = (how: string, signal?: AbortSignal) =>
        transport.once({ method: "POST", path: ["transactions", id, how], signal });
      const transaction = new Transaction(catalog, (request) =>
        transport.once({ ...request, query: { ...request.query, txn: id }, signal: request.signal ?? signal }),
      );
      let isCommitting = false;
      try {
        const result = await body(transaction);
        // This waits for requests that the body did not await, and throws a failure that it caught.
        await transaction.perform(async () => {
          signal?.throwIfAborted();
          isCommitting = true;
        });
        await end("commit", signal);
        return result;
      } catch (error) {
        // Until the commit is sent, even a lost connection leaves nothing behind.
        const mayRepeat = isCommitting ? isRetryable(error) : isPassing(transaction.#failure?.error);
        transaction.#failure ??= { error: invalid("the transaction has ended", "not_found") };
        if (!isCommitting) await end("abort", AbortSignal.timeout(5000)).catch(() => "the server will abort it");
        if (!mayRepeat || attempt >= transport.retries) throw error;
      }
      await backOff(attempt, signal);
    }
  }
}
