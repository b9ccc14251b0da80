import { mkdirSync, truncateSync } from "node:fs";
import { execute, type Virtbus } from "@virtbus/testkit";

/** Runs one line of virsh's own language, which may hold several commands. */
export const virshOf = (virtbus: () => Virtbus) => (line: string) => virtbus().virsh(line);

export async function directoryPool(virtbus: Virtbus, name: string) {
  const folder = virtbus.scratch.file(name);
  mkdirSync(folder, { recursive: true });
  await virtbus.virsh("pool-create-as", name, "dir", "--target", folder);
  return folder;
}

/** An empty disk, which `await using` detaches. */
export async function loopDevice(virtbus: Virtbus, name: string, mib: number) {
  const file = virtbus.scratch.file(`${name}.disk`, "");
  truncateSync(file, mib << 20);
  const path = await execute("losetup", "--find", "--show", "--partscan", file);
  return { path, file, [Symbol.asyncDispose]: async () => void (await execute("losetup", "--detach", path)) };
}

/** Unmounts whatever a test leaves at a path. */
export function unmounting(path: string) {
  return { [Symbol.asyncDispose]: async () => void (await execute("umount", "-lc", path).catch(() => {})) };
}

/** Runs Python with the connection in `c`. */
export function withConnection(virtbus: Virtbus, script: string) {
  return virtbus.python(`import os\nc = libvirt.open(URI)\n${script}`);
}
