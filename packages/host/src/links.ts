import { constants, readFileSync } from "node:fs";
import * as v from "valibot";
import { run } from "./command.js";
import { Descriptor } from "./descriptors.js";
import { checked, hasCode, libc, systemError } from "./libc.js";

const ifNameToIndex: (name: string) => number = libc.func("uint32_t if_nametoindex(const char *)");
const socket = libc.func("int socket(int, int, int)");
const ioctl = libc.func("int ioctl(int, unsigned long, void *)");
const ioctlWithNumber = libc.func("int ioctl(int, unsigned long, long)");

const SIOCGIFMTU = 0x8921;
const TUNSETIFF = 0x400454ca;
const TUNSETPERSIST = 0x400454cb;
const TUNGETIFF = 0x800454d2;
const TAP_WITHOUT_PACKET_INFO = 0x0002 | 0x1000;
const IFF_MULTI_QUEUE = 0x100;
const IFF_VNET_HDR = 0x4000;
const IFF_TUN_EXCL = 0x8000;
const NAME_BYTES = 16;

// /sys/class/net shows the namespace of whoever mounted it, so nothing here reads it.

/** struct ifreq: a name, then one value. */
function request(name: string, flags = 0): Buffer {
  const buffer = Buffer.alloc(40);
  buffer.write(name, 0, NAME_BYTES - 1);
  buffer.set(Buffer.from(Uint16Array.of(flags).buffer), NAME_BYTES);
  return buffer;
}

/** Undefined if there is no such link. A link that is made again gets another index. */
export function linkIndex(name: string): number | undefined {
  return ifNameToIndex(name) || undefined;
}

export function linkMtu(name: string): number {
  using any = new Descriptor(checked("socket", socket(1, 2 | 0o2000000, 0)));
  const answer = request(name);
  try {
    checked("ioctl", ioctl(any.fd, SIOCGIFMTU, answer));
  } catch (error) {
    throw systemError(`Cannot get interface MTU on '${name}'`, error);
  }
  return new Int32Array(answer.buffer, answer.byteOffset + NAME_BYTES, 1)[0] ?? 0;
}

function attachTap(name: string, flags: number): Descriptor {
  const tap = Descriptor.open("/dev/net/tun", constants.O_RDWR);
  try {
    checked("ioctl", ioctl(tap.fd, TUNSETIFF, request(name, TAP_WITHOUT_PACKET_INFO | flags)));
    return tap;
  } catch (error) {
    tap[Symbol.dispose]();
    throw error;
  }
}

/** A new tap, which goes with its descriptor unless it is made persistent. Undefined if the name is taken. */
export function createTap(name: string, multiQueue = false): Descriptor | undefined {
  try {
    return attachTap(name, IFF_TUN_EXCL | (multiQueue ? IFF_MULTI_QUEUE : 0));
  } catch (error) {
    if (hasCode(error, "EBUSY")) return undefined;
    throw systemError(`Unable to create tap device ${name}`, error);
  }
}

export function setPersistent(tap: Descriptor, persistent: boolean): void {
  checked("ioctl", ioctlWithNumber(tap.fd, TUNSETPERSIST, Number(persistent)));
}

/** A tap that is already there, ready for virtio's offloads. One that was made for it can be opened once for each queue. */
export function openTap(name: string, multiQueue = false): Descriptor {
  try {
    // Attaching would otherwise create it, with no bridge and no filter.
    if (!linkIndex(name)) throw new Error("No such device");
    return attachTap(name, IFF_VNET_HDR | (multiQueue ? IFF_MULTI_QUEUE : 0));
  } catch (error) {
    throw systemError(`Unable to open tap device ${name}`, error);
  }
}

export function openMacvtap(name: string): Descriptor {
  let tap: Descriptor | undefined;
  try {
    tap = Descriptor.open(`/dev/tap${linkIndex(name)}`, constants.O_RDWR);
    // All network namespaces share /dev, and each numbers its links from 1.
    const answer = request("");
    checked("ioctl", ioctl(tap.fd, TUNGETIFF, answer));
    if (answer.toString("latin1", 0, NAME_BYTES).replace(/\0.*/s, "") !== name)
      throw new Error("its node in /dev is another link's");
    return tap;
  } catch (error) {
    tap?.[Symbol.dispose]();
    throw systemError(`Unable to open macvtap device ${name}`, error);
  }
}

export interface Traffic {
  bytes: bigint;
  packets: bigint;
  errors: bigint;
  drops: bigint;
}

/** What every link has received and sent. */
export function linkTraffic(): Map<string, { received: Traffic; sent: Traffic }> {
  const lines = readFileSync("/proc/self/net/dev", "utf8").matchAll(/^\s*(\S+):\s*(\d.*)$/gm);
  return new Map(
    [...lines].map(([, name = "", line = ""]) => {
      const figures = line.trim().split(/\s+/).map(BigInt);
      const from = (first: number): Traffic => {
        const [bytes = 0n, packets = 0n, errors = 0n, drops = 0n] = figures.slice(first);
        return { bytes, packets, errors, drops };
      };
      return [name, { received: from(0), sent: from(8) }];
    }),
  );
}

const Neighbours = v.array(v.object({ dst: v.string(), dev: v.string(), lladdr: v.optional(v.string()) }));

/** The host's ARP and IPv6 neighbour tables. */
export async function neighbours(): Promise<v.InferOutput<typeof Neighbours>> {
  return v.parse(Neighbours, JSON.parse(await run("ip", ["-json", "neighbour", "show"])));
}
