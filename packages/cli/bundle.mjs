// Makes the one file that the root package installs as the `virtbus` command.
import { build } from "esbuild";

await build({
  entryPoints: ["dist/main.js"],
  outfile: "../../dist/virtbus.mjs",
  bundle: true,
  platform: "node",
  format: "esm",
  target: "node20",
  // It loads a native module of its own.
  external: ["koffi"],
  // The CommonJS packages in the bundle need a `require`.
  banner: {
    js: 'import { createRequire } from "node:module"; const require = createRequire(import.meta.url);',
  },
  logLevel: "warning",
});
