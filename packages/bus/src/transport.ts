import { randomUUID } from "node:crypto";
import { setTimeout as sleep } from "node:timers/promises";
import { messageOf } from "@virtbus/protocol";
import type { ConnectionOptions } from "nats";
import { connect, headers, type Msg, type NatsConnection, NatsError, type Subscription } from "nats";
import type { Logger } from "pino";

export interface BusAddress {
  servers: string[];
  user: string;
  pass: string;
}

/** Says where the bus is now, or throws why it is nowhere. It is asked before every attempt to connect. */
export type Locate = () => BusAddress;

/** The same, with all that NATS can be told. */
export type Dial = () => ConnectionOptions;

export interface Delivery {
  subject: string;
  payload: Uint8Array;
  replyTo: string | undefined;
  /** The server's word that nobody listened to a message that asked for a reply. */
  unheard: boolean;
}

interface Listener {
  subject: string;
  deliver(delivery: Delivery): void;
  subscription?: Subscription;
}

const PART_HEADER = "Virtbus-Part";
const HEADER_ROOM = 1024;
const RETRY_MS = 100;
const ABANDONED_AFTER_MS = 60_000;

/** Puts messages that were split together again. Parts come in order, so a missing one spoils the whole. */
class Reassembly {
  readonly #open = new Map<string, { parts: Uint8Array[]; since: number }>();

  add(header: string, part: Uint8Array): Uint8Array | undefined {
    const [id = "", index, count] = header.split(" ");
    if (index === "0") {
      for (const [other, { since }] of this.#open) {
        if (Date.now() - since > ABANDONED_AFTER_MS) this.#open.delete(other);
      }
      this.#open.set(id, { parts: [], since: Date.now() });
    }
    const parts = this.#open.get(id)?.parts;
    if (parts?.length !== Number(index) || parts.push(part) < Number(count)) return undefined;
    this.#open.delete(id);
    return Buffer.concat(parts);
  }
}

/** Messages of any size over a NATS connection that comes back by itself. What is sent while it is away is lost. */
export class Transport {
  #connection: NatsConnection | undefined;
  /** Undefined while there is nowhere to connect to. */
  #dial: Dial | undefined;
  #trying: Promise<void> | undefined;
  readonly #listeners = new Set<Listener>();
  /** How often it has connected. */
  connections = 0;

  /** It connects when it is told where to. `what` names the bus in the log. */
  constructor(
    private readonly log: Logger,
    readonly what: string = "the bus",
    private readonly slowestRetryMs: number = RETRY_MS,
  ) {}

  /** Waits for the bus if `patient`, and otherwise throws when it is not there. */
  static async open(dial: Dial, log: Logger, patient: boolean): Promise<Transport> {
    const transport = new Transport(log);
    transport.#dial = dial;
    await (patient ? transport.#keepTrying() : transport.#connect());
    return transport;
  }

  get connected(): boolean {
    return this.#connection?.isClosed() === false;
  }

  /** For JetStream. */
  get connection(): NatsConnection | undefined {
    return this.connected ? this.#connection : undefined;
  }

  /** Drops the connection for one to another place, or for none. */
  async redirect(dial: Dial | undefined): Promise<void> {
    this.#dial = dial;
    await this.#connection?.close();
    void this.#keepTrying();
  }

  publish(subject: string, payload: Uint8Array, replyTo?: string): void {
    const connection = this.#connection;
    if (!connection?.info || connection.isClosed()) return;
    const limit = connection.info.max_payload - HEADER_ROOM;
    if (payload.length <= limit) {
      connection.publish(subject, payload, { reply: replyTo });
      return;
    }
    const id = randomUUID();
    const count = Math.ceil(payload.length / limit);
    for (let index = 0; index < count; index++) {
      const options = { headers: headers(), reply: index === count - 1 ? replyTo : undefined };
      options.headers.set(PART_HEADER, `${id} ${index} ${count}`);
      connection.publish(subject, payload.subarray(index * limit, (index + 1) * limit), options);
    }
  }

  /** Returns the function that ends the subscription. */
  subscribe(subject: string, deliver: (delivery: Delivery) => void): () => void {
    const listener: Listener = { subject, deliver };
    this.#listeners.add(listener);
    this.#listen(listener);
    return () => {
      this.#listeners.delete(listener);
      listener.subscription?.unsubscribe();
    };
  }

  /** Resolves once the server has all that was sent and subscribed so far, or the connection is lost. */
  async flush(): Promise<void> {
    const connection = this.#connection;
    await Promise.race([connection?.flush().catch(() => {}), connection?.closed()]);
  }

  async close(): Promise<void> {
    this.#dial = undefined;
    await this.flush();
    await this.#connection?.close();
  }

  #listen(listener: Listener): void {
    if (!this.connected) return;
    const reassembly = new Reassembly();
    const callback = (error: Error | null, message: Msg): void => {
      try {
        if (error) throw error;
        const part = message.headers?.get(PART_HEADER);
        const payload = part ? reassembly.add(part, message.data) : message.data;
        const unheard = message.headers?.code === 503;
        if (payload) listener.deliver({ subject: message.subject, payload, replyTo: message.reply, unheard });
      } catch (err) {
        this.log.error({ err, subject: listener.subject }, "a message could not be handled");
      }
    };
    listener.subscription = this.#connection?.subscribe(listener.subject, { callback });
  }

  // The library's own reconnection would offer our password to whoever took the old port.
  async #connect(): Promise<void> {
    const dial = this.#dial;
    const connection = await connect({ ...dial?.(), reconnect: false, noAsyncTraces: true });
    if (dial !== this.#dial) return connection.close();
    this.#connection = connection;
    this.connections++;
    for (const listener of this.#listeners) this.#listen(listener);
    void connection
      .closed()
      .then(() => this.#trying)
      .then(() => this.#keepTrying());
  }

  #keepTrying(): Promise<void> {
    this.#trying ??= this.#retry().finally(() => {
      this.#trying = undefined;
    });
    return this.#trying;
  }

  async #retry(): Promise<void> {
    let said: string | undefined;
    for (
      let pause = RETRY_MS;
      this.#dial && !this.connected;
      pause = Math.min(1.5 * pause, this.slowestRetryMs)
    ) {
      try {
        await this.#connect();
        if (said) this.log.info(`connected to ${this.what}`);
      } catch (error) {
        const why = whyNotConnected(error);
        if (why !== said) this.log.warn(`waiting for ${this.what}: ${why}`);
        said = why;
        await sleep(pause);
      }
    }
  }
}

export function whyNotConnected(error: unknown): string {
  const words: Record<string, string> = {
    AUTHORIZATION_VIOLATION: "it does not accept these credentials",
    CONNECTION_REFUSED: "nothing listens there",
    TIMEOUT: "it does not answer",
  };
  return (error instanceof NatsError && words[error.code]) || messageOf(error);
}

export function isRefusal(error: unknown): boolean {
  return error instanceof NatsError && error.isAuthError();
}
