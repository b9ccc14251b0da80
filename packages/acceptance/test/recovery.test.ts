import { chmodSync, existsSync, readdirSync, readFileSync, rmSync, statSync, truncateSync } from "node:fs";
import { join } from "node:path";
import { AGENT, diskXml, eventually, guestXml, processesWith, Virtbus } from "@virtbus/testkit";
import { expect, test } from "vitest";
import { directoryPool } from "./storage-host.js";

const running = (virtbus) => virtbus.virsh("list");

/** An emulator that is real QEMU, but waits while the returned file exists. */
function heldEmulator(virtbus) {
  const hold = virtbus.scratch.file("hold");
  const script = `#!/bin/sh\nwhile [ -e '${hold}' ]; do sleep 0.05; done\nexec qemu-system-x86_64 "$@"\n`;
  const path = virtbus.scratch.file("held-qemu", script);
  chmodSync(path, 0o755);
  return { hold, path, xml: `<emulator>${path}</emulator>` };
}

test("after kill -9, persistent and transient guests run on with their ids, consoles and agents", async () => {
  await using virtbus = await Virtbus.up();
  await virtbus.withXml("create", guestXml("transient", { linux: true }));
  await virtbus.boot("persistent", { devices: AGENT });
  await virtbus.define("paused");
  await virtbus.virsh("start", "paused", "--paused");
  for (const name of ["transient", "persistent"]) {
    await using shell = await virtbus.shell(name);
    await shell.run(`word=${name}`);
  }
  await eventually(() => virtbus.virsh("domhostname", "persistent"));
  const before = { list: await running(virtbus), xml: await virtbus.virsh("dumpxml", "persistent") };

  await virtbus.crashAndRestart();
  expect({ list: await running(virtbus), xml: await virtbus.virsh("dumpxml", "persistent") }).toEqual(before);
  expect(await virtbus.state("persistent")).toBe("running (booted)");
  expect(await virtbus.state("paused")).toBe("paused (user)");
  expect(processesWith(join(virtbus.root, "run/nats.conf"))).toHaveLength(1);
  expect(await virtbus.virsh("domhostname", "persistent")).toBe("sample");
  for (const name of ["transient", "persistent"]) {
    await using shell = await virtbus.shell(name);
    expect(await shell.run("echo $word")).toBe(name);
  }
  await virtbus.withXml("create", guestXml("later"));
  expect(await virtbus.virsh("domid", "later")).toBe("4");
  await virtbus.virsh("shutdown", "persistent");
  await virtbus.reaches("persistent", "shut off (shutdown)");
  expect(virtbus.log).not.toContain('"error"');
});

test("what happened to guests while virtbus was away is found out", async () => {
  await using virtbus = await Virtbus.up();
  await virtbus.define("killed");
  await virtbus.virsh("start", "killed");
  await virtbus.withXml("create", guestXml("gone"));
  await virtbus.boot("halted");
  const victims = [await virtbus.qemuPid("killed"), await virtbus.qemuPid("gone")];
  const [, tty] = (await virtbus.virsh("dumpxml", "halted")).match(/tty='(.*?)'/) ?? [];
  await (await virtbus.shell("halted"))[Symbol.asyncDispose]();

  await virtbus.kill();
  for (const pid of victims) process.kill(pid, "SIGKILL");
  const typist = virtbus.python(`
import os
tty, seen = os.open("${tty}", os.O_RDWR | os.O_NOCTTY), b""
os.write(tty, b"poweroff -f\\r")
while b"Power down" not in seen: seen += os.read(tty, 100)`);
  await typist.output();
  await virtbus.start("up");
  await virtbus.reaches("halted", "shut off (shutdown)");
  expect(await virtbus.state("killed")).toBe("shut off (crashed)");
  expect(await virtbus.virsh("list", "--all", "--name")).toBe("halted\nkilled");
  expect(readdirSync(join(virtbus.root, "lib/qemu/status"))).toEqual([]);
});

test("a start that a crash or a destroy cuts short is undone", async () => {
  await using virtbus = await Virtbus.up();
  const emulator = heldEmulator(virtbus);
  const disk = virtbus.scratch.file("disk", Buffer.alloc(1 << 20));
  await virtbus.define("cut", { devices: emulator.xml + diskXml(disk) });
  virtbus.scratch.file("hold", "");

  for (const [cut, state] of [
    [() => virtbus.crashAndRestart(), "shut off (failed)"],
    [() => virtbus.virsh("destroy", "cut"), "shut off (destroyed)"],
  ] as const) {
    const start = expect(virtbus.virsh("start", "cut")).rejects.toThrow();
    await eventually(() => processesWith(emulator.path).length > 0);
    await cut();
    await start;
    expect(await virtbus.state("cut")).toBe(state);
    await eventually(() => processesWith(emulator.path).length === 0);
    expect(statSync(disk).uid).toBe(process.geteuid?.());
  }
  rmSync(emulator.hold);
  await virtbus.virsh("start", "cut");
});

