import { eventually, Virtbus } from "@virtbus/testkit";
import { afterAll, beforeAll, expect, test } from "vitest";
import { SLOT } from "./disk-lab.js";
import { JobLab, SECOND_DISK } from "./job-lab.js";

let virtbus: Virtbus;
let lab: JobLab;
beforeAll(async () => {
  virtbus = await Virtbus.up();
  lab = await JobLab.create(virtbus, "guest");
});
afterAll(async () => {
  await lab[Symbol.asyncDispose]();
  await virtbus[Symbol.asyncDispose]();
});

test("a copy and a backup that a destroy cuts short leave no file and no checkpoint, and can be tried again", async () => {
  await lab.beginSlowCopy();
  expect(lab.others()).toEqual(["hidden"]);
  expect(await lab.virsh("dumpxml")).toContain(`<mirror type='file' file='${lab.path("copy")}'`);
  await lab.virsh("destroy");
  await eventually(() => expect(lab.others()).toEqual([]));
  await lab.start();
  await lab.beginSlowBackup("full");
  expect(lab.others()).toEqual(["hidden", "hidden"]);
  await lab.virsh("destroy");
  expect(await lab.checkpoints()).toBe("");
  await eventually(() => expect(lab.others()).toEqual([]));

  await lab.start();
  await lab.beginBackup("full");
  expect(await lab.backupEnds()).toContain("Completed");
  await lab.virsh("blockcopy", "vda", lab.path("copy"), "--finish");
  expect([lab.others(), await lab.checkpoints()]).toEqual([["copy", "full-a", "full-b"], "full"]);
  const first = Buffer.alloc(8 << 20).fill(1, 0, 32 * SLOT);
  expect((await lab.content("copy")).equals(first)).toBe(true);
  expect((await lab.content("full-a")).equals(first)).toBe(true);
  expect((await lab.content("full-b")).equals(SECOND_DISK)).toBe(true);
});

test("reads about disks and jobs do not wait for a frozen QEMU", async () => {
  await lab.beginSlowCopy(lab.path("slow"));
  const pid = await virtbus.qemuPid("guest");
  process.kill(pid, "SIGSTOP");
  try {
    expect(await lab.virsh("domblkinfo", "vda")).toMatch(/Capacity: +8388608/);
    expect(await lab.virsh("blockjob", "vda", "--raw")).toContain("type=Block Copy");
    await expect(lab.virsh("checkpoint-dumpxml", "full", "--size")).rejects.toThrow(
      "the QEMU of domain 'guest' does not answer",
    );
  } finally {
    process.kill(pid, "SIGCONT");
  }
});
