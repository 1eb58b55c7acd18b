// The type descriptions by which values are converted.

import type { Transport } from "./transport.js";
import type { TypeDescription } from "./values.js";

/** How long a description is trusted, in milliseconds. */
const MAX_AGE = 10_000;

export class Catalog {
  readonly #known = new Map<string, { description: TypeDescription; time: number }>();

  constructor(private readonly transport: Transport) {}

  async fetch(type: string, signal?: AbortSignal): Promise<TypeDescription> {
    const description = await this.transport.send<TypeDescription>({ method: "GET", path: ["types", type], signal });
    this.#known.set(type, { description, time: Date.now() });
    return description;
  }

  forget(type: string): void {
    this.#known.delete(type);
  }

  /** Converts what is about to be sent. If that fails, the description may be out of date, so it tries a fresh one. */
  async before<T>(type: string, signal: AbortSignal | undefined, convert: (description: TypeDescription) => T) {
    const known = this.#known.get(type);
    if (!known || Date.now() - known.time > MAX_AGE) return convert(await this.fetch(type, signal));
    try {
      return convert(known.description);
    } catch {
      return convert(await this.fetch(type, signal));
    }
  }

  /** Converts a reply. A request that took effect must not seem to have failed, so any error here is a `TypeError`. */
  async after<T>(type: string, used: TypeDescription, convert: (description: TypeDescription) => T): Promise<T> {
    try {
      return convert(used);
    } catch {
      try {
        return convert(await this.fetch(type));
      } catch (cause) {
        throw new TypeError(`the request succeeded, but its reply does not fit the type ${type}`, { cause });
      }
    }
  }
}
