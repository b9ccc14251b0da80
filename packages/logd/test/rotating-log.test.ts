import { existsSync, mkdirSync, readFileSync, statSync, symlinkSync } from "node:fs";
import { Scratch } from "@virtbus/testkit";
import fc from "fast-check";
import { expect, test } from "vitest";
import { Backlog } from "../src/backlog.js";
import { RotatingLog } from "../src/rotating-log.js";
import { logFiles } from "../src/rotation.js";
import { UserLog } from "../src/user-log.js";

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

test("a backlog keeps its oldest bytes, and counts all others", () => {
  fc.assert(
    fc.property(fc.array(fc.uint8Array({ maxLength: 900, size: "max" })), (writes) => {
      const backlog = new Backlog(3000);
      for (const bytes of writes) backlog.add(Buffer.from(bytes));
      const all = Buffer.concat(writes);
      const { data, dropped } = backlog.take();
      expect(data.equals(all.subarray(0, 3000))).toBe(true);
      expect(dropped).toBe(all.length - data.length);
      expect(backlog.take()).toEqual({ data: Buffer.alloc(0), dropped: 0 });
    }),
  );
});

test("a user's log is rotated like virtbus's own", async () => {
  using scratch = new Scratch();
  const log = new UserLog(scratch.file("log", "old\n"), bounds, console);
  for (const line of ["first", "second", "third", "fourth"]) log.write(Buffer.from(`the ${line} line\n`));
  await log.close();
  expect(kept(scratch.file("log"))).toEqual(["the second line\n", "the third line\n", "the fourth line\n"]);
});

test("a user's log says how much it failed to write", async () => {
  using scratch = new Scratch();
  const errors = [];
  const path = scratch.file("later/log");
  const log = new UserLog(path, { maxBytes: 1000, backups: 1 }, { error: (text) => errors.push(text) });
  log.write(Buffer.from("12345"));
  await log.close();
  mkdirSync(scratch.file("later"));
  log.write(Buffer.from("next"));
  await log.close();
  expect(readFileSync(path, "utf8")).toMatch(/^\n\[virtbus: 5 bytes were dropped here, .*\]\nnext$/);
  expect(errors).toEqual([expect.stringContaining("is being lost")]);
});
