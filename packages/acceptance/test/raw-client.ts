import { once } from "node:events";
import { connect } from "node:net";
import { Connection, codecOf, Program, XdrReader, XdrWriter } from "@virtbus/protocol";
import { eventually } from "@virtbus/testkit";

/** Speaks libvirt's protocol without libvirt's client, which refuses many things before they are sent. */
export class RawClient {
  packets = [];
  #buffer = Buffer.alloc(0);
  #serial = 0;

  /** `path` may also be a socket that is connected. */
  constructor(path) {
    this.socket = (typeof path === "string" ? connect(path) : path).on("error", () => {});
    this.closed = once(this.socket, "close").catch(() => {});
    this.socket.on("data", (data) => {
      this.#buffer = Buffer.concat([this.#buffer, data]);
      while (this.#buffer.length >= 4 && this.#buffer.length >= this.#buffer.readUInt32BE()) {
        const reader = new XdrReader(this.#buffer);
        const [length, program, , procedure, type, serial, status] = Array.from({ length: 7 }, () =>
          reader.uint32(),
        );
        this.packets.push({
          program,
          procedure,
          type,
          serial,
          status,
          body: this.#buffer.subarray(28, length),
        });
        this.#buffer = this.#buffer.subarray(length);
      }
    });
  }

  static async open(path) {
    const client = new RawClient(path);
    await client.call(Connection.connectOpen, { uri: "qemu:///system", flags: 0 });
    return client;
  }

  /** Returns the packet's serial. */
  send(program, procedure, type, body = Buffer.alloc(0)) {
    const writer = new XdrWriter();
    for (const word of [28 + body.length, program, 1, procedure, type, ++this.#serial, 0])
      writer.uint32(word);
    this.socket.write(Buffer.concat([writer.finish(), body]));
    return this.#serial;
  }

  /** Returns the reply's body, or throws the error that it carries. */
  async replyTo(serial) {
    const find = () => this.packets.find((packet) => packet.type === 1 && packet.serial === serial);
    await eventually(() => find() !== undefined);
    const reader = new XdrReader(find().body);
    if (find().status === 0) return reader;
    const { code, message } = codecOf("RemoteError").readXdr(reader);
    throw Object.assign(new Error(message), { code });
  }

  async call(call, request) {
    const writer = new XdrWriter();
    call.request.writeXdr(writer, request);
    return call.reply.readXdr(
      await this.replyTo(this.send(Program[call.program], call.procedure, 0, writer.finish())),
    );
  }

  [Symbol.dispose]() {
    this.socket.destroy();
  }
}
