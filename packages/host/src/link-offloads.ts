import koffi from "koffi";
import { Descriptor } from "./descriptors.js";
import { checked, libc } from "./libc.js";

/** struct ifreq, with a pointer as its value. */
const request = koffi.struct({
  name: koffi.array("char", 16, "String"),
  data: "void *",
  padding: koffi.array("char", 16, "String"),
});
const socket = libc.func("int socket(int, int, int)");
const ioctl = libc.func("ioctl", "int", ["int", "unsigned long", koffi.pointer(request)]);

const SIOCETHTOOL = 0x8946;
const GET_FLAGS = 0x25;

/** Under ethtool's short names: the command that asks, and the bits of its answer that say yes. */
// biome-ignore format: a plain table
const OFFLOADS: Record<string, [command: number, bits: number]> = {
  rx: [0x14, ~0], tx: [0x16, ~0], sg: [0x18, ~0], tso: [0x1e, ~0], gso: [0x23, ~0], gro: [0x2b, ~0],
  lro: [GET_FLAGS, 1 << 15], rxvlan: [GET_FLAGS, 1 << 8], txvlan: [GET_FLAGS, 1 << 7],
  ntuple: [GET_FLAGS, 1 << 27], rxhash: [GET_FLAGS, 1 << 28],
};

/** The offloads that are switched on for a link. One that is gone has none. */
export function linkOffloads(name: string): string[] {
  using any = new Descriptor(checked("socket", socket(1, 2 | 0o2000000, 0)));
  return Object.entries(OFFLOADS).flatMap(([offload, [command, bits]]) => {
    const data = new Uint32Array(new ArrayBuffer(8)).fill(command, 0, 1);
    const answered = ioctl(any.fd, SIOCETHTOOL, { name, data, padding: "" }) === 0;
    return answered && (data[1] ?? 0) & bits ? offload : [];
  });
}
