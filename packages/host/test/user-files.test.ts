import { once } from "node:events";
import { constants, fstatSync, readFileSync, readSync, symlinkSync } from "node:fs";
import { createServer } from "node:net";
import { isUnresponsive, parseMountTable, run, userFiles } from "@virtbus/host";
import { eventually, execute, HangingMount, lacksRoot, processesWith, Scratch } from "@virtbus/testkit";
import { describe, expect, test } from "vitest";
import { CALLS_AT_ONCE, isUnresponsive as isRefusal, MountGuard } from "../src/user-files/mount-guard.js";
import { MountTree } from "../src/user-files/mount-tree.js";

const noRoot = lacksRoot("FUSE mounts");

test("a path's mount is the one that can be seen there", () => {
  const tree = new MountTree(
    parseMountTable(`21 20 0:5 / /proc rw - proc proc rw
20 1 8:1 / / rw - ext4 /dev/sda1 rw
22 20 0:30 / /mnt/hidden rw - nfs4 server:/hidden rw
23 20 0:31 / /mnt rw - tmpfs none rw
24 23 0:32 / /mnt/a\\040b rw - autofs none rw
25 24 0:33 / /mnt/a\\040b rw - nfs4 server:/a rw
26 25 8:2 / /mnt/a\\040b/disk rw - xfs /dev/sda2 rw`),
  );
  const paths = [
    "/",
    "/process",
    "/proc/1",
    "/mnt/hidden/x",
    "/mnt/a b",
    "/mnt/a b/disks",
    "/mnt/a b/disk/x",
  ];
  expect(paths.map((path) => tree.mountOf(path).id)).toEqual([20, 20, 21, 23, 25, 25, 26]);
  expect(paths.filter((path) => tree.isRemote(tree.mountOf(path)))).toEqual(["/mnt/a b", "/mnt/a b/disks"]);
});

describe("a mount's guard", () => {
  function silentMount(remote) {
    const calls = [];
    const execute = (name) => new Promise((answer) => calls.push({ name, answer }));
    return { calls, guard: new MountGuard({ place: "/m", remote, executor: { execute }, deadlineMs: 20 }) };
  }

  test.each([true, false])(
    "lets only a few of many reads wait for the mount (remote: %s)",
    async (remote) => {
      const { guard, calls } = silentMount(remote);
      const reads = Array.from({ length: 100 }, () =>
        guard.read("realpath", ["/m/a"]).catch((error) => error),
      );
      expect((await Promise.all(reads)).every(isRefusal)).toBe(true);
      await expect(guard.transfer("sync", [1])).rejects.toThrow("the storage at '/m' does not answer");
      expect(calls.filter(({ name }) => name !== "statfs")).toHaveLength(CALLS_AT_ONCE);

      for (const { answer } of calls.splice(0)) answer("late");
      const next = guard.transfer("write", [1, [], 0]);
      await eventually(() => calls.length === 1);
      calls[0].answer(7);
      expect(await next).toBe(7);
    },
  );

  test("never issues a change that it has refused", async () => {
    const { guard, calls } = silentMount(true);
    await expect(guard.change("unlink", ["/m/a"])).rejects.toSatisfy(isRefusal);
    calls[0].answer();
    await new Promise((resolve) => setTimeout(resolve, 50));
    expect(calls.map(({ name }) => name)).toEqual(["statfs"]);
  });

  test("waits past the deadline for a change that it has issued", async () => {
    const { guard, calls } = silentMount(false);
    const change = guard.change("mkdir", ["/m/a", {}]);
    await expect(guard.read("realpath", ["/m/a"])).rejects.toSatisfy(isRefusal);
    calls.find(({ name }) => name === "mkdir").answer("/m/a");
    expect(await change).toBe("/m/a");
  });

  test("hands a result that comes too late to be discarded", async () => {
    const { guard, calls } = silentMount(false);
    const discarded = [];
    await expect(guard.read("share", [1], (fd) => discarded.push(fd))).rejects.toSatisfy(isRefusal);
    calls[0].answer(99);
    await eventually(() => discarded[0] === 99);
  });
});

