import type { Socket } from "node:net";
import type { Logger } from "@virtbus/bus";
import {
  type Codec,
  type EventKind,
  messageOf,
  Program,
  VirtError,
  virtError,
  XdrReader,
} from "@virtbus/protocol";
import type { Identity } from "../access/identity.js";
import type { Router } from "../router.js";
import { Session } from "../session.js";
import { descriptorsOf, replyWithDescriptors } from "./descriptors.js";
import { Keepalive } from "./keepalive.js";
import {
  encodeError,
  encodePacket,
  encodeReply,
  MAX_PACKET_BYTES,
  type Packet,
  PacketSplitter,
  PacketType,
  PROTOCOL_VERSION,
  Status,
} from "./packet.js";
import { callFor } from "./procedures.js";
import { isSparse, StreamRelay } from "./stream-relay.js";

const MAX_CALLS_IN_FLIGHT = 64;
/** Beyond this many calls, or bytes of them, waiting to begin, we stop reading from the client. */
const MAX_WAITING_CALLS = 4096;
const MAX_WAITING_BYTES = 1024 * 1024;
/** A client that falls this far behind with its events is dropped rather than sent another. */
const MAX_UNREAD_EVENT_BYTES = 4 * 1024 * 1024;
/** For all but an admin: room for the longest string, so that many strangers cannot fill the memory. */
const MODEST_PACKET_BYTES = 5 * 1024 * 1024;
const MAX_STREAMS = 256;

/** One client of libvirt's RPC protocol. Its calls run side by side, and replies go out as they are ready. */
export class RpcClient {
  readonly #session: Session;
  readonly #splitter: PacketSplitter;
  readonly #keepalive: Keepalive;
  readonly #relays = new Map<number, StreamRelay>();
  readonly #waiting: Packet[] = [];
  #waitingBytes = 0;
  #inFlight = 0;
  #unreadEventBytes = 0;

