// POST increments the counter, and GET reads what is stored.

import { DurableObject } from "cloudflare:workers";

export class Counter extends DurableObject {
  count = this.stored();

  stored() {
    return this.ctx.storage.kv.get("count") ?? 0;
  }

  // The runtime holds the reply back until the write is on disk.
  async fetch(request) {
    if (request.method === "GET") return new Response(String(this.stored()));
    this.ctx.storage.kv.put("count", ++this.count);
    return new Response(String(this.count));
  }
}

let id;

export default {
  fetch(request, env) {
    id ??= env.COUNTER.idFromName("hot");
    return env.COUNTER.get(id).fetch(request);
  },
};
