/** A guest that has been loaded and has not run since: QEMU may not have taken its disks yet. */
import { Virtbus } from "@virtbus/testkit";
import { describe, expect, test } from "vitest";
import { SnapshotLab } from "../test/snapshot-lab.js";

/** Each leaves the guest paused, and returns the virtbus that has it. */
const ARRIVALS = {
  async "restored paused"(lab: SnapshotLab) {
    const image = lab.virtbus.scratch.file("saved");
    await lab.virsh("save", image);
    await lab.virtbus.virsh("restore", image, "--paused");
    return lab.virtbus;
  },
  async "started paused from its managed save"(lab: SnapshotLab) {
    await lab.virsh("managedsave");
    await lab.virsh("start", "--paused");
    return lab.virtbus;
  },
  async "reverted to paused memory"(lab: SnapshotLab) {
    await lab.virsh("snapshot-create-as", "memory", "--memspec", lab.path("memory"));
    await lab.virsh("snapshot-revert", "memory", "--paused");
    return lab.virtbus;
  },
  async "migrated in paused"(lab: SnapshotLab, other: Virtbus) {
    await other.start("up");
    await lab.virsh("migrate", other.uri, "--suspend", "--persistent", "--unsafe");
    return other;
  },
};

const WORK = {
  "an internal snapshot": "snapshot-create-as g s; snapshot-revert g s; snapshot-delete g s",
  "an external snapshot": "snapshot-create-as g s --disk-only; snapshot-delete g s",
  "an external snapshot with memory":
    "snapshot-create-as g s --memspec FOLDER/mem; snapshot-revert g s; snapshot-delete g s",
  "a block copy": "blockcopy g vda FOLDER/copy --wait --pivot",
  "a checkpoint": "checkpoint-create-as g c; checkpoint-delete g c",
};

describe.each(Object.keys(ARRIVALS))("a guest that was %s", (arrival) => {
  test.each(Object.keys(WORK))("can have %s", async (work) => {
    await using source = await Virtbus.up();
    await using other = new Virtbus();
    const lab = await SnapshotLab.define(source, "g");
    await lab.fill("a.qcow2", 7);
    await lab.virsh("start");
    const host = await ARRIVALS[arrival](lab, other);
    for (const command of WORK[work].split("; ")) await host.virsh(command.replace("FOLDER", lab.folder));
    expect(await host.state("g")).toMatch(/^paused/);
    await host.virsh("resume", "g");
    const [, top] = (await host.virsh("domblklist", "g")).match(/([^/]+)$/);
    expect((await lab.content(top))[0]).toBe(7);
  });
});
