// ESLint's rules for guests in JavaScript and AssemblyScript. Its plugins are where `tools/install-toolchains` put them.

import { createRequire } from "node:module";

const require = createRequire(`${process.env.COMMUTANT_TOOLS}/`);

export default [
  require("@eslint/js").configs.recommended,
  ...require("typescript-eslint").configs.recommended,
  // tsc checks names, and knows each engine's globals.
  { rules: { "no-undef": "off" } },
  // The transform uses the class that `@object` marks.
  {
    files: ["**/assembly/index.ts"],
    rules: { "@typescript-eslint/no-unused-vars": ["error", { varsIgnorePattern: "^[A-Z][a-z]+$" }] },
  },
];
