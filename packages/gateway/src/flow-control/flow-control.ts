import { randomBytes } from "node:crypto";
import type { Socket } from "node:net";
import { scheduler, sizeClass } from "@virtbus/bus";
import { virtError } from "@virtbus/protocol";
import type { Identity } from "../access/identity.js";
import { type Holder, MemoryBudget, type Reservation } from "./memory-budget.js";
import { ReplySizes } from "./reply-sizes.js";

const MIB = 1024 * 1024;
/** Smaller requests and replies are bounded by how many a connection may have in flight. */
export const LARGE_MESSAGE_BYTES: number = 16 * 1024;
/** A parsed document takes many times the memory of its text, until the limit on its elements sets in. */
const PARSED_GROWTH = 16;
const STALL_CHECK_MS = 1000;

/** The memory that all clients of a gateway share, whatever protocol they speak. */
export class FlowControl {
  readonly requests: MemoryBudget = new MemoryBudget(
    { perConnection: 8 * MIB, perAccount: 16 * MIB, total: 48 * MIB, stalledLooks: 10 },
    "it does not finish its request, and others need the memory",
  );
  readonly replies: MemoryBudget = new MemoryBudget(
    { perConnection: 4 * MIB, perAccount: 48 * MIB, total: 128 * MIB, stalledLooks: 3 },
    "it does not read its replies, and others need the memory",
  );
  readonly replySizes: ReplySizes = new ReplySizes();
  /** Of all connections that speak libvirt's RPC. */
  callsInFlight = 0;
  /** Services hear from several gateways. */
  readonly #prefix = randomBytes(4).toString("hex");
  readonly #timer = setInterval(() => {
    this.requests.dropStalled();
    this.replies.dropStalled();
  }, STALL_CHECK_MS).unref();
  #connections = 0;

  /** `drop` closes the connection, and logs why. */
  flowOf(socket: Socket, identity: Identity, drop: (why: string) => void): ClientFlow {
    // Anyone can open a read-only connection, so those do not use up the memory for a caller's changes.
    const account = `${identity.readOnly ? "read-only" : "full"} ${identity.caller.name}`;
    return new ClientFlow(this, socket, `${this.#prefix}-${++this.#connections}`, account, drop);
  }

  close(): void {
    clearInterval(this.#timer);
  }
}

/** One connection's share of the gateway's time and memory. */
export class ClientFlow implements Holder, Disposable {
  readonly #kept: Reservation[] = [];
  /** What the client has yet to read. */
  #unread: Reservation | undefined;
  #drained: Promise<void> | undefined;

  constructor(
    private readonly shared: FlowControl,
    private readonly socket: Socket,
    readonly name: string,
    readonly account: string,
    readonly drop: (why: string) => void,
  ) {}

  get bytesMoved(): number {
    const { socket } = this;
    // Only libuv knows how much of a large write has gone out. Node's own time-outs look at the same field.
    const handle: { bytesWritten?: number; writeQueueSize?: number } | null = Reflect.get(socket, "_handle");
    return socket.bytesRead + (handle?.bytesWritten ?? 0) - (handle?.writeQueueSize ?? 0);
  }

  /** Waits for this connection's turn on the event loop. */
  turn(kind: string, bytes: number): Promise<void> {
    return scheduler.turn({ flow: this.name, kind: `${kind} ${sizeClass(bytes)}`, bytes });
  }

  /** Call before a large request is read. The room is held until the request is answered. */
  roomForRequest(bytes: number): Promise<Reservation> {
    return this.shared.requests.reserve(this, Math.min(PARSED_GROWTH * bytes, bytes + MIB));
  }

  /** Gives a reservation back when the flow is disposed of. Over HTTP, a flow lasts for one request. */
  keep(reservation: Reservation): Reservation {
    this.#kept.push(reservation);
    return reservation;
  }

  [Symbol.dispose](): void {
    for (const reservation of this.#kept.splice(0)) reservation[Symbol.dispose]();
  }

  /**
   * Runs `answer` once the client has read its earlier replies, and there is room for one as large as the last of
   * this kind. `answer` sends the reply, and returns its size.
   */
  async withRoomForReply(kind: string, answer: () => Promise<number>): Promise<void> {
    const { replies, replySizes } = this.shared;
    const key = `${this.account} ${kind}`;
    const expected = replySizes.known(key) ?? (await replySizes.expected(key)) ?? 0;
    let sentBytes = 0;
    try {
      await this.#untilRead(kind);
      using room = expected < LARGE_MESSAGE_BYTES ? undefined : await replies.reserve(this, expected);
      if (room) await this.turn(`reply to ${kind}`, 0);
      if (this.socket.destroyed) throw virtError("OPERATION_ABORTED", "the client has gone");
      sentBytes = await answer();
      this.noteUnread(this.socket.writableLength);
    } finally {
      replySizes.learn(key, sentBytes);
    }
  }

  /** Counts what waits for the client against the memory for replies, until the client has read it all. */
  noteUnread(bytes: number): void {
    if (!this.socket.writableNeedDrain) return;
    if (!this.#unread) {
      const unread = this.shared.replies.record(this, 0);
      unread.awaitsClient = true;
      this.#unread = unread;
      void this.#drain().then(() => unread[Symbol.dispose]());
    }
    this.#unread.resize(bytes);
  }

  async #untilRead(kind: string): Promise<void> {
    while (this.socket.writableNeedDrain) {
      await this.#drain();
      // All that waited wake together, and each must see what the one before it has sent.
      await this.turn(`reply to ${kind}`, 0);
    }
  }

  /** Resolves when the socket has nothing left to write, or is closed. */
  #drain(): Promise<void> {
    this.#drained ??= new Promise((resolve) => {
      const done = (): void => {
        this.socket.off("drain", done).off("close", done);
        this.#drained = undefined;
        this.#unread = undefined;
        resolve();
      };
      // Before the listeners that write more.
      this.socket.prependListener("drain", done).on("close", done);
    });
    return this.#drained;
  }
}
