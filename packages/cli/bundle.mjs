// Makes the files that the root package installs: the `virtbus` command, and the supervisor that it starts for containers.
import { build } from "esbuild";

await build({
  entryPoints: { virtbus: "dist/main.js", "lxc-supervisor": "../lxc-driver/dist/lxc-supervisor.mjs" },
  outdir: "../../dist",
  outExtension: { ".js": ".mjs" },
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
