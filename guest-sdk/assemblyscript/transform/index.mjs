// The transform: turns the class marked `@object` into accessor imports, exports and a manifest.
//
// It imports nothing from `assemblyscript`, so it works with whichever copy of the compiler runs it.

import { finish } from "./finish.mjs";
import { Rewriter } from "./rewrite.mjs";

/** @import { Transform } from "assemblyscript/asc" */

export default class Commutant {
  /** @type {object[]} */
  manifest = [];

  /** @param {import("assemblyscript").Parser} parser */
  afterParse(parser) {
    this.manifest = new Rewriter(parser).run();
  }

  /**
   * @this {Commutant & Transform}
   * @param {any} module Binaryen's.
   */
  afterCompile(module) {
    finish(this.binaryen, module, this.manifest);
  }
}
