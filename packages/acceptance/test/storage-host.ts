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

/** Makes a qcow2 image of 4 MiB. Its backing file is only named, and need not exist. */
export async function qcow2(path: string, backing?: string, backingFormat = "qcow2") {
  const below = backing ? ["-u", "-b", backing, "-F", backingFormat] : [];
  await execute("qemu-img", "create", "-q", "-f", "qcow2", ...below, path, "4M");
  return path;
}

export function volumeDiskXml(pool: string, volume: string, target = "vda") {
  return `<disk type='volume'><driver type='qcow2'/><source pool='${pool}' volume='${volume}'/><target dev='${target}'/></disk>`;
}

/** A request's body that sends some bytes, and never ends. */
export function endlessBody(bytes: Uint8Array) {
  return new ReadableStream({ start: (body) => body.enqueue(bytes) });
}
