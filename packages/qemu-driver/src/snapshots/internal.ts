import { chainOf, type Image } from "@virtbus/conf";
import { virtError } from "@virtbus/protocol";
import { grantWriting, holdLocks, opening, queryNode } from "../block/graph.js";
import { pollJob } from "../block/qemu-jobs.js";
import type { QemuGuest } from "../guest/guest.js";
import { type Live, liveOf, type Scope } from "../history/scope.js";
import { keyOf } from "../images/images.js";
import { formatNode, imageOptions, linkedFormat } from "../images/nodes.js";
import { PATIENT } from "../qmp/monitor.js";

const JOB_ID = "internal-snapshot";

/** QEMU takes a small number for the id of another snapshot before it looks for the name. */
export function tagFor(name: string): string {
  return /^\d{1,9}$/.test(name) ? `snapshot-${name}` : name;
}

/** Among an image's snapshots, the one that belongs to this name. One that libvirt made has the name itself. */
export function findTag<T extends { name: string }>(snapshots: T[], name: string): T | undefined {
  return snapshots.find((one) => one.name === tagFor(name)) ?? snapshots.find((one) => one.name === name);
}

/** Waits for the job, if there is one, and returns its error. */
export async function finishInternalJob(guest: QemuGuest): Promise<string | undefined> {
  const job = await pollJob(guest, JOB_ID);
  if (job) await guest.monitor.execute("job-dismiss", { id: JOB_ID });
  return job?.error;
}

async function runJob(
  guest: QemuGuest,
  command: string,
  tag: string,
  images: Image[],
  memory?: Image,
): Promise<void> {
  await finishInternalJob(guest);
  const args = {
    "job-id": JOB_ID,
    tag,
    devices: images.map(formatNode),
    vmstate: memory && formatNode(memory),
  };
  await guest.monitor.execute(command, args, PATIENT);
  const error = await finishInternalJob(guest);
  if (error) throw virtError("OPERATION_FAILED", `${command} of '${tag}' failed: ${error}`);
}

/** The memory goes into the first image. */
export function saveInternal(guest: QemuGuest, name: string, images: Image[]): Promise<void> {
  return runJob(guest, "snapshot-save", tagFor(name), images, images[0]);
}

export async function loadInternal(guest: QemuGuest, name: string, images: Image[]): Promise<void> {
  for (const image of images) {
    const tag = findTag((await queryNode(guest, image)).image.snapshots ?? [], name);
    if (tag?.["vm-state-size"]) return runJob(guest, "snapshot-load", tag.name, images, image);
  }
  throw virtError("OPERATION_FAILED", `no disk holds the memory of snapshot '${name}'`);
}

/** An image below the top is open for reading, and is reopened for as long as it takes. */
async function deleteFromOpen(live: Live, chain: Image[], depth: number, name: string): Promise<void> {
  const { guest } = live.run;
  const [image, below] = chain.slice(depth);
  const tag = image && findTag((await queryNode(guest, image)).image.snapshots ?? [], name)?.name;
  if (!image || tag === undefined) return;
  if (depth === 0) return runJob(guest, "snapshot-delete", tag, [image]);
  const settings = guest.definition.devices.disks.find(
    (disk) => disk.source?.index === chain[0]?.index,
  )?.driver;
  const reopen = (readOnly: boolean): Promise<unknown> => {
    const { format } = imageOptions(
      image,
      { readOnly, settings, at: "devices/disk" },
      { file: ({ path }) => path, secret() {} },
    );
    return guest.monitor.execute(
      "blockdev-reopen",
      { options: [linkedFormat(image, below, format)] },
      PATIENT,
    );
  };
  const needs = await grantWriting(live, image);
  try {
    await opening(live, needs, reopen(false));
    await runJob(guest, "snapshot-delete", tag, [image]).finally(() => reopen(true));
  } finally {
    await holdLocks(live);
  }
}

/** It is no error if the image does not have it. */
export async function deleteInternal(scope: Scope, image: Image, name: string): Promise<void> {
  const [live, key] = [liveOf(scope), await keyOf(image)];
  for (const chain of live?.run.guest.definition.devices.disks.map(chainOf) ?? []) {
    for (const [depth, open] of chain.entries()) {
      if (live && (await keyOf(open)) === key) return deleteFromOpen(live, chain, depth, name);
    }
  }
  const tag = findTag((await scope.offline.inspect(image)).snapshots, name);
  if (tag) await scope.offline.snapshot("delete", image, tag.name);
}
