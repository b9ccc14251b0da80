#!/usr/bin/env -S UV_THREADPOOL_SIZE=64 node
// A call on a dead mount keeps its thread, and Node's usual four would soon be gone.
import { readFileSync } from "node:fs";
import { createRequire } from "node:module";
import { fileURLToPath } from "node:url";
import { Script } from "node:vm";

// Compiling the program would be a fifth of a start. Another version of Node ignores the build's result, and compiles anew.
const filename = fileURLToPath(new URL("main.js", import.meta.url));
const script = new Script(readFileSync(filename, "latin1"), {
  filename,
  cachedData: readFileSync(`${filename}.cache`),
});
script
  .runInThisContext()(createRequire(import.meta.url), import.meta.url)
  .main();
