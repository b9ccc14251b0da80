import { mkdirSync, writeFileSync } from "node:fs";
import { loadProtos } from "./declarations.js";
import { modulesOf } from "./typescript.js";

mkdirSync("src/generated", { recursive: true });
for (const [file, source] of Object.entries(modulesOf(loadProtos("proto")))) {
  writeFileSync(`src/generated/${file}`, `// Generated from the .proto files by the build.\n${source}`);
}
