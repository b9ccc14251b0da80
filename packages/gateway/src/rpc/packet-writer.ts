import type { Socket } from "node:net";
import { ByteQueue } from "@virtbus/bus";
import type { ClientFlow } from "../flow-control/flow-control.js";

/** Writes a client's packets in order. While the client is behind, they wait in blocks and count as its memory. */
export class PacketWriter {
  readonly #backlog = new ByteQueue();

  constructor(
    private readonly socket: Socket,
    private readonly flow: ClientFlow,
    onCaughtUp: () => void,
  ) {
    socket.on("drain", () => {
      if (this.#write(this.#backlog.takeBlocks())) onCaughtUp();
    });
  }

  get unreadBytes(): number {
    return this.socket.writableLength + this.#backlog.length;
  }

  /** `data` is the rest of the packet. False if the client is behind. */
  send(packet: Buffer, data?: Buffer): boolean {
    const { socket } = this;
    if (!socket.writable) return false;
    const pieces = data ? [packet, data] : [packet];
    if (!socket.writableNeedDrain) return this.#write(pieces);
    for (const piece of pieces) this.#backlog.push(piece);
    this.flow.noteUnread(this.unreadBytes);
    return false;
  }

  /** The pieces go out in one system call, without being copied. */
  #write(pieces: Buffer[]): boolean {
    const { socket } = this;
    if (pieces.length > 1) socket.cork();
    for (const piece of pieces) socket.write(piece);
    if (pieces.length > 1) socket.uncork();
    this.flow.noteUnread(this.unreadBytes);
    return !socket.writableNeedDrain;
  }
}
