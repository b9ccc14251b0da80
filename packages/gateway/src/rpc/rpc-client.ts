import type { Socket } from "node:net";
import { callKind, type Logger } from "@virtbus/bus";
import { type AnyCall, type Codec, type EventKind, Program, VirtError, virtError } from "@virtbus/protocol";
import type { Identity } from "../access/identity.js";
import type { ClientFlow, FlowControl } from "../flow-control/flow-control.js";
import type { Router } from "../router.js";
import { Session } from "../session.js";
import { descriptorsOf, replyWithDescriptors } from "./descriptors.js";
import { Keepalive } from "./keepalive.js";
import {
  encodeError,
  encodePacket,
  encodeReply,
  type Header,
  MAX_PACKET_BYTES,
  type Packet,
  PacketType,
  PROTOCOL_VERSION,
  Status,
} from "./packet.js";
import { type Arrival, PacketReader } from "./packet-reader.js";
import { PacketWriter } from "./packet-writer.js";
import { callFor, canReturnMuch } from "./procedures.js";
import { readRequest } from "./request-lists.js";
import { isSparse, StreamRelay } from "./stream-relay.js";

const MAX_CALLS_IN_FLIGHT = 64;
/** Each call in flight costs a message a second. With this many in all, a connection gets only a few. */
const CROWDED_CALLS = 1024;
const MAX_CALLS_WHEN_CROWDED = 4;
/** Beyond this many calls, or bytes of them, waiting to begin, we stop reading from the client. */
const MAX_WAITING_CALLS = 1024;
const MAX_WAITING_BYTES = 256 * 1024;
/** A client that falls this far behind with its events is dropped rather than sent another. */
const MAX_UNREAD_EVENT_BYTES = 4 * 1024 * 1024;
/** For all but an admin: room for the longest string, so that many strangers cannot fill the memory. */
const MODEST_PACKET_BYTES = 5 * 1024 * 1024;
const MAX_STREAMS = 256;
const KIND_BYTES = 32;

const STREAM_CLOSED = virtError("OPERATION_INVALID", "the stream is closed");

/** One client of libvirt's RPC protocol. Its calls run side by side, and replies go out as they are ready. */
export class RpcClient {
  readonly #session: Session;
  readonly #flow: ClientFlow;
  readonly #reader: PacketReader;
  readonly #writer: PacketWriter;
  readonly #keepalive: Keepalive;
  readonly #relays = new Map<number, StreamRelay>();
  readonly #waiting: Arrival[] = [];
  #waitingBytes = 0;
  #inFlight = 0;
  #unreadEventBytes = 0;