test("a save that a crash cuts short is undone", async () => {
  await using virtbus = await Virtbus.up();
  await virtbus.define("saver");
  await virtbus.virsh("start", "saver");
  const pid = await virtbus.qemuPid("saver");
  const folder = join(virtbus.root, "lib/qemu/save");
  process.kill(pid, "SIGSTOP");
  const save = expect(virtbus.virsh("managedsave", "saver")).rejects.toThrow();
  await eventually(() => readdirSync(folder).length > 0);
  expect(await virtbus.virsh("domjobinfo", "saver")).toMatch(/Job type:\s+Unbounded/);
  await virtbus.kill();
  await save;
  process.kill(pid, "SIGCONT");
  await virtbus.start("up");
  expect(await virtbus.virsh("qemu-monitor-command", "saver", "--hmp", "info status")).toBe(
    "VM status: running",
  );
  expect(await virtbus.state("saver")).toMatch(/^running/);
  expect(readdirSync(folder)).toEqual([]);

  process.kill(pid, "SIGSTOP");
  const aborted = expect(virtbus.virsh("managedsave", "saver")).rejects.toThrow(/canceled by client/);
  await eventually(() => virtbus.virsh("domjobabort", "saver"));
  process.kill(pid, "SIGCONT");
  await aborted;
  expect(await virtbus.state("saver")).toBe("running (save canceled)");
});

test("autostart happens once for each boot of the host", async () => {
  await using virtbus = await Virtbus.up();
  await virtbus.define("broken", { devices: diskXml("/nonexistent/disk") });
  await virtbus.define("marked");
  await virtbus.define("unmarked");
  for (const name of ["broken", "marked"]) await virtbus.virsh("autostart", name);
  await virtbus.crashAndRestart();
  // Had autostart run again, it would be ahead of this in the domain's queue.
  await virtbus.virsh("start", "marked");
  await virtbus.virsh("destroy", "marked");

  // A boot empties the run folder.
  await virtbus.kill();
  rmSync(join(virtbus.root, "run"), { recursive: true });
  await virtbus.start("up");
  await virtbus.reaches("marked", "running (booted)");
  await virtbus.reaches("broken", "shut off (failed)");
  expect(await virtbus.state("unmarked")).toBe("shut off (unknown)");
});

test("a damaged state file is set aside and reported, and the rest loads", async () => {
  await using virtbus = await Virtbus.up();
  await virtbus.define("whole");
  await virtbus.define("torn");
  const file = join(virtbus.root, "lib/qemu/definitions", `${await virtbus.virsh("domuuid", "torn")}.json`);
  await virtbus.withXml("secret-define", "<secret/>");
  await directoryPool(virtbus, "p");
  await virtbus.virsh("vol-create-as p v 1M");
  const others = ["lib/secrets", "lib/volumes", "lib/networks/definitions", "run/pools/status"]
    .map((folder) => join(virtbus.root, folder))
    .map((folder) => join(folder, readdirSync(folder)[0]));
  await virtbus.kill();
  truncateSync(file, 100);
  for (const other of others) truncateSync(other, 20);
  await virtbus.start("up");
  expect(await virtbus.virsh("list", "--all", "--name")).toBe("whole");
  const [, aside] = virtbus.log.match(/set aside as ([^"]+\/qemu\/[^"]+)/) ?? [];
  expect(readFileSync(aside)).toHaveLength(100);
  for (const other of others) expect(virtbus.log).toContain(`set aside as ${other}.damaged-`);
  expect(await virtbus.virsh("secret-list; net-list --all; pool-list --all")).toBe("");
});

test("services that run apart come and go, in any order, under a running guest", async () => {
  await using virtbus = new Virtbus();
  const names = ["gateway", "qemu-driver", "logd", "bus"];
  const services = new Map(names.map((name) => [name, virtbus.command("serve", name)]));
  for (const service of services.values()) await service.prints(/ready/);
  await virtbus.define("steady");
  await virtbus.virsh("start", "steady");

  for (const name of names) {
    await services.get(name)?.stop("SIGKILL");
    if (name === "qemu-driver") {
      await eventually(() => expect(virtbus.virsh("list")).rejects.toThrow(/qemu-driver is not running/));
    }
    services.set(name, await virtbus.start("serve", name));
    await virtbus.virsh("suspend", "steady");
    expect(await virtbus.state("steady")).toBe("paused (user)");
    await virtbus.virsh("resume", "steady");
  }

  for (const pid of processesWith(join(virtbus.root, "run/nats.conf"))) process.kill(pid, "SIGKILL");
  await eventually(() => virtbus.virsh("suspend", "steady"));
  expect(await virtbus.virsh("domid", "steady")).toBe("1");
});

test("SIGTERM stops virtbus and its bus, and no guest", async () => {
  await using virtbus = new Virtbus();
  const up = await virtbus.start("up");
  await virtbus.withXml("create", guestXml("survivor"));
  expect(await up.stop("SIGTERM")).toBe(0);
  expect(existsSync(virtbus.socket)).toBe(false);
  expect(processesWith(join(virtbus.root, "run/nats.conf"))).toEqual([]);
  await virtbus.start("up");
  expect(await virtbus.state("survivor")).toBe("running (booted)");
});
