#!/usr/bin/env node
// Runs ruff on the checkout's Python files, and shellcheck on its shell scripts.
import { spawnSync } from "node:child_process";
import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { PositionEncoding, Workspace } from "@astral-sh/ruff-wasm-nodejs";
import { parse } from "smol-toml";

const GENERATED_FOLDERS = new Set([".cache", ".git", ".turbo", "dist", "node_modules"]);
/** The scripts of the first release, which are not linted. */
const EXEMPT = new Set([
  ".ci/run",
  "infra/bench",
  "infra/benchmark/containers.py",
  "infra/benchmark/crowds.py",
  "infra/benchmark/daemons.py",
  "infra/benchmark/domains.py",
  "infra/benchmark/fleet.py",
  "infra/benchmark/main.py",
  "infra/benchmark/measure.py",
  "infra/benchmark/networks.py",
  "infra/benchmark/storage.py",
  "infra/benchmark/surroundings",
  "infra/demo",
  "infra/environment.sh",
  "infra/fault-suite/footprint.py",
  "infra/fault-suite/guests.py",
  "infra/fault-suite/main.py",
  "infra/fault-suite/model.py",
  "infra/fault-suite/resources.py",
  "infra/fault-suite/services.py",
  "infra/faults",
  "infra/guest/build",
  "infra/guest/container/etc/boot",
  "infra/guest/root/etc/acpi/PWRF/00000080",
  "infra/guest/root/etc/agent",
  "infra/guest/root/etc/boot",
  "infra/guest/root/etc/dhcp-event",
  "infra/guest/root/init",
  "infra/guest/root/sbin/shutdown",
  "infra/image/assemble",
  "infra/image/entrypoint",
  "infra/isolate",
  "infra/prepare",
  "infra/setup",
  "infra/test",
  "infra/virtbus",
]);

function* filesIn(folder) {
  for (const entry of readdirSync(folder, { withFileTypes: true })) {
    const path = join(folder, entry.name);
    if (entry.isFile()) yield path;
    if (entry.isDirectory() && !GENERATED_FOLDERS.has(entry.name)) yield* filesIn(path);
  }
}

function isScript(path, ending, shebang) {
  return path.endsWith(ending) || shebang.test(readFileSync(path, "latin1"));
}

function passesRuff(paths) {
  const ruff = new Workspace(parse(readFileSync("ruff.toml", "utf8")), PositionEncoding.Utf32);
  let passes = true;
  for (const path of paths) {
    for (const { code, message, start_location: at } of ruff.check(readFileSync(path, "utf8"))) {
      console.error(`${path}:${at.row}:${at.column}: ${code} ${message}`);
      passes = false;
    }
  }
  return passes;
}

function passesShellcheck(paths) {
  if (paths.length === 0) return true;
  const { status, error } = spawnSync("shellcheck", ["--external-sources", "--", ...paths], {
    stdio: "inherit",
  });
  if (error) console.error(`Cannot run shellcheck (${error.message}). infra/test installs it.`);
  return status === 0;
}

const files = [...filesIn(".")].filter((path) => !EXEMPT.has(path));
const results = [
  passesRuff(files.filter((path) => isScript(path, ".py", /^#!.*\bpython/))),
  passesShellcheck(files.filter((path) => isScript(path, ".sh", /^#!.*\b(ba|da)?sh\b/))),
];
process.exitCode = results.every(Boolean) ? 0 : 1;
