import { chmodSync, readdirSync, statSync } from "node:fs";
import { join } from "node:path";
import { diskXml, eventually, HangingMount, lacksRoot, Virtbus } from "@virtbus/testkit";
import { expect, test } from "vitest";

// The lab of the same name has every kind of path, and the time limits.
test.skipIf(lacksRoot("a dead mount"))(
  "guests on a dead mount hold up only the calls about them",
  async () => {
    await using virtbus = await Virtbus.up();
    await using mount = await HangingMount.create();
    for (const name of ["running", "stopped"]) {
      await virtbus.define(name, { devices: diskXml(mount.file(name, Buffer.alloc(1 << 20))) });
      chmodSync(mount.behind(name), 0o600);
    }
    await virtbus.virsh("start", "running", "--paused");
    expect(statSync(mount.behind("running")).uid).not.toBe(0);
    await mount.hang();

    const refused = virtbus.virsh("start", "stopped").catch((error) => error.message);
    const destroyed = virtbus.virsh("destroy", "running");
    await virtbus.define("well", { devices: diskXml(virtbus.scratch.file("well", Buffer.alloc(1 << 20))) });
    await virtbus.virsh("start well --paused; destroy well");
    expect(await virtbus.virsh("domstats", "--block")).toMatch(/'well'.*block.0.capacity=1048576/s);
    expect(await refused).toContain(`the storage at '${mount.path}' does not answer`);
    await destroyed;
    expect(await virtbus.state("running")).toBe("shut off (destroyed)");

    await virtbus.crashAndRestart();
    await virtbus.virsh("start well --paused; destroy well");
    mount.revive();
    await eventually(() => readdirSync(join(virtbus.root, "lib/qemu/loans")).length === 0);
    expect(statSync(mount.behind("running")).uid).toBe(0);
    await virtbus.virsh("start running --paused; destroy running");
  },
);
