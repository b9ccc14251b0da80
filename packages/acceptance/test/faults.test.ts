import { mkdirSync, readdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import {
  diskXml,
  eventually,
  execute,
  guestXml,
  lacksRoot,
  NetworkNamespace,
  processesWith,
  Virtbus,
} from "@virtbus/testkit";
import { expect, test } from "vitest";
import { killAtRandom, NOTHING_LOST, strikeSteps } from "./fault-suite.js";
import { unmounting } from "./storage-host.js";

const NIC =
  "<interface type='network'><source network='default'/><filterref filter='clean-traffic'/></interface>";

test.skipIf(lacksRoot("the fault suite"))(
  "each service and nats-server is killed under a mixed workload",
  async () => {
    expect(await killAtRandom("--brief")).toMatch(NOTHING_LOST);
  },
);

test.skipIf(lacksRoot("the fault suite"))(
  "a snapshot survives each kind of fault at one of its steps",
  async () => {
    const report = await strikeSteps("internal-create-paused", "--only", "^qemu-img", "--step", "1");
    expect(report).toContain("(error 1, kill 1, power 1, qemu 1, destroy 1)");
    expect(report).toMatch(NOTHING_LOST);
  },
);

test.skipIf(lacksRoot("networks"))(
  "what a guest held is given back when the services that were away return",
  async () => {
    await using network = await NetworkNamespace.create();
    await using virtbus = new Virtbus(network);
    const helpers = () => virtbus.start("serve", "lockd", "network-driver");
    const [, away] = await Promise.all([
      virtbus.start("serve", "bus", "logd", "qemu-driver", "gateway"),
      helpers(),
    ]);
    await virtbus.virsh("net-start default");
    const before = await network.snapshot();
    const disk = virtbus.scratch.file("disk", Buffer.alloc(1 << 20));
    const scsi = virtbus.scratch.file("disk.xml", diskXml(disk, "raw", "sda"));
    await virtbus.withXml("create", guestXml("stopped", { devices: NIC }), "--paused");
    const devices = `<controller type='scsi' model='virtio-scsi'/>${diskXml(disk, "raw", "sda")}`;
    await virtbus.withXml("create", guestXml("unplugged", { devices }), "--paused");

    await virtbus.define("saved", { devices: NIC });
    await virtbus.virsh("start saved --paused; managedsave saved");
    const locks = join(virtbus.root, "run/lockd");
    expect(await virtbus.command("locks").output()).toContain(disk);
    await away.stop("SIGKILL");
    await Promise.all([
      virtbus.virsh("destroy stopped"),
      virtbus.virsh("undefine saved --managed-save"),
      virtbus.virsh("detach-device", "unplugged", scsi),
    ]);
    await helpers();
    await eventually(() =>
      readdirSync(locks).every((file) => !readFileSync(join(locks, file), "utf8").includes(disk)),
    );
    await eventually(() => expect(readdirSync(join(virtbus.root, "run/networks/ports"))).toEqual([]));
    await eventually(() => expect(readdirSync(join(virtbus.root, "lib/qemu/status"))).toHaveLength(1));
    expect(await network.snapshot()).toBe(before);
  },
);

test.skipIf(lacksRoot("a full disk"))(
  "with its own disk full, virtbus refuses changes, loses nothing and restarts",
  async () => {
    const virtbus = new Virtbus();
    mkdirSync(virtbus.root);
    await execute("mount", "-t", "tmpfs", "-o", "size=8m,mode=755", "small", virtbus.root);
    await using _all = {
      async [Symbol.asyncDispose]() {
        await virtbus.kill();
        for (const pid of processesWith(virtbus.root)) process.kill(pid, "SIGKILL");
        await unmounting(virtbus.root)[Symbol.asyncDispose]();
        await virtbus[Symbol.asyncDispose]();
      },
    };
    // As on a host, where /run is in memory.
    await execute("mount", "--mkdir", "-t", "tmpfs", "-o", "mode=755", "run", join(virtbus.root, "run"));
    await virtbus.start("up");
    for (const name of ["runs", "rests"]) await virtbus.define(name);
    await virtbus.virsh("start runs --paused");
    const facts = () => virtbus.virsh("list --all --title; dumpxml rests; dumpxml runs; dominfo rests");
    const before = await facts();
    const filler = join(virtbus.root, "filler");
    expect(() => writeFileSync(filler, Buffer.alloc(8 << 20))).toThrow("ENOSPC");

    for (const change of [
      () => virtbus.define("new"),
      () => virtbus.virsh("desc rests --title changed"),
      () => virtbus.virsh("desc runs --live --title changed"),
      () => virtbus.virsh("schedinfo runs --live cpu_shares=500"),
      () => virtbus.virsh("autostart rests"),
      () => virtbus.virsh("start rests"),
      () => virtbus.virsh("managedsave runs"),
      () => virtbus.virsh("pool-define-as p dir --target /nonexistent"),
      () => virtbus.withXml("secret-define", "<secret/>"),
    ])
      await expect(change()).rejects.toThrow(/No space left on device/);
    expect(await facts()).toBe(before);
    await virtbus.crashAndRestart();
    expect(await facts()).toBe(before);
    await virtbus.virsh("resume runs");
    await virtbus.virsh("suspend runs");
    await virtbus.virsh("destroy runs");
    rmSync(filler);
    await virtbus.virsh("start rests --paused");
    expect(
      readdirSync(virtbus.root, { recursive: true }).filter((path) => path.endsWith(".partial")),
    ).toEqual([]);
  },
);
