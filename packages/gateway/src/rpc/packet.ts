import { ByteQueue } from "@virtbus/bus";
import { type Codec, codecOf, ErrorOrigin, VirtError, virtError, XdrWriter } from "@virtbus/protocol";

export const MAX_PACKET_BYTES: number = 32 * 1024 * 1024;
export const PROTOCOL_VERSION = 1;
const LENGTH_BYTES = 4;
const HEADER_BYTES = 28;
const MAX_DESCRIPTORS = 32;
const LEVEL_ERROR = 2;

export const PacketType = {
  CALL: 0,
  REPLY: 1,
  EVENT: 2,
  STREAM: 3,
  CALL_WITH_FDS: 4,
  REPLY_WITH_FDS: 5,
  HOLE: 6,
} as const;
export const Status = { OK: 0, ERROR: 1, CONTINUE: 2 } as const;

export interface Header {
  program: number;
  version: number;
  procedure: number;
  type: number;
  serial: number;
  status: number;
}

export interface Packet {
  header: Header;
  body: Buffer;
}

const remoteError = codecOf("RemoteError");

export function encodePacket(header: Header, writeBody?: (to: XdrWriter) => void): Buffer {
  const writer = new XdrWriter();
  const { program, version, procedure, type, serial, status } = header;
  for (const word of [0, program, version, procedure, type, serial, status]) writer.uint32(word);
  writeBody?.(writer);
  const packet = writer.finish();
  if (packet.length > MAX_PACKET_BYTES)
    throw virtError("OVERFLOW", "the reply is more than the 32 MiB that clients accept");
  packet.writeUInt32BE(packet.length);
  return packet;
}

export function encodeReply<T>(call: Header, codec: Codec<T>, reply: T): Buffer {
  return encodePacket({ ...call, type: PacketType.REPLY, status: Status.OK }, (to) =>
    codec.writeXdr(to, reply),
  );
}

export function encodeError(call: Header, type: number, thrown: unknown): Buffer {
  const { code, origin, message } = VirtError.from(thrown);
  const error = { code, origin: origin || ErrorOrigin.RPC, level: LEVEL_ERROR, int1: 0, int2: 0 };
  return encodePacket({ ...call, type, status: Status.ERROR }, (to) =>
    remoteError.writeXdr(to, { ...error, message: message.slice(0, 64 * 1024) }),
  );
}

/** A stream's bytes follow this header as they are, with no padding. */
export function encodeStreamHeader(call: Header, dataBytes: number): Buffer {
  const header = encodePacket({ ...call, type: PacketType.STREAM, status: Status.CONTINUE });
  header.writeUInt32BE(header.length + dataBytes);
  return header;
}

export function encodeStreamData(call: Header, data: Buffer): Buffer {
  return Buffer.concat([encodeStreamHeader(call, data.length), data]);
}

/** A hole's packet has a signed 64-bit length, then flags, of which there are none. */
const HOLE_BYTES = 12;

export function encodeHole(call: Header, length: number): Buffer {
  return encodePacket({ ...call, type: PacketType.HOLE, status: Status.CONTINUE }, (to) => {
    for (const word of [Math.floor(length / 2 ** 32), length % 2 ** 32, 0]) to.uint32(word);
  });
}

export function decodeHole(body: Buffer): number {
  const length =
    body.length === HOLE_BYTES && body.readUInt32BE(8) === 0 ? Number(body.readBigInt64BE()) : -1;
  if (length < 0 || !Number.isSafeInteger(length))
    throw virtError("INVALID_ARG", "a hole's length or flags are not valid");
  return length;
}

function readHeader(packet: Buffer): Header {
  return {
    program: packet.readUInt32BE(4),
    version: packet.readUInt32BE(8),
    procedure: packet.readUInt32BE(12),
    type: packet.readUInt32BE(16),
    serial: packet.readUInt32BE(20),
    status: packet.readUInt32BE(24),
  };
}

/** Each descriptor of a call comes after the packet, on a byte of its own. The kernel closes those that are not asked for. */
function descriptorCount({ type }: Header, body: Buffer): number {
  const count = type === PacketType.CALL_WITH_FDS && body.length >= 4 ? body.readUInt32BE() : 0;
  if (count > MAX_DESCRIPTORS) throw virtError("RPC", `a call cannot have ${count} descriptors`);
  return count;
}

/** Cuts a byte stream into packets. */
export class PacketSplitter {
  /** The start of a packet that is not yet whole. */
  readonly #partial = new ByteQueue();
  #needed = LENGTH_BYTES;
  /** A packet of a stream's data that has partly been passed on. */
  #open: { header: Header; left: number } | undefined;

  constructor(
    private readonly maxBytes: number = MAX_PACKET_BYTES,
    /** A stream's data comes out as it arrives, in as many packets, which saves copying it. */
    private readonly dataInPieces: boolean = false,
  ) {}

  /** The length of the packet that has begun to arrive, or 0. */
  get awaitedBytes(): number {
    return this.#partial.length >= HEADER_BYTES ? this.#needed : 0;
  }

  /** Throws on a length that no packet can have, after which the stream makes no sense. */
  push(chunk: Buffer): Packet[] {
    if (!this.#open) return this.#split(chunk);
    const { header, left } = this.#open;
    this.#open = chunk.length < left ? { header, left: left - chunk.length } : undefined;
    return [
      { header, body: chunk.subarray(0, left) },
      ...(chunk.length > left ? this.#split(chunk.subarray(left)) : []),
    ];
  }

  #split(chunk: Buffer): Packet[] {
    let rest = chunk;
    if (this.#partial.length > 0) {
      this.#partial.push(chunk);
      if (this.#partial.length < this.#needed) return [];
      rest = this.#partial.take();
    }
    const packets: Packet[] = [];
    this.#needed = LENGTH_BYTES;
    while (rest.length >= LENGTH_BYTES) {
      const length = rest.readUInt32BE();
      if (length < HEADER_BYTES || length > this.maxBytes)
        throw virtError("RPC", `a packet cannot have ${length} bytes`);
      const header = rest.length >= HEADER_BYTES ? readHeader(rest) : undefined;
      const isData = header?.type === PacketType.STREAM && header.status === Status.CONTINUE;
      if (!header || (rest.length < length && !(isData && this.dataInPieces))) {
        this.#needed = header ? length : HEADER_BYTES;
        break;
      }
      const body = rest.subarray(HEADER_BYTES, length);
      const end = length + descriptorCount(header, body);
      if (!isData && rest.length < end) {
        this.#needed = end;
        break;
      }
      if (rest.length < length) this.#open = { header, left: length - rest.length };
      packets.push({ header, body });
      rest = rest.subarray(end);
    }
    if (rest.length > 0) this.#partial.push(rest);
    return packets;
  }
}