  constructor(
    private readonly socket: Socket,
    identity: Identity,
    private readonly router: Router,
    private readonly flowControl: FlowControl,
    private readonly log: Logger,
  ) {
    const trusted = identity.rights.unlimited && !identity.readOnly;
    const maxPacketBytes = trusted ? MAX_PACKET_BYTES : MODEST_PACKET_BYTES;
    this.#flow = flowControl.flowOf(socket, identity, (why) => this.#drop(why));
    this.#reader = new PacketReader(socket, this.#flow, maxPacketBytes, (arrivals) => {
      for (const arrival of arrivals) this.#receive(arrival);
      this.#advance();
    });
    this.#writer = new PacketWriter(socket, this.#flow, () => {
      for (const relay of this.#relays.values()) relay.resume();
      this.#advance();
    });
    this.#keepalive = new Keepalive({
      send: (packet) => void (socket.writableNeedDrain || this.#writer.send(packet)),
      isPaused: () => socket.isPaused(),
      drop: (why) => this.#drop(why),
    });
    this.#session = new Session(identity, {
      connection: this.#flow.name,
      startKeepalive: () => this.#keepalive.start(),
      sendEvent: (...event) => this.#sendEvent(...event),
    });
    const unwatch = identity.onEnd(({ message }) => this.#drop(message));
    socket.once("close", () => {
      unwatch();
      this.#keepalive.stop();
      for (const { room } of this.#waiting.splice(0)) room?.[Symbol.dispose]();
      for (const relay of this.#relays.values()) relay.close();
      void this.#session.close();
    });
  }

  #receive(arrival: Arrival): void {
    const { type, serial } = arrival.header;
    const isKeepalive = this.#keepalive.heard(arrival.header);
    if (!isKeepalive && (type === PacketType.CALL || type === PacketType.CALL_WITH_FDS)) {
      this.#waiting.push(arrival);
      this.#waitingBytes += arrival.body.length;
      return;
    }
    arrival.room?.[Symbol.dispose]();
    if (isKeepalive) return;
    if (type !== PacketType.STREAM && type !== PacketType.HOLE)
      throw new Error(`it sent a packet of type ${type}`);
    this.#receiveForStream(arrival, this.#relays.get(serial));
  }

  #receiveForStream(packet: Packet, relay: StreamRelay | undefined): void {
    if (relay && !relay.over) relay.receive(packet);
    // Data may cross the error that ended a stream, but an abort or a finish waits for an answer.
    else if (packet.header.status === Status.ERROR)
      this.#sendOrDrop(encodePacket({ ...packet.header, status: Status.OK }));
    else if (packet.header.status === Status.OK)
      this.#sendOrDrop(encodeError(packet.header, PacketType.STREAM, STREAM_CLOSED));
  }

  #hasRoomForCall(): boolean {
    const isCrowded = this.flowControl.callsInFlight >= CROWDED_CALLS;
    return this.#inFlight < (isCrowded ? MAX_CALLS_WHEN_CROWDED : MAX_CALLS_IN_FLIGHT);
  }

  /** Begins the calls that there is room for, and reads on only while we keep up. */
  #advance(): void {
    while (this.#hasRoomForCall() && this.socket.writable && !this.socket.writableNeedDrain) {
      const arrival = this.#waiting.shift();
      if (!arrival) break;
      this.#waitingBytes -= arrival.body.length;
      void this.#begin(arrival);
    }
    let behind = this.#waiting.length > MAX_WAITING_CALLS || this.#waitingBytes > MAX_WAITING_BYTES;
    for (const [serial, relay] of this.#relays) {
      if (relay.over) this.#relays.delete(serial);
      behind ||= relay.full;
    }
    this.#reader.hold(behind);
  }

  async #begin({ header, body, room }: Arrival): Promise<void> {
    this.#inFlight++;
    this.flowControl.callsInFlight++;
    try {
      // The arguments are not yet decoded, but they begin with the object that the call is about.
      const kind = `procedure ${header.procedure} ${body.toString("latin1", 0, KIND_BYTES)}`;
      await this.#flow.turn(kind, body.length);
      const call = callFor(header);
      if (header.type !== PacketType.CALL)
        throw virtError("ARGUMENT_UNSUPPORTED", `${call.name} takes no descriptors`);
      const request = readRequest(call, body);
      const answer = (): Promise<number> => this.#answer(header, call, request);
      if (canReturnMuch(call)) await this.#flow.withRoomForReply(callKind(call, request), answer);
      else await answer();
    } catch (error) {
      if (!(error instanceof VirtError)) this.log.error({ err: error }, "a call failed unexpectedly");
      this.#writer.send(encodeError(header, PacketType.REPLY, error));
    }
    room?.[Symbol.dispose]();
    this.#inFlight--;
    this.flowControl.callsInFlight--;
    this.#advance();
  }

  /** Returns the size of the reply. */
  async #answer(header: Header, call: AnyCall, request: object): Promise<number> {
    if (call.stream && this.#relays.size >= MAX_STREAMS)
      throw virtError("RESOURCE_BUSY", `a connection can have ${MAX_STREAMS} streams open`);
    const { reply, stream } = await this.router.dispatch(this.#session, call, request);
    const descriptors = descriptorsOf(reply);
    if (descriptors) {
      replyWithDescriptors(this.socket, header, descriptors);
      return 0;
    }
    const packet = encodeReply(header, call.reply, reply);
    this.#writer.send(packet);
    if (stream && this.socket.writable) {
      this.#relays.get(header.serial)?.close();
      const line = {
        send: (start: Buffer, data?: Buffer) => this.#writer.send(start, data),
        changed: () => this.#advance(),
      };
      this.#relays.set(header.serial, new StreamRelay(header, stream, line, isSparse(call, request)));
    } else stream?.destroy();
    return packet.length;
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
    this.#sendOrDrop(packet);
  }

  /** For packets that no call waits to send, so that nothing else bounds them. */
  #sendOrDrop(packet: Buffer): void {
    // No more of them can be unread than there is in the queue.
    this.#unreadEventBytes = Math.min(this.#unreadEventBytes, this.#writer.unreadBytes) + packet.length;
    if (this.#unreadEventBytes > MAX_UNREAD_EVENT_BYTES) this.#drop("it does not read its events");
    else this.#writer.send(packet);
  }

  #drop(why: string): void {
    if (!this.socket.destroyed) this.log.warn({ caller: this.#session.caller }, `dropped a client: ${why}`);
    this.socket.destroy();
  }
}
