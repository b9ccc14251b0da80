import { ETHER_TYPES, IP_PROTOCOLS } from "@virtbus/conf";
import type { Instruction } from "@virtbus/host";

const ETHERNET_BYTES = 14;
const DHCP_SERVER_PORT = 67;
const DHCP_OPTIONS_AT = 240;
const DHCP_ACK = 5;
const Option = { PAD: 0, LEASE_TIME: 51, TYPE: 53, END: 255 } as const;

const Bpf = {
  LOAD_WORD: 0x20,
  LOAD_HALF: 0x28,
  LOAD_BYTE: 0x30,
  LOAD_HALF_AFTER_X: 0x48,
  IP_HEADER_TO_X: 0xb1,
  IF_EQUAL: 0x15,
  RETURN: 0x06,
} as const;
const PACKET_TYPE = -0x1000 + 4;
const TO_GUEST = 4;
/** A frame from the guest is cut to this, which is too short to be taken for a server's answer. */
const HEADERS_BYTES = 42;

/** Passes a DHCP server's answers on their way to the guest and, if asked, the headers of the guest's own IPv4 and ARP. */
export function frameFilter(withGuests: boolean): Instruction[] {
  return [
    [Bpf.LOAD_WORD, 0, 0, PACKET_TYPE],
    [Bpf.IF_EQUAL, 0, 8, TO_GUEST],
    [Bpf.LOAD_HALF, 0, 0, 12],
    [Bpf.IF_EQUAL, 0, 10, ETHER_TYPES.ipv4],
    [Bpf.LOAD_BYTE, 0, 0, ETHERNET_BYTES + 9],
    [Bpf.IF_EQUAL, 0, 8, IP_PROTOCOLS.udp],
    [Bpf.IP_HEADER_TO_X, 0, 0, ETHERNET_BYTES],
    [Bpf.LOAD_HALF_AFTER_X, 0, 0, ETHERNET_BYTES],
    [Bpf.IF_EQUAL, 0, 5, DHCP_SERVER_PORT],
    [Bpf.RETURN, 0, 0, 2048],
    // From the guest.
    [Bpf.LOAD_HALF, 0, 0, 12],
    [Bpf.IF_EQUAL, 1, 0, ETHER_TYPES.ipv4],
    [Bpf.IF_EQUAL, 0, 1, ETHER_TYPES.arp],
    [Bpf.RETURN, 0, 0, withGuests ? HEADERS_BYTES : 0],
    [Bpf.RETURN, 0, 0, 0],
  ];
}

export type Sighting =
  /** A server confirmed a lease. */
  | { kind: "lease"; address: string; server: string; seconds: number | undefined }
  /** The guest sent from this address. */
  | { kind: "use"; address: string };

const ipAt = (bytes: Buffer, at: number): string => bytes.subarray(at, at + 4).join(".");

function dhcpOptions(message: Buffer): Map<number, Buffer> {
  const options = new Map<number, Buffer>();
  for (let at = DHCP_OPTIONS_AT; at + 1 < message.length && message[at] !== Option.END; ) {
    const [code = 0, length = 0] = message.subarray(at);
    if (code !== Option.PAD) options.set(code, message.subarray(at + 2, at + 2 + length));
    at += code === Option.PAD ? 1 : 2 + length;
  }
  return options;
}

function leaseIn(packet: Buffer, mac: Buffer): Sighting | undefined {
  const message = packet.subarray(((packet[0] ?? 0) & 0x0f) * 4 + 8);
  if (!message.subarray(28, 34).equals(mac)) return undefined;
  const options = dhcpOptions(message);
  const time = options.get(Option.LEASE_TIME);
  if (options.get(Option.TYPE)?.[0] !== DHCP_ACK) return undefined;
  return {
    kind: "lease",
    address: ipAt(message, 16),
    server: ipAt(packet, 12),
    seconds: time?.length === 4 ? time.readUInt32BE() : undefined,
  };
}

/** What a frame that passed `frameFilter` says of the address of the guest with this MAC address. */
export function sightingIn(frame: Buffer, guestMac: string): Sighting | undefined {
  const mac = Buffer.from(guestMac.replaceAll(":", ""), "hex");
  const packet = frame.subarray(ETHERNET_BYTES);
  let sighting: Sighting | undefined;
  if (frame.length > HEADERS_BYTES) sighting = leaseIn(packet, mac);
  else if (packet.length >= 20 && frame.subarray(6, 12).equals(mac)) {
    sighting = { kind: "use", address: ipAt(packet, frame.readUInt16BE(12) === ETHER_TYPES.arp ? 14 : 12) };
  }
  // No guest owns 0.0.0.0, a loopback, link-local or multicast address.
  return /^(0|127|169\.254|22[4-9]|2[3-5]\d)\./.test(sighting?.address ?? "") ? undefined : sighting;
}
