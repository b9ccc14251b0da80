/**
 * A socket beside the bus, for the bytes of a stream whose two ends run on one host as one user. The caller
 * listens under a fresh name in the abstract namespace, which leaves no file behind. Anyone can reach such
 * a name, so each end asks the kernel who the other is.
 */

import { randomUUID } from "node:crypto";
import { once } from "node:events";
import { connect, createServer, type Server, type Socket } from "node:net";
import { setTimeout as sleep } from "node:timers/promises";
import { setFlagsFromString } from "node:v8";
import { ownUid, peerCredentials, widenSendBuffer } from "@virtbus/host";
import { virtError } from "@virtbus/protocol";
import { PULSE_MS, SILENT_PULSES } from "./subjects.js";

const addressOf = (name: string): string => `\0virtbus-stream-${name}`;

const SEND_BUFFER_BYTES = 1024 * 1024;

function ifOurs(socket: Socket): Socket | undefined {
  // Why a stream broke is told on the bus.
  socket.on("error", () => {});
  if (peerCredentials(socket).uid === ownUid()) return socket;
  socket.destroy();
  return undefined;
}

/** The caller's end, until the service has taken it up or passed it over. */
export class SideChannelOffer implements Disposable {
  readonly name: string = randomUUID();
  readonly #server: Server;
  readonly #joined: Promise<Socket>;
  #taken = false;

  constructor() {
    this.#server = createServer({ pauseOnConnect: true, allowHalfOpen: true });
    this.#joined = new Promise((resolve) => {
      this.#server.on("connection", (socket) => ifOurs(socket) && resolve(socket));
    });
    // If it cannot listen, nobody joins, and the bytes go over the bus.
    this.#server.on("error", () => {}).listen(addressOf(this.name));
  }

  /** For when the service says that it has joined. */
  async take(): Promise<Socket> {
    const socket = await Promise.race([
      this.#joined,
      sleep(PULSE_MS * SILENT_PULSES, undefined, { ref: false }),
    ]);
    if (!socket) throw virtError("OPERATION_FAILED", "the stream's socket could not be accepted");
    this.#taken = true;
    return socket;
  }

  [Symbol.dispose](): void {
    this.#server.close();
    if (!this.#taken) void this.#joined.then((socket) => socket.destroy());
  }
}

/** Undefined if the caller is on another host, in another network namespace, or another user. */
export async function joinSideChannel(name: string): Promise<Socket | undefined> {
  const socket = connect({ path: addressOf(name), allowHalfOpen: true });
  return once(socket, "connect").then(
    () => ifOurs(socket),
    () => undefined,
  );
}

export function prepareForBulk(socket: Socket): void {
  widenSendBuffer(socket, SEND_BUFFER_BYTES);
  // V8 frees spent buffers on another thread. It would count them as live meanwhile, and collect the whole heap every 20 MiB.
  setFlagsFromString("--no-concurrent-array-buffer-sweeping");
}
