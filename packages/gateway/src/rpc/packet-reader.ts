import type { Socket } from "node:net";
import { scheduler } from "@virtbus/bus";
import { messageOf } from "@virtbus/protocol";
import { type ClientFlow, LARGE_MESSAGE_BYTES } from "../flow-control/flow-control.js";
import type { Reservation } from "../flow-control/memory-budget.js";
import { type Packet, PacketSplitter } from "./packet.js";

/** A longer chunk can hold so many packets that reading it takes a turn. */
const SHORT_CHUNK_BYTES = 1024;

export interface Arrival extends Packet {
  /** The memory that a large packet was given. Whoever takes the packet gives it back. */
  room?: Reservation;
}

/** Reads a client's packets no faster than its share of time and memory allows. */
export class PacketReader {
  readonly #splitter: PacketSplitter;
  /** For the packet that is arriving. */
  #room: Reservation | undefined;
  #busy = false;
  #held = false;

  constructor(
    private readonly socket: Socket,
    private readonly flow: ClientFlow,
    maxPacketBytes: number,
    /** If it throws, the client is dropped. */
    private readonly receive: (arrivals: Arrival[]) => void,
  ) {
    this.#splitter = new PacketSplitter(maxPacketBytes, true);
    socket.on("data", (chunk: Buffer) => void this.#read(chunk));
    socket.once("close", () => this.#room?.[Symbol.dispose]());
  }

  /** Stops reading, or goes on, as the receiver falls behind or catches up. */
  hold(held: boolean): void {
    this.#held = held;
    if (this.#room) this.#room.awaitsClient = !held && !this.#busy;
    if (held || this.#busy) this.socket.pause();
    else if (this.socket.isPaused()) this.socket.resume();
  }

  async #read(chunk: Buffer): Promise<void> {
    try {
      if (chunk.length > SHORT_CHUNK_BYTES) {
        const flow = `input of ${this.flow.name}`;
        await this.#pausedUntil(scheduler.turn({ flow, kind: flow }));
      }
      this.#split(chunk);
      const awaited = this.#splitter.awaitedBytes;
      if (awaited >= LARGE_MESSAGE_BYTES && !this.#room) {
        this.#room = await this.#pausedUntil(this.flow.roomForRequest(awaited));
        if (this.socket.destroyed) this.#room[Symbol.dispose]();
      }
    } catch (error) {
      this.flow.drop(messageOf(error));
    }
    this.#busy = false;
    this.hold(this.#held);
  }

  #split(chunk: Buffer): void {
    const arrivals: Arrival[] = this.#splitter.push(chunk);
    const [first] = arrivals;
    if (!first || this.socket.destroyed) return;
    if (this.#room) {
      this.#room.awaitsClient = false;
      first.room = this.#room;
      this.#room = undefined;
    }
    this.receive(arrivals);
  }

  #pausedUntil<T>(event: Promise<T>): Promise<T> {
    this.#busy = true;
    if (this.#room) this.#room.awaitsClient = false;
    this.socket.pause();
    return event;
  }
}
