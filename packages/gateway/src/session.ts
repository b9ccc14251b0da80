import type { Peer } from "@virtbus/bus";
import { type Caller, type Codec, type DomainRecord, type EventKind, virtError } from "@virtbus/protocol";
import type { Identity } from "./access/identity.js";
import { eventObjectKind, targetOf } from "./access/objects.js";
import type { Rights } from "./access/roles.js";
import { isReadPermission } from "./access/roles.js";
import type { DomainView } from "./domain-view.js";

/** The way back to a client. */
export interface ClientLine {
  /** The name under which services give the client's calls their share of time. */
  readonly connection?: string;
  startKeepalive(): void;
  sendEvent<Ref>(
    kind: EventKind<object>,
    callbackId: number,
    about: [Codec<Ref>, Ref],
    payload: object,
  ): void;
}

/** For a client that takes no events this way. */
export const NO_LINE: ClientLine = { startKeepalive() {}, sendEvent() {} };

export type Service = Pick<Peer, "call" | "open" | "subscribe">;

/** What a client's URI chose. */
export interface Opened {
  uri: string;
  /** The domains of its hypervisor. */
  replica: DomainView;
  /** Those of every hypervisor there. */
  replicas: DomainView[];
  /** Any other service there. */
  service(name: string): Service;
  /** The name and UUID of the host, if it is not the gateway's. For the whole fleet there are none. */
  host?: string[];
}

/** Every event is tried against each. */
const MAX_CALLBACKS = 4096;
/** One event goes out once for each callback that asks for it. libvirt's client registers one of a kind. */
const MAX_CALLBACKS_ALIKE = 256;

/** What the gateway knows of one client, whatever protocol it speaks. */
export class Session {
  readonly caller: Caller;
  /** It passes on only the events about objects that the client may see. */
  readonly line: ClientLine;
  readOnly: boolean;
  /** What the client may do where its URI leads. */
  rights: Rights;
  #opened: Opened | undefined;
  #closed = false;
  #lastCallbackId = -1;
  readonly #callbacks = new Map<number, () => void>();
  readonly #interests = new Map<string, number>();
  readonly #farewells: (() => Promise<unknown>)[] = [];

  constructor(
    readonly identity: Identity,
    line: ClientLine,
  ) {
    this.caller = identity.caller;
    this.readOnly = identity.readOnly;
    this.rights = identity.rights;
    this.line = {
      connection: line.connection,
      startKeepalive: () => line.startKeepalive(),
      sendEvent: (kind, callbackId, about, payload) => {
        const [codec, ref] = about;
        if (this.rights.unlimited || this.may(`${eventObjectKind(kind, codec.name)}:getattr`, Object(ref)))
          line.sendEvent(kind, callbackId, about, payload);
      },
    };
  }

  /**
   * Whether the client may do "object:permission" to an object, or, without one, to all of that kind.
   * The object is a reference that a driver or the replica gave, never one of the client's own making.
   */
  may(permission: string, object?: object): boolean {
    const { rights } = this;
    if (this.readOnly && !isReadPermission(permission)) return false;
    if (rights.everywhere(permission)) return true;
    const target = object && targetOf(permission, object, this.#opened?.replica);
    return target !== undefined && rights.on(permission, target);
  }

  get opened(): Opened {
    if (!this.#opened) throw virtError("INTERNAL_ERROR", "connection not open");
    return this.#opened;
  }

  /** What the replica has now, without waiting for it. */
  domain(uuid: string): DomainRecord | undefined {
    return this.#opened?.replica.lastKnown(uuid);
  }

  open(opened: Opened, readOnly: boolean): void {
    if (this.#opened || this.#closed) throw virtError("INTERNAL_ERROR", "connection already open");
    this.#opened = opened;
    this.readOnly ||= readOnly;
    if (opened.host) this.rights = this.rights.at(opened.host);
  }

  /**
   * `subscribe` is given the callback's number, and returns the function that ends the subscription. Callbacks with
   * the same `interest` get the same events.
   */
  addCallback(interest: string, subscribe: (callbackId: number) => () => void): number {
    if (this.#closed) throw virtError("INTERNAL_ERROR", "connection not open");
    if (this.#callbacks.size >= MAX_CALLBACKS)
      throw virtError("RESOURCE_BUSY", `a connection can have ${MAX_CALLBACKS} event callbacks`);
    const alike = this.#interests.get(interest) ?? 0;
    if (alike >= MAX_CALLBACKS_ALIKE)
      throw virtError(
        "RESOURCE_BUSY",
        `a connection can have ${MAX_CALLBACKS_ALIKE} callbacks for the same events`,
      );
    const callbackId = ++this.#lastCallbackId;
    const unsubscribe = subscribe(callbackId);
    this.#interests.set(interest, alike + 1);
    this.#callbacks.set(callbackId, () => {
      const left = (this.#interests.get(interest) ?? 1) - 1;
      if (left > 0) this.#interests.set(interest, left);
      else this.#interests.delete(interest);
      unsubscribe();
    });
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
