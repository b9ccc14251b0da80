import { type DomainDefinition, limitKib } from "@virtbus/conf";
import { requireProgram, run } from "@virtbus/host";
import { passedDevices, wantedDevice } from "./wanted.js";

/** For the devices' own memory, and the firmware's. */
const MARGIN_KIB = 1024 * 1024;

/**
 * How much memory QEMU must be allowed to lock, as prlimit takes it. VFIO pins all of a guest's memory, and
 * counts it once for each device if the guest has an IOMMU of its own. Undefined if it locks none.
 */
export function lockedMemory({
  devices,
  memory,
  maxMemory,
  memoryBacking,
  memoryTuning,
}: DomainDefinition): string | undefined {
  const count = passedDevices(devices).filter((device) => wantedDevice(device, "boot").pci).length;
  if (count === 0 && !memoryBacking?.locked) return undefined;
  const needed = memoryBacking?.locked
    ? undefined
    : (maxMemory ?? memory).kib * (devices.iommu ? count : 1) + MARGIN_KIB;
  const kib = limitKib(memoryTuning?.hard) ?? needed;
  return `--memlock=${kib === undefined ? "unlimited" : BigInt(kib) * 1024n}`;
}

/** What goes before QEMU's command, while it still has the right to raise the limit. */
export function lockedMemoryPrefix(definition: DomainDefinition): string[] {
  const option = lockedMemory(definition);
  return option ? [requireProgram("prlimit"), option, "--"] : [];
}

export async function adjustLockedMemory(definition: DomainDefinition, pid: number): Promise<void> {
  const option = lockedMemory(definition);
  if (option) await run("prlimit", [option, `--pid=${pid}`]);
}
