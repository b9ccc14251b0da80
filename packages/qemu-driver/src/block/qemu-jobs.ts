import { setTimeout as sleep } from "node:timers/promises";
import type { Disk, Image } from "@virtbus/conf";
import { driveId } from "../command-line/devices/disk.js";
import type { QemuGuest } from "../guest/guest.js";
import { formatNode } from "../images/nodes.js";
import type { QemuJob } from "../qmp/commands.js";
import { PATIENT } from "../qmp/monitor.js";

const FIRST_POLL_MS = 2;
const LAST_POLL_MS = 200;

export async function queryJob({ monitor }: QemuGuest, id: string): Promise<QemuJob | undefined> {
  return (await monitor.execute("query-jobs", undefined, PATIENT)).find((job) => job.id === id);
}

/** A job is on standby for as long as something else drains its disk. */
export function isReady(job: QemuJob | undefined): boolean {
  return job?.status === "ready" || job?.status === "standby";
}

/** Waits until the job has ended or is gone, or until it is `enough`. */
export async function pollJob(
  guest: QemuGuest,
  id: string,
  enough: (job: QemuJob) => boolean = () => false,
): Promise<QemuJob | undefined> {
  for (let pause = FIRST_POLL_MS; ; pause = Math.min(2 * pause, LAST_POLL_MS)) {
    const job = await queryJob(guest, id);
    if (!job || job.status === "concluded" || enough(job)) return job;
    await sleep(pause);
  }
}

/** Whether the guest's writes to the disk now go to this image. */
export async function writesTo({ monitor }: QemuGuest, disk: Disk, image: Image): Promise<boolean> {
  const drives = await monitor.execute("query-block", undefined, PATIENT);
  return drives.find(({ qdev }) => qdev === driveId(disk))?.inserted?.["node-name"] === formatNode(image);
}
