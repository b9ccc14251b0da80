// biome-ignore lint/style/noRestrictedImports: the supervisor runs apart, and gets only paths whose mounts have just answered
import { chmodSync, lchownSync, mkdirSync, symlinkSync } from "node:fs";
import { dirname, join } from "node:path";
import { makeDeviceNode, mountFresh, systemError } from "@virtbus/host";
import type { NodeOrder, Plan } from "../plan/order.js";

const USUAL_NODES: NodeOrder[] = Object.entries({
  null: [1, 3],
  zero: [1, 5],
  full: [1, 7],
  random: [1, 8],
  urandom: [1, 9],
  tty: [5, 0],
  ptmx: [5, 2],
} as const).map(([name, [major, minor]]) => ({
  name,
  type: "c",
  major,
  minor,
  mode: 0o666,
  readOnly: false,
}));

const STREAM_LINKS = {
  fd: "/proc/self/fd",
  stdin: "/proc/self/fd/0",
  stdout: "/proc/self/fd/1",
  stderr: "/proc/self/fd/2",
};

/** Mounts a container's own /dev at `dev`. The links come last, so that nothing is made through one. runc adds the console. */
export function makeDev(dev: string, { nodes, consoles, owner }: Plan): void {
  const { uid, gid, ttyGid } = owner;
  const make = (name: string, how: (path: string) => void, mode?: number): void => {
    const path = join(dev, name);
    try {
      mkdirSync(dirname(path), { recursive: true });
      how(path);
      lchownSync(path, uid, gid);
      if (mode !== undefined) chmodSync(path, mode);
    } catch (error) {
      throw systemError(`Cannot make /dev/${name} in the container`, error);
    }
  };
  mountFresh("tmpfs", dev, `mode=755,size=64m,uid=${uid},gid=${gid}`);
  make("shm", mkdirSync, 0o1777);
  make("pts", mkdirSync);
  mountFresh("devpts", join(dev, "pts"), `newinstance,ptmxmode=0666,mode=0620,uid=${uid},gid=${ttyGid}`);
  for (const node of new Map([...USUAL_NODES, ...nodes].map((one) => [one.name, one])).values())
    make(node.name, (path) => makeDeviceNode(path, node), node.mode);
  const terminals = Array.from(
    { length: consoles },
    (_, index) => [`tty${index + 1}`, `pts/${index}`] as const,
  );
  for (const [name, target] of [...Object.entries(STREAM_LINKS), ...terminals])
    make(name, (path) => symlinkSync(target, path));
}
