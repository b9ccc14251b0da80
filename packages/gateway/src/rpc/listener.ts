import type { Socket } from "node:net";
import type { Logger } from "@virtbus/bus";
import type { Gatekeeper } from "../access/gatekeeper.js";
import type { Identity } from "../access/identity.js";

export interface Listener {
  /** Also drops its clients. */
  close(): void;
}

/** What a listener does with those who connect. */
export interface Reception {
  gatekeeper: Gatekeeper;
  log: Logger;
  serve(socket: Socket, identity: Identity): void;
}

const MAX_CONNECTIONS = 2048;
const MAX_CONNECTIONS_PER_SOURCE = 256;
const REFUSAL_MS = 1000;
const REPORT_MS = 60_000;

/** The open connections of one listener. */
export class Connections {
  readonly #bySource = new Map<string | undefined, Set<Socket>>();
  #counted = 0;
  #reported = 0;

  constructor(private readonly log: Logger) {}

  /** Closes the socket and returns false if there are too many. Without a source, it is not counted. */
  add(socket: Socket, source: string | undefined): boolean {
    // A client that vanishes is nothing to report, and "close" follows.
    socket.on("error", () => {});
    const open = this.#bySource.get(source) ?? new Set();
    const weight = source === undefined ? 0 : 1;
    if (weight > 0 && (this.#counted >= MAX_CONNECTIONS || open.size >= MAX_CONNECTIONS_PER_SOURCE)) {
      if (Date.now() - this.#reported > REPORT_MS) {
        this.#reported = Date.now();
        this.log.warn(
          `refused a client of ${source}: it has ${open.size} connections, of ${this.#counted} in all`,
        );
      }
      socket.destroy();
      return false;
    }
    this.#bySource.set(source, open.add(socket));
    this.#counted += weight;
    socket.once("close", () => {
      this.#counted -= weight;
      open.delete(socket);
      if (open.size === 0) this.#bySource.delete(source);
    });
    return true;
  }

  close(): void {
    for (const open of this.#bySource.values()) for (const socket of open) socket.destroy();
  }
}

/** virsh dies of SIGPIPE, without a word, if the socket is closed before it has written. */
export function turnAway(socket: Socket): void {
  const close = (): void => void socket.destroy();
  socket.once("data", close).setTimeout(REFUSAL_MS, close);
}
