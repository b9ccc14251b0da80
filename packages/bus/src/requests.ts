import { setTimeout as sleep } from "node:timers/promises";
import {
  type AnyCall,
  type BusReply,
  type BusRequest,
  codecOf,
  type VirtError,
  virtError,
} from "@virtbus/protocol";
import { asAbsence } from "./absence.js";
import { hostClockMs } from "./request-age.js";
import { PULSE_MS, type ServiceAddress, SILENT_PULSES, subjects } from "./subjects.js";
import type { Delivery, Transport } from "./transport.js";

const requests = codecOf("BusRequest");
const replies = codecOf("BusReply");

const RETRY_MS = 50;

interface Pending {
  call: AnyCall;
  to: ServiceAddress;
  expiresAt: number;
  silentPulses: number;
  /** With undefined if nobody heard the request. */
  resolve(reply: BusReply | undefined): void;
  reject(error: VirtError): void;
}

/**
 * The calls that wait for a reply. No failure of the bus is VIR_ERR_RPC or VIR_ERR_NO_SUPPORT,
 * which clients take to mean that the call will never work.
 */
export class Requests {
  readonly #inbox: string;
  readonly #pending = new Map<string, Pending>();
  readonly #pulse: NodeJS.Timeout;
  #serial = 0;
  /** By UUID, for errors. */
  hostNames: ReadonlyMap<string, string> = new Map();

  constructor(
    private readonly transport: Transport,
    /** The caller's own. */
    readonly host: string,
  ) {
    this.#inbox = subjects.inbox(host);
    transport.subscribe(`${this.#inbox}.*`, (delivery) => this.#receive(delivery));
    this.#pulse = setInterval(() => this.#expire(), PULSE_MS);
  }

  /** A request that nobody heard had no effect, so it is safe to repeat, and is for `patienceMs`. */
  async send(
    to: ServiceAddress,
    call: AnyCall,
    request: BusRequest,
    patienceMs: number,
    errorIsFinal = false,
  ): Promise<BusReply> {
    const deadlineMs = errorIsFinal ? Number.POSITIVE_INFINITY : call.deadlineMs;
    const isStamped = errorIsFinal && to.host === this.host;
    const payload = (): Uint8Array =>
      requests.encode(isStamped ? { ...request, sentAtMs: hostClockMs() } : request);
    const giveUpAt = performance.now() + patienceMs;
    while (true) {
      const reply = this.transport.connected
        ? await this.#attempt(to, call, payload(), deadlineMs)
        : undefined;
      if (reply) return reply;
      if (performance.now() >= giveUpAt) break;
      await sleep(RETRY_MS);
    }
    throw asAbsence(virtError("OPERATION_FAILED", this.#whyUnheard(to)));
  }

  close(): void {
    clearInterval(this.#pulse);
    for (const subject of this.#pending.keys()) {
      this.#fail(subject, virtError("OPERATION_ABORTED", "virtbus is stopping"));
    }
  }

  #whyUnheard(to: ServiceAddress): string {
    if (!this.transport.connected) return `cannot reach ${to.service}: ${this.transport.what} is down`;
    if (to.host !== this.host) return `${this.#describe(to)} is not running, or is cut off`;
    return `${to.service} is not running. Start it with 'virtbus serve ${to.service}'`;
  }

  #describe({ host, service }: ServiceAddress): string {
    if (host === this.host) return service;
    const name = this.hostNames.get(host);
    return `${service} of host ${name === undefined ? host : `'${name}'`}`;
  }

  #attempt(
    to: ServiceAddress,
    call: AnyCall,
    payload: Uint8Array,
    deadlineMs: number,
  ): Promise<BusReply | undefined> {
    return new Promise((resolve, reject) => {
      const replyTo = `${this.#inbox}.${++this.#serial}`;
      this.transport.publish(subjects.call(to, call.name), payload, replyTo);
      const expiresAt = performance.now() + deadlineMs;
      this.#pending.set(replyTo, { call, to, expiresAt, silentPulses: 0, resolve, reject });
    });
  }

  #receive({ subject, payload, unheard }: Delivery): void {
    const pending = this.#pending.get(subject);
    if (!pending) return;
    const reply = unheard ? undefined : replies.decode(payload);
    if (reply?.working) {
      pending.silentPulses = 0;
    } else {
      this.#pending.delete(subject);
      pending.resolve(reply);
    }
  }

  #expire(): void {
    for (const [subject, pending] of this.#pending) {
      const { call, to } = pending;
      if (++pending.silentPulses > SILENT_PULSES) {
        const why = `${this.#describe(to)} stopped answering during ${call.name}, which may or may not have taken effect`;
        this.#fail(subject, asAbsence(virtError("OPERATION_TIMEOUT", why)));
      } else if (performance.now() > pending.expiresAt) {
        const why = `${this.#describe(to)} did not finish ${call.name} in ${call.deadlineMs / 1000} s`;
        this.#fail(subject, virtError("OPERATION_TIMEOUT", why));
      }
    }
  }

  #fail(subject: string, error: VirtError): void {
    this.#pending.get(subject)?.reject(error);
    this.#pending.delete(subject);
  }
}
