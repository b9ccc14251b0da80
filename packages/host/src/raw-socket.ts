import { close } from "node:fs";
import koffi, { type node } from "koffi";
import { checked, hasCode, libc } from "./libc.js";

const socket = libc.func("int socket(int, int, int)");
const bind = libc.func("int bind(int, const void *, uint32_t)");
const recv = libc.func("long recv(int, void *, size_t, int)");
const program = koffi.struct({ length: "uint16_t", instructions: "void *" });
const attachFilter = libc.func("setsockopt", "int", [
  "int",
  "int",
  "int",
  koffi.pointer(program),
  "uint32_t",
]);

const AF_NETLINK = 16;
const AF_PACKET = 17;
const RAW_NONBLOCKING_CLOEXEC = 3 | 0o4000 | 0o2000000;
const SOL_SOCKET = 1;
const SO_ATTACH_FILTER = 26;
const ALL_PROTOCOLS = 3;
/** So that a flood cannot keep the event loop from everything else. */
const READS_PER_TURN = 32;

/** One buffer serves every socket, since each message is handled before the next is read. */
const buffer: Buffer = Buffer.alloc(64 * 1024);

/** Classic BPF: the operation, how far to jump if true and if false, and the operand. */
export type Instruction = [code: number, ifTrue: number, ifFalse: number, operand: number];

/** The message is only valid during the call. Undefined says that the kernel dropped some. */
export type RawListener = (message: Buffer | undefined) => void;

/** Listens on a kind of socket that Node does not have. */
export class RawSocket {
  #poll: node.PollHandle | undefined;

  private constructor(private readonly fd: number) {}

  /** The frames on a link, in both directions, that a filter lets through. */
  static onLink(index: number, filter: Instruction[], listener: RawListener): RawSocket {
    const address = Buffer.alloc(20);
    address.writeUInt16LE(AF_PACKET);
    address.writeUInt16BE(ALL_PROTOCOLS, 2);
    address.writeInt32LE(index, 4);
    return RawSocket.#open(AF_PACKET, 0, address, listener, filter);
  }

  /** What the kernel announces to one group of a netlink protocol. */
  static onNetlink(protocol: number, group: number, listener: RawListener): RawSocket {
    const address = Buffer.alloc(12);
    address.writeUInt16LE(AF_NETLINK);
    address.writeUInt32LE(1 << (group - 1), 8);
    return RawSocket.#open(AF_NETLINK, protocol, address, listener);
  }

  static #open(
    family: number,
    protocol: number,
    address: Buffer,
    listener: RawListener,
    filter?: Instruction[],
  ): RawSocket {
    const opened = new RawSocket(checked("socket", socket(family, RAW_NONBLOCKING_CLOEXEC, protocol)));
    try {
      if (filter) opened.setFilter(filter);
      checked("bind", bind(opened.fd, address, address.length));
    } catch (error) {
      close(opened.fd, () => {});
      throw error;
    }
    const read = (): void => {
      opened.#read(listener);
      // An error on the socket ends the polling.
      opened.#poll?.start({ readable: true }, read);
    };
    opened.#poll = koffi.node.poll(opened.fd, { readable: true }, read);
    return opened;
  }

  setFilter(filter: Instruction[]): void {
    const instructions = Buffer.alloc(filter.length * 8);
    for (const [index, [code, ifTrue, ifFalse, operand]] of filter.entries()) {
      instructions.writeUInt16LE(code, index * 8);
      instructions.set([ifTrue, ifFalse], index * 8 + 2);
      instructions.writeInt32LE(operand, index * 8 + 4);
    }
    const value = { length: filter.length, instructions };
    checked("setsockopt", attachFilter(this.fd, SOL_SOCKET, SO_ATTACH_FILTER, value, koffi.sizeof(program)));
  }

  close(): void {
    if (!this.#poll) return;
    this.#poll.close();
    this.#poll = undefined;
    // Off the main thread, because the kernel takes tens of milliseconds over it.
    close(this.fd, () => {});
  }

  #read(listener: RawListener): void {
    for (let count = 0; count < READS_PER_TURN && this.#poll; count++) {
      let length: number;
      try {
        length = checked("recv", recv(this.fd, buffer, buffer.length, 0));
      } catch (error) {
        // Otherwise there is nothing to read, or the link is down for now.
        if (hasCode(error, "ENOBUFS")) listener(undefined);
        return;
      }
      listener(buffer.subarray(0, length));
    }
  }
}
