import type { Duplex } from "node:stream";
import {
  type Call,
  Connection,
  codecOf,
  messageOf,
  Program,
  VirtError,
  virtError,
  XdrReader,
} from "@virtbus/protocol";
import {
  encodePacket,
  type Packet,
  PacketSplitter,
  PacketType,
  PROTOCOL_VERSION,
  Status,
} from "../rpc/packet.js";

/** A client of libvirt's protocol, for calls that have neither streams nor events. */
export class RemoteDaemon implements AsyncDisposable {
  readonly #pending = new Map<number, { resolve(packet: Packet): void; reject(error: unknown): void }>();
  #serial = 0;
  #failure: VirtError | undefined;

  private constructor(private readonly line: Duplex) {
    const splitter = new PacketSplitter();
    line.on("data", (chunk: Buffer) => {
      try {
        for (const packet of splitter.push(chunk))
          if (packet.header.type === PacketType.REPLY)
            this.#pending.get(packet.header.serial)?.resolve(packet);
      } catch (error) {
        line.destroy(VirtError.from(error));
      }
    });
    line
      .on("error", (error) => this.#fail(messageOf(error)))
      .once("close", () => this.#fail("it was closed"));
  }

  static async open(line: Duplex, uri: string): Promise<RemoteDaemon> {
    const daemon = new RemoteDaemon(line);
    try {
      await daemon.call(Connection.authList, {});
      await daemon.call(Connection.connectOpen, { uri, flags: 0 });
      return daemon;
    } catch (error) {
      line.destroy();
      throw error;
    }
  }

  async call<Request extends object, Reply extends object>(
    call: Call<Request, Reply>,
    request: Request,
  ): Promise<Reply> {
    if (this.#failure) throw this.#failure;
    const serial = ++this.#serial;
    const timer = setTimeout(
      () => this.line.destroy(new Error(`${call.name} got no answer`)),
      call.deadlineMs,
    );
    const { header, body } = await new Promise<Packet>((resolve, reject) => {
      this.#pending.set(serial, { resolve, reject });
      const procedure = {
        program: Program[call.program],
        version: PROTOCOL_VERSION,
        procedure: call.procedure ?? 0,
      };
      const own = { ...procedure, type: PacketType.CALL, serial, status: Status.OK };
      this.line.write(encodePacket(own, (to) => call.request.writeXdr(to, request)));
    }).finally(() => {
      clearTimeout(timer);
      this.#pending.delete(serial);
    });
    if (header.status === Status.OK) return call.reply.readXdr(new XdrReader(body));
    const { code, message = "", origin } = codecOf("RemoteError").readXdr(new XdrReader(body));
    throw new VirtError(code, message, origin);
  }

  async [Symbol.asyncDispose](): Promise<void> {
    this.line.destroy();
  }

  #fail(why: string): void {
    this.#failure ??= virtError("OPERATION_FAILED", `the connection to the destination failed: ${why}`);
    for (const { reject } of this.#pending.values()) reject(this.#failure);
  }
}
