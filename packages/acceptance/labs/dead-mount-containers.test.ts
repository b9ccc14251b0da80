/** A mount hangs under each kind of path that a container's definition can name. */

import { copyFileSync, mkdirSync, readdirSync, readFileSync, symlinkSync } from "node:fs";
import { setTimeout as sleep } from "node:timers/promises";
import {
  cgroupFolders,
  containerRoot,
  containerXml,
  eventually,
  execute,
  filesystemXml,
  guestXml,
  HangingMount,
  lacksRoot,
  Virtbus,
} from "@virtbus/testkit";
import { afterEach, beforeEach, describe, expect, test } from "vitest";

const STATS_LIMIT_MS = 5000;
const FAILURE_LIMIT_MS = 60_000;
const SLEEPER = ["/bin/sleep", "3600"];

async function timed(limitMs, call) {
  const began = performance.now();
  const result = await call();
  expect(performance.now() - began).toBeLessThan(limitMs);
  return result;
}

describe.skipIf(lacksRoot("containers"))("with a mount hung", () => {
  let [virtbus, lxc, mount, root, loop] = [];

  beforeEach(async () => {
    virtbus = await Virtbus.up();
    lxc = virtbus.lxc;
    root = await containerRoot(virtbus.scratch.file("local"));
    const outer = await containerRoot(virtbus.scratch.file("outer"));
    mount = await HangingMount.create(`${outer}/srv/mount`);
    loop = await execute(
      "losetup",
      "--find",
      "--show",
      virtbus.scratch.file("device", Buffer.alloc(16 << 20)),
    );
  });
  afterEach(async () => {
    await mount[Symbol.asyncDispose]();
    await virtbus[Symbol.asyncDispose]();
    await execute("losetup", "--detach", loop);
  });

  /** By name, the options of a container that depends on the mount in one way. */
  async function dependents() {
    const outer = virtbus.scratch.file("outer");
    await containerRoot(mount.behind("root"));
    mkdirSync(mount.behind("folder"));
    mkdirSync(mount.behind("pool/volume"), { recursive: true });
    await execute("mkfs.ext4", "-q", "-d", root, mount.behind("root.img"), "32M");
    await execute("mkfs.ext4", "-q", mount.behind("data.img"), "16M");
    await execute("mkfs.ext4", "-q", loop);
    symlinkSync(loop, mount.behind("device"));
    symlinkSync("/usr/sbin/runc", mount.behind("runc"));
    symlinkSync(mount.file("folder"), virtbus.scratch.file("link"));
    copyFileSync(`${root}/bin/busybox`, mount.behind("sleep"));
    await virtbus.virsh("pool-create-as", "pool", "dir", "--target", mount.file("pool"));
    const withDevices = (devices) => ({ root, devices });
    return {
      root: { root: mount.file("root") },
      "root-image": { devices: filesystemXml("file", mount.file("root.img"), "/") },
      folder: withDevices(filesystemXml("mount", mount.file("folder"), "/mnt")),
      link: withDevices(filesystemXml("mount", virtbus.scratch.file("link"), "/mnt")),
      image: withDevices(filesystemXml("file", mount.file("data.img"), "/mnt")),
      disk: withDevices(
        `<disk type='block'><source dev='${mount.file("device")}'/><target dev='vda'/><readonly/></disk>`,
      ),
      block: withDevices(filesystemXml("block", mount.file("device"), "/mnt")),
      volume: withDevices(
        "<filesystem type='volume'><source pool='pool' volume='volume'/><target dir='/mnt'/></filesystem>",
      ),
      runtime: withDevices(`<emulator>${mount.file("runc")}</emulator>`),
      log: withDevices(`<console type='pty'><log file='${mount.file("log")}'/></console>`),
      init: { init: [mount.file("sleep"), "3600"] },
      "init-in-root": { root: outer, init: ["/srv/mount/sleep", "3600"] },
      "init-folder": { os: `<initdir>${mount.file("folder")}</initdir>` },
      target: { devices: filesystemXml("ram", "1024", mount.file("folder")) },
      "inner-source": { root: outer, devices: filesystemXml("bind", "/srv/mount/folder", "/mnt") },
    };
  }

  async function defineAll(definitions) {
    for (const [name, options] of Object.entries(definitions))
      await lxc.withXml("define", containerXml(name, { init: SLEEPER, ...options }));
    return Object.keys(definitions);
  }

  /** Also containers that have the mount somewhere in their root, and never touch it. */
  async function expectOthersServed() {
    for (const options of [{ root }, {}, { root: virtbus.scratch.file("outer") }]) {
      await lxc.withXml("define", containerXml("bystander", options));
      await lxc.virsh("start", "bystander");
      await timed(STATS_LIMIT_MS, () => lxc.virsh("domstats"));
      await lxc.virsh("destroy", "bystander");
      await lxc.virsh("undefine", "bystander");
    }
    await virtbus.withXml("create", guestXml("guest"));
    await virtbus.virsh("destroy", "guest");
  }

  test("a start that needs it fails, and is not carried out when it is back", async () => {
    const names = await defineAll(await dependents());
    await mount.hang();
    const starts = names.map((name) => timed(FAILURE_LIMIT_MS, () => lxc.virsh("start", name).catch(String)));
    await expectOthersServed();
    for (const refusal of await Promise.all(starts)) expect(refusal).toContain("does not answer");
    await virtbus.crashAndRestart();
    await expectOthersServed();

    mount.revive();
    await sleep(3000);
    expect(await lxc.virsh("list", "--name")).toBe("");
    expect(JSON.parse(await virtbus.command("locks", "--json").output())).toEqual([]);
    for (const name of names) {
      await lxc.virsh("start", name);
      await lxc.virsh("destroy", name);
    }
  });

  test("containers that run on it have statistics, are adopted, and answer a shutdown and a destroy", async () => {
    const names = await defineAll(await dependents());
    for (const name of names) await lxc.virsh("start", name);
    await mount.hang();
    await expectOthersServed();
    await virtbus.crashAndRestart();
    const stats = await timed(STATS_LIMIT_MS, () => lxc.virsh("domstats"));
    expect(stats.match(/state.state=1/g)).toHaveLength(names.length);
    await Promise.all(names.map((name) => timed(FAILURE_LIMIT_MS, () => lxc.virsh("shutdown", name))));
    await expectOthersServed();
    const destroys = names.map((name) =>
      timed(FAILURE_LIMIT_MS, () => lxc.virsh("destroy", name).catch(String)),
    );
    await expectOthersServed();
    expect(await Promise.all(destroys)).toEqual(names.map(() => ""));
    expect(await lxc.virsh("list", "--name")).toBe("");
  });

  test("a container that cannot exit counts as destroyed, and is cleaned up after when it can", async () => {
    mkdirSync(mount.behind("folder"));
    await execute("mkfs.ext4", "-q", mount.behind("data.img"), "16M");
    const init = ["/bin/sh", "-c", "exec 3>/mnt/out; echo begun; while :; do echo more >&3; sleep 0.1; done"];
    const names = await defineAll({
      folder: { root, init, devices: filesystemXml("mount", mount.file("folder"), "/mnt") },
      image: { root, init, devices: filesystemXml("file", mount.file("data.img"), "/mnt") },
    });
    const cgroups = [];
    for (const name of names) {
      await lxc.virsh("start", name);
      await eventually(async () => expect(await virtbus.command("logs", name).output()).toMatch(/^begun/m));
      const run = readFileSync(
        `${virtbus.root}/run/lxc/${await lxc.virsh("domuuid", name)}/run.json`,
        "utf8",
      );
      cgroups.push(JSON.parse(run).cgroup);
    }
    await mount.hang();
    await Promise.all(names.map((name) => timed(20_000, () => lxc.virsh("destroy", name))));
    expect(await lxc.virsh("list", "--name")).toBe("");
    expect(virtbus.log).toMatch(/'image' was killed, but process .* cannot exit/);
    await virtbus.crashAndRestart();
    await expectOthersServed();

    // Its next run, which does without the mount, is not disturbed by the end of the first.
    const uuid = await lxc.virsh("domuuid", "image");
    await lxc.withXml("create", containerXml("image", { root, more: `<uuid>${uuid}</uuid>` }));
    mount.revive();
    await eventually(() => expect(cgroups.flatMap(cgroupFolders)).toEqual([]));
    await lxc.virsh("start", "folder");
    expect(await lxc.state("image")).toBe("running (booted)");
    expect(readdirSync(`${virtbus.root}/run/lxc/${uuid}`)).not.toContain("end.json");
  });

  test("a start that meets it only through a link in its root fails, and can be destroyed", async () => {
    const outer = virtbus.scratch.file("outer");
    mkdirSync(mount.behind("folder"));
    symlinkSync("/srv/mount/folder", `${outer}/data`);
    const names = await defineAll({
      left: { root: outer, os: "<initdir>/data</initdir>" },
      destroyed: { root: outer, os: "<initdir>/data</initdir>" },
    });
    await mount.hang();
    const left = timed(FAILURE_LIMIT_MS, () => lxc.virsh("start", "left").catch(String));
    await expectOthersServed();
    expect(await left).toContain("its storage may not answer");
    const destroyed = lxc.virsh("start", "destroyed").catch(String);
    await sleep(3000);
    await timed(15_000, () => lxc.virsh("destroy", "destroyed").catch(String));
    expect(await timed(STATS_LIMIT_MS, () => destroyed)).toContain("Failed to start");
    mount.revive();
    await sleep(3000);
    expect(await lxc.virsh("list", "--name")).toBe("");
    for (const name of names) await lxc.virsh("start", name);
  });
});
