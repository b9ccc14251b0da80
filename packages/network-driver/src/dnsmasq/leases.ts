import { createSocket } from "node:dgram";

import { isIP } from "node:net";

/** One line of dnsmasq's lease file. */
export interface LeaseLine {
  line: string;
  /** In seconds since 1970, or 0 for never. */
  expires: number;
  address: string;
  /** For IPv6 it is only known if the client's DUID holds it. */
  mac: string | undefined;
  iaid: string | undefined;
  hostname: string | undefined;
  clientId: string | undefined;
}

const given = (word: string | undefined): string | undefined => (word === "*" ? undefined : word);

export function parseLeases(text: string): LeaseLine[] {
  return text.split("\n").flatMap((line) => {
    const [expires = "", client = "", address = "", hostname, clientId] = line.split(" ");
    if (!/^\d+$/.test(expires) || !isIP(address) || clientId === undefined) return [];
    const v6 = address.includes(":");
    // A DUID of type 1 or 3 ends in a link-layer address.
    const mac = v6 ? clientId.match(/^00:0[13]:00:01:.*?((?:\w\w:){5}\w\w)$/)?.[1] : client;
    return {
      line,
      expires: Number(expires),
      address,
      mac,
      iaid: v6 ? client : undefined,
      hostname: given(hostname),
      clientId: given(clientId),
    };
  });
}

/** The DHCPRELEASE that the guest would have sent. */
export function releaseMessage({ address, mac = "", clientId }: LeaseLine, server: string): Buffer {
  const octets = (ip: string): number[] => ip.split(".").map(Number);
  const bytes = (hex: string): Buffer => Buffer.from(hex.replaceAll(":", ""), "hex");
  const fixed = Buffer.alloc(236);
  // A request, from an Ethernet address of 6 bytes.
  fixed.set([1, 1, 6]);
  fixed.set(octets(address), 12);
  fixed.set(bytes(mac).subarray(0, 16), 28);
  const id = clientId ? [61, bytes(clientId).length, ...bytes(clientId)] : [];
  // The magic cookie, the message's type, the server, the client, and the end.
  return Buffer.concat(
    [fixed, Buffer.from([99, 130, 83, 99, 53, 1, 7, 54, 4, ...octets(server), ...id, 255])],
    548,
  );
}

/** `server` is the bridge's own address, so this never leaves the host. */
export function sendRelease(lease: LeaseLine, server: string): Promise<void> {
  const socket = createSocket("udp4");
  return new Promise<void>((resolve) => {
    // Whether it worked is seen in the lease file.
    socket.once("error", () => resolve()).send(releaseMessage(lease, server), 67, server, () => resolve());
  }).finally(() => socket.close());
}
