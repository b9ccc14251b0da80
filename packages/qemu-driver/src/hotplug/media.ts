import { setTimeout as sleep } from "node:timers/promises";
import { chainOf, type Disk, type Image, imageName, setChain } from "@virtbus/conf";
import { virtError } from "@virtbus/protocol";
import { closeSpares } from "../block/graph.js";
import { throttle } from "../block/throttle.js";
import { driveId } from "../command-line/devices/disk.js";
import { chainFromNote, chainToNote } from "../guest/notes.js";
import type { Live } from "../history/scope.js";
import { formatNode } from "../images/nodes.js";
import type { QmpReturn } from "../qmp/commands.js";
import { openDisk, requireNoJob } from "./kinds.js";
import { storeLive } from "./plugging.js";

const TRAY_PATIENCE_MS = 5000;

async function driveOf({ run }: Live, disk: Disk): Promise<QmpReturn<"query-block">[number] | undefined> {
  return (await run.guest.monitor.execute("query-block")).find(({ qdev }) => qdev === driveId(disk));
}

/** A guest that has locked the tray is asked to open it. */
async function openTray(live: Live, disk: Disk, force: boolean): Promise<void> {
  await live.run.guest.monitor.execute("blockdev-open-tray", { id: driveId(disk), force });
  for (let waited = 0; (await driveOf(live, disk))?.tray_open === false; waited += 100) {
    if (waited >= TRAY_PATIENCE_MS)
      throw virtError(
        "OPERATION_FAILED",
        `the guest keeps the tray of '${disk.target.dev}' locked: use --force`,
      );
    await sleep(100);
  }
}

/** Gives the drive in the definition the medium that it really has, which is one of the spares or none. */
export async function concludeMediaChange(live: Live): Promise<void> {
  const { definition, notes } = live.run.guest;
  const disk = definition.devices.disks.find(({ alias }) => alias === notes.changingMedia);
  if (!notes.changingMedia || !disk) return;
  const node = (await driveOf(live, disk))?.inserted?.["node-name"];
  const chains = notes.spares.map((xml) => chainFromNote(notes, xml));
  setChain(disk, chains.find(([top]) => top && formatNode(top) === node) ?? []);
  notes.changingMedia = undefined;
  live.run.refresh();
  await closeSpares(live);
}

export async function changeMedium(live: Live, disk: Disk, changed: Disk, force: boolean): Promise<void> {
  const { monitor, notes } = live.run.guest;
  const names = (chain: Image[]): string =>
    chain
      .slice(0, 1)
      .map((top) => `${top.format} ${imageName(top)}`)
      .join();
  await live.qemu.images.locate(changed);
  if (names(chainOf(disk)) === names(chainOf(changed))) return;
  if (disk.device !== "cdrom" && disk.device !== "floppy")
    throw virtError("OPERATION_UNSUPPORTED", "disk source can be changed only in removable drives");
  requireNoJob(live, disk);
  const id = driveId(disk);
  notes.spares.push(chainToNote(notes, chainOf(disk)));
  notes.changingMedia = disk.alias;
  try {
    await storeLive(live);
    const next = { ...disk };
    setChain(next, chainOf(changed));
    // Left open, so that what lies below the new image is looked up.
    next.backingStore = changed.backingStore;
    await openDisk(live, next);
    await openTray(live, disk, force);
    await monitor.execute("blockdev-remove-medium", { id });
    const [top] = chainOf(next);
    if (top) await monitor.execute("blockdev-insert-medium", { id, "node-name": formatNode(top) });
    if (top && disk.ioTune) await throttle(monitor, disk, disk.ioTune);
    await monitor.execute("blockdev-close-tray", { id });
  } finally {
    await concludeMediaChange(live);
  }
}
