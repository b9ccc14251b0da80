import { type Caller, type Codec, type EventKind, virtError } from "@virtbus/protocol";
import type { Identity } from "./access.js";
import type { DomainReplica } from "./replica.js";

/** The way back to a client. */
export interface ClientLine {
  startKeepalive(): void;
  sendEvent<Ref>(
    kind: EventKind<object>,
    callbackId: number,
    about: [Codec<Ref>, Ref],
    payload: object,
  ): void;
}

export interface Opened {
  uri: string;
  /** The domains of the hypervisor that the URI chose. */
  replica: DomainReplica;
}

/** What the gateway knows of one client, whatever protocol it speaks. */
export class Session implements Identity {
  readonly caller: Caller;
  readOnly: boolean;
  #opened: Opened | undefined;
  #closed = false;
  #lastCallbackId = -1;
  readonly #callbacks = new Map<number, () => void>();
  readonly #farewells: (() => Promise<unknown>)[] = [];

  constructor(
    identity: Identity,
    readonly line: ClientLine,
  ) {
    this.caller = identity.caller;
    this.readOnly = identity.readOnly;
  }

  get opened(): Opened {
    if (!this.#opened) throw virtError("INTERNAL_ERROR", "connection not open");
    return this.#opened;
  }

  open(opened: Opened, readOnly: boolean): void {
    if (this.#opened || this.#closed) throw virtError("INTERNAL_ERROR", "connection already open");
    this.#opened = opened;
    this.readOnly ||= readOnly;
  }

  /** `subscribe` is given the callback's number, and returns the function that ends the subscription. */
  addCallback(subscribe: (callbackId: number) => () => void): number {
    if (this.#closed) throw virtError("INTERNAL_ERROR", "connection not open");
    const callbackId = ++this.#lastCallbackId;
    this.#callbacks.set(callbackId, subscribe(callbackId));
    return callbackId;
  }

  removeCallback(callbackId: number): void {
    const unsubscribe = this.#callbacks.get(callbackId);
    if (!unsubscribe) throw virtError("INVALID_ARG", `event callback ${callbackId} not registered`);
    this.#callbacks.delete(callbackId);
    unsubscribe();
  }

  /** Runs when the client goes, or now if it has gone. It must not throw. */
  onClose(farewell: () => Promise<unknown>): void {
    if (this.#closed) void farewell();
    else this.#farewells.push(farewell);
  }

  async close(): Promise<void> {
    this.#closed = true;
    for (const callbackId of this.#callbacks.keys()) this.removeCallback(callbackId);
    await Promise.all(this.#farewells.splice(0).map((farewell) => farewell()));
  }
}
