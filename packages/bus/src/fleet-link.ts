import { setTimeout as sleep } from "node:timers/promises";
import { isDeepStrictEqual } from "node:util";
import { messageOf } from "@virtbus/protocol";
import type { Logger } from "pino";
import { fleetOptions, type Membership } from "./membership.js";
import { Requests } from "./requests.js";
import { FleetStore } from "./store.js";
import { PULSE_MS } from "./subjects.js";
import { Transport } from "./transport.js";

const SLOWEST_RETRY_MS = 1000;

/**
 * A process's second connection, to the bus that hosts share. What stays within a host never takes it, so a
 * host works on while it is down. It follows the host's membership, which may begin or end at any time.
 */
export class FleetLink {
  readonly transport: Transport;
  readonly requests: Requests;
  readonly store: FleetStore;
  #membership: Membership | undefined;
  readonly #timer: NodeJS.Timeout;

  constructor(
    private readonly read: () => Membership | undefined,
    private readonly host: string,
    log: Logger,
  ) {
    this.transport = new Transport(log, "the fleet's bus", SLOWEST_RETRY_MS);
    this.requests = new Requests(this.transport, host);
    this.store = new FleetStore(this.transport);
    this.#timer = setInterval(() => {
      this.refresh().catch((error: unknown) => log.error(messageOf(error)));
    }, PULSE_MS).unref();
  }

  get membership(): Membership | undefined {
    return this.#membership;
  }

  get connected(): boolean {
    return this.transport.connected;
  }

  /** Looks at the membership now. */
  async refresh(): Promise<void> {
    const membership = this.read();
    if (isDeepStrictEqual(membership, this.#membership)) return;
    this.#membership = membership;
    await this.transport.redirect(membership && (() => fleetOptions(membership, this.host)));
  }

  /** Whether it is connected within this time. */
  async reached(withinMs: number): Promise<boolean> {
    await this.refresh();
    const giveUpAt = performance.now() + withinMs;
    while (this.#membership && !this.connected && performance.now() < giveUpAt) await sleep(10);
    return this.connected;
  }

  async close(): Promise<void> {
    clearInterval(this.#timer);
    this.requests.close();
    await this.transport.close();
  }
}
