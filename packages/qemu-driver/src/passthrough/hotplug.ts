import type { Live } from "../history/scope.js";
import { adjustLockedMemory } from "./locked-memory.js";
import type { Passed } from "./wanted.js";

/** Takes a device from the host for a guest that runs, and whose definition has it already. */
export async function takeFromHost({ qemu, run: { identity, guest } }: Live, device: Passed): Promise<void> {
  await qemu.hostDevices.claim(identity, [device], "hot-plug");
  await qemu.hostDevices.bind(identity, guest.process);
  await adjustLockedMemory(guest.definition, guest.process.pid);
}

export function returnToHost({ qemu, run }: Live): Promise<void> {
  return qemu.hostDevices.prune(run.identity, run.guest.definition);
}
