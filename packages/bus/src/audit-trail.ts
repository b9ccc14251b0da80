import { setTimeout as sleep } from "node:timers/promises";
import { type AuditRecord, Logs } from "@virtbus/protocol";
import type { Logger } from "pino";
import type { Bus } from "./bus.js";
import type { Peer } from "./peer.js";

const MAX_WAITING = 10_000;
const RETRY_MS = 250;
/** The first record goes at once, and those that follow within this time go together. */
const GATHER_MS = 10;

/** Sends audit records to logd in order, and holds them while it is away. No caller waits for it. */
export class AuditTrail {
  readonly #logd: Peer;
  readonly #waiting: AuditRecord[] = [];
  #sending: Promise<void> | undefined;
  #closing = false;

  constructor(
    bus: Bus,
    private readonly log: Logger,
  ) {
    this.#logd = bus.peer("logd");
  }

  record(entry: Omit<AuditRecord, "time">): void {
    const record = { time: new Date().toISOString(), ...entry };
    if (this.#waiting.length < MAX_WAITING) this.#waiting.push(record);
    else this.#giveUp([record]);
    this.#sending ??= this.#send();
  }

  async close(): Promise<void> {
    this.#closing = true;
    await this.#sending;
  }

  async #send(): Promise<void> {
    do {
      const records = this.#waiting.slice();
      try {
        await this.#logd.call(Logs.auditAppend, { records });
        this.#waiting.splice(0, records.length);
        if (!this.#closing) await sleep(GATHER_MS);
      } catch {
        if (this.#closing) this.#giveUp(this.#waiting.splice(0));
        else await sleep(RETRY_MS);
      }
    } while (this.#waiting.length > 0);
    this.#sending = undefined;
  }

  #giveUp(records: AuditRecord[]): void {
    for (const audit of records) this.log.warn({ audit }, "logd did not take this audit record");
  }
}
