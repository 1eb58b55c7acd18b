// The last step, on the compiled module: stands in for JavaScript's imports, ends initialisation, adds the manifest.

/** What a call can allocate before memory must grow, in pages of 64 KiB. */
const SPARE_PAGES = 8;

/** The imports from `env` that the host lacks, and the exports of the epilogue that do their work. */
const STAND_INS = new Map([
  ...["log", "debug", "info", "warn", "error"].map((level) => /** @type {const} */ ([`console.${level}`, "__log"])),
  ["Date.now", "__milliseconds"],
  ["crypto.getRandomValuesN", "__randomBytes"],
]);

/**
 * @param {any} binaryen
 * @param {any} module
 * @param {object[]} manifest
 */
export function finish(binaryen, module, manifest) {
  /** Removes an export, and gives its function's name. @param {string} name */
  const unexport = (name) => {
    const { value } = binaryen.getExportInfo(module.getExport(name));
    module.removeExport(name);
    return value;
  };
  if (!module.getExport("_initialize")) {
    throw new Error("the compiler must be run with --exportStart _initialize");
  }

  const targets = new Map([...new Set(STAND_INS.values())].map((name) => [name, unexport(name)]));
  const functions = Array.from({ length: module.getNumFunctions() }, (_, i) => module.getFunctionByIndex(i));
  for (const { name, module: from, base, params, results } of functions.map(binaryen.getFunctionInfo)) {
    const standIn = from === "env" && STAND_INS.get(base);
    if (standIn) {
      const args = binaryen
        .expandType(params)
        .map((/** @type {number} */ type, /** @type {number} */ i) => module.local.get(i, type));
      module.removeFunction(name);
      module.addFunction(name, params, results, [], module.call(targets.get(standIn), args, results));
    }
  }

  const steps = [module.call(unexport("_initialize"), [], binaryen.none)];
  steps.push(module.drop(module.memory.grow(module.i32.const(SPARE_PAGES))));
  // If initialisation drew a random number, every call would otherwise go on from the same state.
  if (module.getGlobal("~lib/math/random_seeded")) {
    steps.push(module.global.set("~lib/math/random_seeded", module.i32.const(0)));
  }
  module.addFunction("~commutant/initialize", binaryen.none, binaryen.none, [], module.block(null, steps));
  module.addFunctionExport("~commutant/initialize", "_initialize");

  module.addCustomSection(
    "commutant",
    new TextEncoder().encode(manifest.map((record) => `${JSON.stringify(record)}\n`).join("")),
  );
}
