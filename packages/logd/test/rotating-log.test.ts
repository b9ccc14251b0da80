import { existsSync, readFileSync, statSync, symlinkSync } from "node:fs";
import { Scratch } from "@virtbus/testkit";
import fc from "fast-check";
import { expect, test } from "vitest";
import { logFiles, RotatingLog } from "../src/rotating-log.js";

const bounds = { maxBytes: 20, backups: 2 };
const kept = (path) =>
  logFiles(path, bounds)
    .filter(existsSync)
    .map((file) => readFileSync(file, "utf8"));

test("a log keeps the end of what was written, within its bounds, also across reopening", () => {
  fc.assert(
    fc.property(
      fc.array(fc.string({ unit: fc.constantFrom(..."abcdefg\n"), maxLength: 50, size: "max" })),
      (writes) => {
        using scratch = new Scratch();
        for (const text of ["", ...writes]) {
          const log = new RotatingLog(scratch.file("log"), bounds, true);
          log.write(Buffer.from(text));
          log.close();
        }
        const [files, all] = [kept(scratch.file("log")), writes.join("")];
        expect(Math.max(...files.map(({ length }) => length))).toBeLessThanOrEqual(bounds.maxBytes);
        expect(all.endsWith(files.join(""))).toBe(true);
        expect(files.join("").length).toBeGreaterThanOrEqual(Math.min(all.length, bounds.maxBytes));
      },
    ),
  );
});

test("files are cut between lines", () => {
  using scratch = new Scratch();
  const log = new RotatingLog(scratch.file("log", "old\n"), bounds, false);
  log.write(Buffer.from("first line\nsecond line\nthird\n"));
  log.close();
  expect(kept(scratch.file("log"))).toEqual(["first line\n", "second line\nthird\n"]);
});

test("what is not a plain file is never rotated away", () => {
  using scratch = new Scratch();
  symlinkSync("/dev/null", scratch.file("log"));
  const log = new RotatingLog(scratch.file("log"), bounds, true);
  log.write(Buffer.alloc(100));
  log.close();
  expect(statSync(scratch.file("log")).isCharacterDevice()).toBe(true);
});
