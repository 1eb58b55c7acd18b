// Runs a module's `deposit` and `greet` against imports that do nothing, and prints what they did to its memory.
//
//     node footprint.mjs MODULE

import { readFileSync } from "node:fs";

const PAGE = 65536;
const module = new WebAssembly.Module(readFileSync(process.argv[2]));
const imports = {};
for (const { module: from, name } of WebAssembly.Module.imports(module)) {
  (imports[from] ??= {})[name] = () => (name === "get:balance" ? 0n : 0);
}
const { exports } = new WebAssembly.Instance(module, imports);
exports._initialize();

// The stack is the first page.
const beyondStack = () => Buffer.from(new Uint8Array(exports.memory.buffer).slice(PAGE));
const pages = () => exports.memory.buffer.byteLength / PAGE;

const [before, initialPages] = [beyondStack(), pages()];
exports["op.deposit"](1n);
const depositAllocated = !before.equals(beyondStack());
exports["op.greet"](1000);
exports["op.append"](1000);
console.log(JSON.stringify({ initialPages, depositAllocated, grew: pages() > initialPages }));