async function useFolder(folder) {
  await userFiles.mkdir(`${folder}/a/b`, { recursive: true });
  const content = Buffer.alloc(3 << 20, "text");
  {
    await using file = await userFiles.open(`${folder}/a/new`, "wx+", 0o600);
    await file.writeFile(content);
    await file.sync();
    expect((await file.read(Buffer.from("....."), 1, 3, 1)).buffer.toString()).toBe(".ext.");
    using lent = await file.lend();
    const first = Buffer.alloc(4);
    readSync(lent.fd, first, 0, 4, 0);
    expect(first.toString()).toBe("text");
    using pinned = await file.pin();
    expect(fstatSync(pinned.fd).size).toBe(content.length);
    expect(await userFiles.realpath(pinned.path)).toBe(`${folder}/a/new`);
  }
  await userFiles.renameDurably(`${folder}/a/new`, `${folder}/a/b/../file`);
  expect((await userFiles.readFile(`${folder}/a/file`)).equals(content)).toBe(true);
  const stats = await userFiles.stat(`${folder}/a/file`, { bigint: true });
  expect([stats.isFile(), stats.isDirectory(), stats.size]).toEqual([true, false, BigInt(content.length)]);
  expect((await userFiles.lstat(`${folder}/a`)).isDirectory()).toBe(true);
  expect(await userFiles.entries(`${folder}/a`)).toContainEqual({ name: "b", type: "directory" });
  await expect(userFiles.open(`${folder}/a/file`, "wx")).rejects.toMatchObject({ code: "EEXIST" });
  expect(await userFiles.exists(`${folder}/a/file/below`)).toBe(false);

  await execute("mkfifo", `${folder}/pipe`);
  expect(await userFiles.readFile(`${folder}/pipe`, "utf8")).toBe("");

  const server = createServer((client) => client.end("hello")).listen(
    await userFiles.listen(`${folder}/s`, 0o600),
  );
  expect(String(await once(await userFiles.connect(`${folder}/s`), "data"))).toBe("hello");
  server.close();
}

test("files on a local disk", async () => {
  using scratch = new Scratch();
  await useFolder(scratch.path);
  expect(processesWith(`mount-helper.mjs\0${scratch.path}`)).toEqual([]);
});

test.skipIf(noRoot)("files on a FUSE mount, also after its helper was killed", async () => {
  await using mount = await HangingMount.create();
  await useFolder(mount.path);
  await using file = await userFiles.open(mount.file("a/file"));
  process.kill(processesWith(`mount-helper.mjs\0${mount.path}`)[0], "SIGKILL");
  await eventually(() => userFiles.exists(mount.file("a/file")));
  await expect(file.stat()).rejects.toMatchObject({ code: "EBADF" });
});

test.skipIf(noRoot)("a mount that hangs holds up only the calls about it", async () => {
  using scratch = new Scratch();
  await using mount = await HangingMount.create();
  const onMount = mount.file("disk", "data");
  symlinkSync(onMount, scratch.file("link"));
  symlinkSync(mount.path, scratch.file("folder"));
  await using _open = await userFiles.open(onMount, constants.O_RDWR);
  await mount.hang();

  const paths = [onMount, scratch.file("link"), scratch.file("folder/disk")];
  const stuck = [userFiles.unlink(onMount), userFiles.mkdir(mount.path, { recursive: true })];
  for (let round = 0; round < 50; round++) stuck.push(...paths.map((path) => userFiles.exists(path)));
  const failures = Promise.all(stuck.map((call) => call.catch((error) => error)));
  expect(await userFiles.readFile(scratch.file("well", "fine"), "utf8")).toBe("fine");
  expect((await userFiles.lstat(scratch.file("link"))).isSymbolicLink()).toBe(true);
  expect(await run("echo", ["a program starts"])).toBe("a program starts\n");
  expect((await failures).every(isUnresponsive)).toBe(true);

  mount.revive();
  await eventually(() => userFiles.exists(scratch.file("link")));
  expect(readFileSync(mount.behind("disk"), "utf8")).toBe("data");
});
