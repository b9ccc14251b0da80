// Makes what the root package exports as "virtbus/client": one module for Node and browsers, and its types.
import { cpSync, rmSync } from "node:fs";
import { build } from "esbuild";

const outdir = "../../dist/client";

rmSync(outdir, { recursive: true, force: true });
cpSync("dist", outdir, { recursive: true, filter: (path) => !/\.js(\.map)?$/.test(path) });
await build({ entryPoints: ["dist/index.js"], outdir, bundle: true, format: "esm", logLevel: "warning" });
