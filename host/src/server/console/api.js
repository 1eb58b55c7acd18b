// The server's routes, for one space and one visit to a page.

import { parse } from "./values.js";

/** @typedef {Record<string, string | number | boolean | null | undefined>} Query */
/** @typedef {{ type: string, id: string, field?: string, key?: unknown, before?: unknown, after?: unknown }} Image */
/** @typedef {{ event: string, seq: number, reason?: string, images?: Image[] }} WatchEvent */

export class ApiError extends Error {
  /** @param {{ code: string, message: string }} error */
  constructor({ code, message }) {
    super(message);
    this.code = code;
  }
}

/** @type {(error: unknown, ...codes: string[]) => boolean} */
export const hasCode = (error, ...codes) => error instanceof ApiError && codes.includes(error.code);

const disconnected = () => new ApiError({ code: "disconnected", message: "The server does not answer." });

/** The token lasts as long as the tab. */
export const token = {
  get: () => sessionStorage.getItem("token") ?? "",
  /** @param {string} secret */
  set: (secret) => sessionStorage.setItem("token", secret.trim()),
};

/** @type {(path: string[], query?: Query) => URL} */
function address(path, query = {}) {
  // The browser would resolve these, and so address something else.
  const bad = path.find((part) => ["", ".", ".."].includes(part));
  if (bad !== undefined) throw new ApiError({ code: "invalid_request", message: `"${bad}" cannot be a name or an id` });
  const url = new URL(`v1/${path.map(encodeURIComponent).join("/")}`, location.href);
  for (const [name, value] of Object.entries(query)) {
    if (value !== undefined && value !== null) url.searchParams.set(name, String(value));
  }
  return url;
}

/**
 * A request to a route under `/v1/`.
 * @param {string} method
 * @param {string[]} path
 * @param {{ query?: Query, body?: BodyInit, signal?: AbortSignal }} options
 */
export async function request(method, path, { query, body, signal } = {}) {
  const url = address(path, query);
  // A header carries bytes.
  const secret = String.fromCharCode(...new TextEncoder().encode(token.get()));
  const headers = new Headers(secret ? { Authorization: `Bearer ${secret}` } : {});
  const reply = await fetch(url, { method, headers, body, signal, cache: "no-store" })
    .then(async (response) => parse(await response.text()))
    .catch(() => Promise.reject(disconnected()));
  if (reply.error) throw new ApiError(reply.error);
  return reply;
}

export class Space {
  /**
   * @param {string} name
   * @param {AbortSignal} signal Aborted when the page is left.
   */
  constructor(name, signal) {
    this.name = name;
    this.signal = signal;
  }

  /** @param {string[]} parts A page's name and its arguments. */
  link(...parts) {
    return `#/${[this.name, ...parts].map(encodeURIComponent).join("/")}`;
  }

  /**
   * @param {string[]} path
   * @param {Query} [query]
   */
  get(path, query) {
    return request("GET", ["spaces", this.name, ...path], { query, signal: this.signal });
  }

  /**
   * A request that changes something. It goes on if the page is left.
   * @param {string} method
   * @param {string[]} path
   * @param {{ query?: Query, body?: BodyInit }} [options]
   */
  send(method, path, options) {
    return request(method, ["spaces", this.name, ...path], options);
  }

  /** @returns {Promise<string[]>} */
  async types() {
    return (await this.get(["types"])).types;
  }

  /** Waits, and tells whether the page is still shown. */
  async pause(milliseconds = 1000) {
    await new Promise((resolve) => setTimeout(resolve, milliseconds));
    return !this.signal.aborted;
  }

  /**
   * Subscribes, until `listener` returns true. It uses the socket, since a browser allows few HTTP streams.
   * @param {{ type: string, id?: string, fields?: string[] }} watch
   * @param {(event: WatchEvent) => boolean | void} listener
   * @returns {Promise<void>}
   */
  watch(watch, listener) {
    const url = address(["spaces", this.name, "socket"], { access_token: token.get() || undefined });
    const socket = new WebSocket(url.href.replace(/^http/, "ws"));
    const close = () => socket.close();
    this.signal.addEventListener("abort", close);
    /** @type {Promise<void>} */
    const done = new Promise((resolve, reject) => {
      socket.onopen = () => (this.signal.aborted ? close() : socket.send(JSON.stringify({ id: 1, watch })));
      socket.onclose = () => reject(disconnected());
      socket.onmessage = ({ data }) => {
        for (const event of String(data).split("\n").filter(Boolean).map(parse)) {
          if (event.error) return reject(new ApiError(event.error));
          if (listener(event)) return resolve();
        }
      };
    });
    return done.finally(() => {
      this.signal.removeEventListener("abort", close);
      close();
    });
  }
}
