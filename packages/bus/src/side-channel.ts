/**
 * A socket beside the bus, for the bytes of a stream whose two ends run on one host as one user. The caller
 * listens under a fresh name in the abstract namespace, which leaves no file behind. Anyone can reach such
 * a name, so each end asks the kernel who the other is.
 */

import { randomUUID } from "node:crypto";
import { once } from "node:events";
import { connect, createServer, type Server, Socket } from "node:net";
import { type Duplex, duplexPair } from "node:stream";
import { setTimeout as sleep } from "node:timers/promises";
import { setFlagsFromString } from "node:v8";
import { ownUid, peerCredentials, widenSendBuffer } from "@virtbus/host";
import { virtError } from "@virtbus/protocol";
import { PULSE_MS, SILENT_PULSES } from "./subjects.js";

const addressOf = (name: string): string => `\0virtbus-stream-${name}`;

const SEND_BUFFER_BYTES = 1024 * 1024;

/** The offers of this process. When it has both ends, as under `virtbus up`, no byte need pass through the kernel. */
export const ownOffers: Map<string, (channel: Duplex) => void> = new Map();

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
  readonly #joined: Promise<Duplex>;
  #taken = false;

  constructor() {
    this.#server = createServer({ pauseOnConnect: true, allowHalfOpen: true });
    this.#joined = new Promise((resolve) => {
      ownOffers.set(this.name, resolve);
      this.#server.on("connection", (socket) => ifOurs(socket) && resolve(socket));
    });
    // If it cannot listen, nobody joins, and the bytes go over the bus.
    this.#server.on("error", () => {}).listen(addressOf(this.name));
  }

  /** For when the service says that it has joined. */
  async take(): Promise<Duplex> {
    const socket = await Promise.race([
      this.#joined,
      sleep(PULSE_MS * SILENT_PULSES, undefined, { ref: false }),
    ]);
    if (!socket) throw virtError("OPERATION_FAILED", "the stream's socket could not be accepted");
    this.#taken = true;
    return socket;
  }

  [Symbol.dispose](): void {
    ownOffers.delete(this.name);
    this.#server.close();
    if (!this.#taken) void this.#joined.then((socket) => socket.destroy());
  }
}

/** Undefined if the caller is on another host, in another network namespace, or another user. */
export async function joinSideChannel(name: string): Promise<Duplex | undefined> {
  const take = ownOffers.get(name);
  if (take) {
    const [ours, theirs] = duplexPair({ highWaterMark: SEND_BUFFER_BYTES });
    take(theirs);
    return ours;
  }
  const socket = connect({ path: addressOf(name), allowHalfOpen: true });
  return once(socket, "connect").then(
    () => ifOurs(socket),
    () => undefined,
  );
}

export function prepareForBulk(channel: Duplex): void {
  if (channel instanceof Socket) widenSendBuffer(channel, SEND_BUFFER_BYTES);
  // V8 frees spent buffers on another thread. It would count them as live meanwhile, and collect the whole heap every 20 MiB.
  setFlagsFromString("--no-concurrent-array-buffer-sweeping");
}
