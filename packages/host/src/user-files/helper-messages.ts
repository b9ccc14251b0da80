/** What a service and a mount's helper say to each other: each message is a length, then V8's serialization. */

import type { Socket } from "node:net";
import { deserialize, serialize } from "node:v8";
import type { OperationName } from "./operations.js";

/** The helper's descriptors: one for the messages, and one on which it sends descriptors. */
export const MESSAGE_FD = 3;
export const DESCRIPTOR_FD = 4;

const LENGTH_BYTES = 4;

export interface HelperRequest {
  serial: number;
  name: OperationName;
  args: unknown[];
}

export interface HelperReply {
  serial: number;
  result?: unknown;
  error?: { message: string; code?: unknown; syscall?: unknown };
}

export function sendMessage(socket: Socket, message: HelperRequest | HelperReply): void {
  const body = serialize(message);
  const length = Buffer.allocUnsafe(LENGTH_BYTES);
  length.writeUInt32LE(body.length);
  socket.cork();
  socket.write(length);
  socket.write(body);
  socket.uncork();
}

export function onMessage<Message>(socket: Socket, receive: (message: Message) => void): void {
  let chunks: Buffer[] = [];
  let held = 0;
  let needed = LENGTH_BYTES;
  socket.on("data", (chunk: Buffer) => {
    chunks.push(chunk);
    held += chunk.length;
    if (held < needed) return;
    let rest = Buffer.concat(chunks);
    while (true) {
      needed = LENGTH_BYTES + (rest.length < LENGTH_BYTES ? 0 : rest.readUInt32LE());
      if (rest.length < needed) break;
      receive(deserialize(rest.subarray(LENGTH_BYTES, needed)));
      rest = rest.subarray(needed);
    }
    chunks = [rest];
    held = rest.length;
  });
}
