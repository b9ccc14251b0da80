import { containerRoot, containerXml, guestXml, lacksRoot, Virtbus } from "@virtbus/testkit";
import { expect, test } from "vitest";

const lines = (text) => text.trim().split("\n").sort();

test("guests are shut down, even while they boot, and a paused one is saved", async () => {
  await using virtbus = await Virtbus.up();
  await virtbus.define("idle");
  await virtbus.define("paused");
  await virtbus.virsh("start", "paused", "--paused");
  await virtbus.withXml("create", guestXml("booting", { linux: true }));
  expect(lines(await virtbus.command("stop-guests").output())).toEqual([
    "'booting' is shut down",
    "'paused' is saved",
  ]);
  expect(await virtbus.virsh("list", "--name")).toBe("");
  await virtbus.virsh("start", "paused");
  expect(await virtbus.state("paused")).toMatch(/^paused/);
});

test("--save saves what it can, and a guest that does not stop is named and runs on", async () => {
  await using virtbus = await Virtbus.up();
  await virtbus.define("kept");
  await virtbus.virsh("start", "kept");
  await virtbus.withXml("create", guestXml("deaf"));
  await virtbus.withXml("create", guestXml("held"), "--paused");
  const command = virtbus.command("stop-guests", "--save", "--wait", "1");
  expect([await command.ended, command.stdout, ...lines(command.stderr)]).toEqual([
    1,
    "'kept' is saved\n",
    "virtbus: 'deaf' is left as it is: it did not shut down in 1 s",
    "virtbus: 'held' is left as it is: it is paused",
  ]);
  expect(await virtbus.state("deaf")).toBe("running (booted)");
  await virtbus.virsh("start", "kept");
  expect(await virtbus.state("kept")).toBe("running (restored)");
});

test.skipIf(lacksRoot("containers"))(
  "containers are shut down, also while the other driver is away",
  async () => {
    await using virtbus = new Virtbus();
    await virtbus.start("serve", "bus", "logd", "lockd", "lxc-driver", "gateway");
    const root = await containerRoot(virtbus.scratch.file("box"));
    await virtbus.lxc.withXml("create", containerXml("box", { root, init: ["/sbin/init"] }));
    const command = virtbus.command("stop-guests", "--save");
    expect([await command.ended, command.stdout]).toEqual([1, "'box' is shut down\n"]);
    expect(command.stderr).toContain("qemu-driver is not running");
  },
);
