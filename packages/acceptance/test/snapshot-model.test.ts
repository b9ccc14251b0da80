import { setTimeout as sleep } from "node:timers/promises";
import { execute, Virtbus } from "@virtbus/testkit";
import fc from "fast-check";
import { expect, test } from "vitest";
import { DiskLab, SLOT } from "./disk-lab.js";

const SLOTS = 8;
const DEVS = ["vda", "vdb"];
/** MODEL_SEEDS=1,2,3 tries other sequences. */
const SEEDS = (process.env.MODEL_SEEDS ?? "1,2").split(",").map(Number);

const steps = fc.record({
  kind: fc.constantFrom(
    "internal",
    "external",
    "external",
    "memory",
    "revert",
    "revert",
    "delete",
    "delete",
    "prune",
    "power",
  ),
  choice: fc.nat(1000),
  slot: fc.nat(SLOTS - 1),
});

/** What a domain's disks hold, and held at each snapshot, kept beside the real thing. */
class Model {
  disks = DEVS.map(() => Array(SLOTS).fill(0));
  snapshots = new Map();
  current = undefined;
  running = false;
  count = 0;

  constructor(readonly lab: DiskLab) {}

  static async begin(virtbus, name) {
    const lab = new DiskLab(virtbus, name);
    await virtbus.define(name, {
      devices: (await lab.disk("a.qcow2", "vda", "1M")) + (await lab.disk("b.qcow2", "vdb", "1M")),
    });
    return new Model(lab);
  }

  async write(index, slot) {
    const byte = (++this.count % 255) + 1;
    this.disks[index][slot] = byte;
    if (this.running) await this.lab.poke(slot, byte, index);
    else
      await execute(
        "qemu-io",
        "-c",
        `write -P ${byte} ${slot * SLOT} ${SLOT}`,
        this.lab.path((await this.lab.chain(DEVS[index]))[0]),
      );
  }

  async snapshot(kind) {
    const name = `s${this.count}`;
    const flags =
      kind === "internal"
        ? []
        : kind === "memory" && this.running
          ? ["--memspec", this.lab.path(`${name}.mem`)]
          : ["--disk-only"];
    const made = {
      disks: structuredClone(this.disks),
      parent: this.current,
      runs: this.running && flags[0] !== "--disk-only",
    };
    const record = () => {
      this.snapshots.set(name, made);
      this.current = name;
    };
    return { name, record, done: this.lab.virsh("snapshot-create-as", name, ...flags) };
  }

  reverted(name) {
    const { disks, runs } = this.snapshots.get(name);
    Object.assign(this, { disks: structuredClone(disks), running: runs, current: name });
  }

  forget(name, withChildren) {
    const { parent } = this.snapshots.get(name);
    for (const [other, child] of this.snapshots) {
      if (child.parent === name && withChildren) this.forget(other, true);
      else if (child.parent === name) child.parent = parent;
    }
    if (this.current === name) this.current = parent;
    this.snapshots.delete(name);
  }

  pick(choice) {
    return [...this.snapshots.keys()][choice % this.snapshots.size];
  }

  async apply({ kind, choice }) {
    const name = this.pick(choice);
    if (kind === "power") {
      await this.lab.virsh(this.running ? "destroy" : "start");
      this.running = !this.running;
    } else if (["internal", "external", "memory"].includes(kind)) {
      const { done, record } = await this.snapshot(kind);
      await done.then(record);
    } else if (name && kind === "revert") {
      await this.lab.virsh("snapshot-revert", name);
      this.reverted(name);
    } else if (name) {
      await this.lab.virsh("snapshot-delete", name, ...(kind === "prune" ? ["--children"] : []));
      this.forget(name, kind === "prune");
    }
  }

  async actualDisks() {
    return Promise.all(
      DEVS.map(async (dev) => {
        const content = await this.lab.content((await this.lab.chain(dev))[0]);
        return Array.from({ length: SLOTS }, (_, slot) => content[slot * SLOT]);
      }),
    );
  }

