import { once } from "node:events";
import { readdirSync, readFileSync } from "node:fs";
import { createServer } from "node:net";
import { execute, Scratch, Started } from "@virtbus/testkit";
import * as v from "valibot";
import { expect, test } from "vitest";
import {
  connectTo,
  findByEnvironment,
  identify,
  inspectImage,
  listenOn,
  parseRangeList,
  peerCredentials,
  RecordStore,
  Rollback,
  run,
  tryLock,
  WatchedProcess,
} from "../src/index.js";

const Counter = v.object({ count: v.number() });

test("a rollback undoes in reverse, goes on past a step that fails, and keeps the first error", async () => {
  const seen = [];
  const work = async () => {
    await using undo = new Rollback({ warn: ({ err }) => seen.push(err.message) });
    undo.add(() => seen.push("first"));
    undo.add(() => Promise.reject(new Error("second failed")));
    undo.add(() => seen.push("third"));
    throw new Error("cause");
  };
  await expect(work()).rejects.toThrow("cause");
  expect(seen).toEqual(["third", "second failed", "first"]);
});

test("writes to one record land in the order in which they were asked for", async () => {
  using scratch = new Scratch();
  const store = new RecordStore(scratch.path, Counter);
  await Promise.all([
    store.write("a", { count: 1 }),
    store.remove("a"),
    store.write("a", { count: 3 }),
    store.write("b", { count: 1 }),
    store.remove("b"),
  ]);
  expect([...store.load(console)]).toEqual([["a", { count: 3 }]]);
  expect(JSON.parse(readFileSync(scratch.file("a.json"), "utf8")).format).toBe(1);
});

test("a record from a later release is refused and left alone", () => {
  using scratch = new Scratch();
  scratch.file("a.json", '{"format":99}');
  expect(() => new RecordStore(scratch.path, Counter).load(console)).toThrow(
    /format 99, from a later virtbus/,
  );
  expect(readdirSync(scratch.path)).toEqual(["a.json"]);
});

test("a process is watched by identity, so a pid that is used again is not it", async () => {
  const token = crypto.randomUUID();
  const sleeper = new Started(["sleep", "600"], { TOKEN: token });
  const identity = identify(sleeper.pid);
  expect(findByEnvironment("TOKEN", token)).toEqual([identity]);
  expect(WatchedProcess.of({ ...identity, startTime: identity.startTime - 1 })).toBeUndefined();
  expect(WatchedProcess.of({ ...identity, bootId: "earlier" })).toBeUndefined();
  const watched = WatchedProcess.of(identity);
  watched.signal("SIGKILL");
  await watched.exited;
  expect(WatchedProcess.of(identity)).toBeUndefined();
});

test("a lock has one holder", () => {
  using scratch = new Scratch();
  {
    using _held = tryLock(scratch.file("lock"));
    expect(tryLock(scratch.file("lock"))).toBeUndefined();
  }
  using again = tryLock(scratch.file("lock"));
  expect(again).toBeDefined();
});

test("a socket works in a folder of any depth, knows its peer, and replaces no file", async () => {
  using scratch = new Scratch();
  const file = scratch.file(`${"d".repeat(200)}/file`, "kept");
  expect(() => listenOn(file, 0o600)).toThrow(/Address already in use/);
  const server = createServer().listen({ fd: listenOn(`${file}.sock`, 0o600).fd });
  const [[accepted], client] = await Promise.all([once(server, "connection"), connectTo(`${file}.sock`)]);
  expect(peerCredentials(accepted)).toMatchObject({ pid: process.pid, uid: process.geteuid() });
  client.destroy();
  server.close();
});

test("a command gets its arguments as they are, and a failure has its words", async () => {
  expect(await run("printf", ["%s", "$(x) 'y'"])).toBe("$(x) 'y'");
  await expect(run("ls", ["/nonexistent"])).rejects.toThrow(/ls: .*No such file or directory/);
  await expect(run("sleep", ["600"], { timeoutMs: 20 })).rejects.toThrow(/did not finish/);
  await expect(run("no-such-program", [])).rejects.toThrow(/virtbus doctor/);
});

test.each(["compat=0.10", "compat=1.1", "cluster_size=512", "cluster_size=2M"])(
  "a qcow2 header with %s reads as qemu-img wrote it",
  async (option) => {
    using scratch = new Scratch();
    await execute(
      "qemu-img",
      "create",
      "-q",
      "-u",
      "-f",
      "qcow2",
      "-o",
      option,
      "-b",
      "bäse, 1",
      "-F",
      "raw",
      scratch.file("top"),
      "5G",
    );
    expect(await inspectImage(scratch.file("top"), "qcow2")).toMatchObject({
      capacity: 5 * 2 ** 30,
      backing: { path: scratch.file("bäse, 1"), format: "raw" },
    });
  },
);

test("the kernel's lists are read", () => {
  expect(parseRangeList("0-2,5,8-9\n")).toEqual([0, 1, 2, 5, 8, 9]);
});