  constructor(
    private readonly socket: Socket,
    identity: Identity,
    private readonly router: Router,
    private readonly log: Logger,
  ) {
    const trusted = identity.rights.unlimited && !identity.readOnly;
    this.#splitter = new PacketSplitter(trusted ? MAX_PACKET_BYTES : MODEST_PACKET_BYTES, true);
    this.#keepalive = new Keepalive({
      send: (packet) => void (socket.writableNeedDrain || this.#send(packet)),
      isPaused: () => socket.isPaused(),
      drop: (why) => this.#drop(why),
    });
    this.#session = new Session(identity, {
      startKeepalive: () => this.#keepalive.start(),
      sendEvent: (...event) => this.#sendEvent(...event),
    });
    socket.on("data", (chunk: Buffer) => this.#read(chunk));
    socket.on("drain", () => {
      for (const relay of this.#relays.values()) relay.resume();
      this.#advance();
    });
    const unwatch = identity.onEnd(({ message }) => this.#drop(message));
    socket.once("close", () => {
      unwatch();
      this.#keepalive.stop();
      for (const relay of this.#relays.values()) relay.close();
      void this.#session.close();
    });
  }

  #read(chunk: Buffer): void {
    try {
      for (const packet of this.#splitter.push(chunk)) this.#receive(packet);
      this.#advance();
    } catch (error) {
      this.#drop(messageOf(error));
    }
  }

  #receive(packet: Packet): void {
    const { type, serial } = packet.header;
    if (this.#keepalive.heard(packet.header)) return;
    if (type === PacketType.CALL || type === PacketType.CALL_WITH_FDS) {
      this.#waiting.push(packet);
      this.#waitingBytes += packet.body.length;
    } else if (type === PacketType.STREAM || type === PacketType.HOLE) {
      this.#receiveForStream(packet, this.#relays.get(serial));
    } else throw new Error(`it sent a packet of type ${type}`);
  }

  #receiveForStream(packet: Packet, relay: StreamRelay | undefined): void {
    if (relay && !relay.over) relay.receive(packet);
    // Data may cross the error that ended a stream, but an abort or a finish waits for an answer.
    else if (packet.header.status === Status.ERROR)
      this.#send(encodePacket({ ...packet.header, status: Status.OK }));
    else if (packet.header.status === Status.OK) {
      this.#send(
        encodeError(packet.header, PacketType.STREAM, virtError("OPERATION_INVALID", "the stream is closed")),
      );
    }
  }

  /** Begins the calls that there is room for, and reads on only while we keep up. */
  #advance(): void {
    while (this.#inFlight < MAX_CALLS_IN_FLIGHT && this.socket.writable && !this.socket.writableNeedDrain) {
      const packet = this.#waiting.shift();
      if (!packet) break;
      this.#waitingBytes -= packet.body.length;
      void this.#answer(packet);
    }
    let behind = this.#waiting.length > MAX_WAITING_CALLS || this.#waitingBytes > MAX_WAITING_BYTES;
    for (const [serial, relay] of this.#relays) {
      if (relay.over) this.#relays.delete(serial);
      behind ||= relay.full;
    }
    if (behind) this.socket.pause();
    else if (this.socket.isPaused()) this.socket.resume();
  }

  async #answer({ header, body }: Packet): Promise<void> {
    this.#inFlight++;
    try {
      const call = callFor(header);
      if (header.type !== PacketType.CALL)
        throw virtError("ARGUMENT_UNSUPPORTED", `${call.name} takes no descriptors`);
      if (call.stream && this.#relays.size >= MAX_STREAMS)
        throw virtError("RESOURCE_BUSY", `a connection can have ${MAX_STREAMS} streams open`);
      const request = call.request.readXdr(new XdrReader(body));
      const { reply, stream } = await this.router.dispatch(this.#session, call, request);
      const descriptors = descriptorsOf(reply);
      if (descriptors) replyWithDescriptors(this.socket, header, descriptors);
      else this.#send(encodeReply(header, call.reply, reply));
      if (stream && this.socket.writable) {
        this.#relays.get(header.serial)?.close();
        const line = {
          send: (packet: Buffer, data?: Buffer) => this.#send(packet, data),
          changed: () => this.#advance(),
        };
        this.#relays.set(header.serial, new StreamRelay(header, stream, line, isSparse(call, request)));
      } else stream?.destroy();
    } catch (error) {
      if (!(error instanceof VirtError)) this.log.error({ err: error }, "a call failed unexpectedly");
      this.#send(encodeError(header, PacketType.REPLY, error));
    }
    // After a pause, so that a run of calls that fail at once cannot nest without end.
    await undefined;
    this.#inFlight--;
    this.#advance();
  }

  #sendEvent<Ref>(
    kind: EventKind<object>,
    callbackId: number,
    [codec, ref]: [Codec<Ref>, Ref],
    payload: object,
  ): void {
    const header = { program: Program[kind.program], version: PROTOCOL_VERSION, procedure: kind.procedure };
    const packet = encodePacket({ ...header, type: PacketType.EVENT, serial: 1, status: Status.OK }, (to) => {
      if (!kind.unnumbered) to.int32(callbackId);
      if (kind.leads) kind.payload.writeXdr(to, payload);
      codec.writeXdr(to, ref);
      if (!kind.leads) kind.payload.writeXdr(to, payload);
    });
    // No more of them can be unread than there is in the queue.
    this.#unreadEventBytes = Math.min(this.#unreadEventBytes, this.socket.writableLength) + packet.length;
    if (this.#unreadEventBytes > MAX_UNREAD_EVENT_BYTES) this.#drop("it does not read its events");
    else this.#send(packet);
  }

  /** `data` is the rest of the packet, which goes out in the same write without being copied. */
  #send(packet: Buffer, data?: Buffer): boolean {
    if (!this.socket.writable) return false;
    if (!data) return this.socket.write(packet);
    this.socket.cork();
    this.socket.write(packet);
    this.socket.write(data);
    this.socket.uncork();
    return !this.socket.writableNeedDrain;
  }

  #drop(why: string): void {
    if (!this.socket.destroyed) this.log.warn({ caller: this.#session.caller }, `dropped a client: ${why}`);
    this.socket.destroy();
  }
}