  async verify(story) {
    expect(await this.actualDisks(), story).toEqual(this.disks);
    const rows = (await this.lab.virsh("snapshot-list", "--parent"))
      .split("\n")
      .filter(Boolean)
      .map((row) => row.trim().split(/ +/));
    expect(Object.fromEntries(rows.map((row) => [row[0], row[5]])), story).toEqual(
      Object.fromEntries([...this.snapshots].map(([name, { parent }]) => [name, parent])),
    );
    expect((await this.lab.virsh("domstate")) === "running", story).toBe(this.running);
  }

  /** Every snapshot still has its data, every image is clean, and without snapshots no overlay is left. */
  async finish(story) {
    for (const name of this.snapshots.keys()) {
      await this.lab.virsh("snapshot-revert", name);
      this.reverted(name);
      await this.verify(`${story} final ${name}`);
    }
    if (this.running) await this.apply({ kind: "power", choice: 0 });
    const check = () =>
      Promise.all(
        this.lab
          .files()
          .filter((file) => !file.endsWith(".mem"))
          .map((file) => execute("qemu-img", "check", this.lab.path(file))),
      );
    await check();
    while (this.snapshots.size > 0) await this.apply({ kind: "delete", choice: this.count++ });
    await this.verify(`${story} emptied`);
    await check();
    const tops = (await Promise.all(DEVS.map((dev) => this.lab.chain(dev)))).flat();
    expect(tops, story).toHaveLength(DEVS.length);
    expect(this.lab.files(), story).toEqual([...new Set(["a.qcow2", "b.qcow2", ...tops])].sort());
  }
}

test.each(SEEDS)("a random sequence of snapshot operations matches a model, from seed %i", async (seed) => {
  await using virtbus = await Virtbus.up();
  const model = await Model.begin(virtbus, "model");
  let story = "";
  for (const step of [
    { kind: "power", choice: 0, slot: 0 },
    ...fc.sample(steps, { seed, numRuns: 30, unbiased: true }),
  ]) {
    story += ` ${step.kind}(${model.pick(step.choice)})`;
    await model.write(step.choice % 2, step.slot);
    await model.apply(step).catch((error) => expect.unreachable(`${story}: ${error.message}`));
    await model.verify(story);
  }
  await model.finish(story);
});

test.each(SEEDS.slice(0, -1))(
  "with virtbus killed in the middle, each operation happens whole or not at all, from seed %i",
  async (seed) => {
    await using virtbus = await Virtbus.up();
    const model = await Model.begin(virtbus, "killed");
    const { lab } = model;
    const kinds = [
      "external",
      "memory",
      "internal",
      "external",
      "delete",
      "revert",
      "external",
      "delete",
      "revert",
      "memory",
      "delete",
      "delete",
    ];
    const delays = fc.sample(fc.integer({ min: 20, max: 130 }), {
      seed,
      numRuns: kinds.length,
      unbiased: true,
    });
    for (const [index, kind] of kinds.entries()) {
      const story = `${index} ${kind} after ${delays[index]} ms`;
      if (!model.running) await model.apply({ kind: "power", choice: 0 });
      await model.write(index % 2, index % SLOTS);
      const making = kind === "delete" || kind === "revert" ? undefined : await model.snapshot(kind);
      const name = making?.name ?? model.pick(index);
      if (!name) continue;
      const done = (making?.done ?? lab.virsh(`snapshot-${kind}`, name)).catch(() => {});
      await sleep(delays[index]);
      await virtbus.crashAndRestart();
      await done;
      // This waits its turn behind the recovery.
      await lab.virsh("autostart", "--disable");
      if ((await lab.virsh("domstate")) === "running") await Promise.all(DEVS.map((dev) => lab.jobEnds(dev)));
      const exists = (await lab.virsh("snapshot-list", "--name")).split("\n").includes(name);
      if (making && exists) making.record();
      if (kind === "delete" && !exists) model.forget(name, false);
      if (kind === "delete" && exists)
        await lab.virsh("snapshot-delete", name).then(() => model.forget(name, false));
      if (kind === "revert") {
        expect([model.disks, model.snapshots.get(name).disks], story).toContainEqual(
          await model.actualDisks(),
        );
        await lab.virsh("snapshot-revert", name);
        model.reverted(name);
      }
      await model.verify(story);
    }
    await model.apply({ kind: "external", choice: 0 });
    await model.finish("killed");
  },
);
