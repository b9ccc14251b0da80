import { messageOf, virtError } from "@virtbus/protocol";
import { DiscardPolicy, type JetStreamManager, type NatsConnection, NatsError, StorageType } from "nats";
import { STORE } from "./subjects.js";
import type { Transport } from "./transport.js";

const OPTIONS = { timeout: 2000, checkAPI: false };
const MOST_REPLICAS = 3;

/** JetStream's error numbers. */
const [NO_MESSAGE, NO_STREAM, WRONG_SEQUENCE] = [10_037, 10_059, 10_071];

const is = (error: unknown, code: number): boolean =>
  error instanceof NatsError && error.api_error?.err_code === code;

export interface Stored {
  /** Undefined if the key has none. */
  value: string | undefined;
  revision: number;
}

/**
 * The fleet's key-value bucket in JetStream. Every write is a compare-and-set, and every read goes to the
 * stream's leader: a direct get may be answered by a replica that is behind. JetStream acknowledges before
 * it syncs, so only what can be asserted again belongs here.
 */
export class FleetStore {
  constructor(private readonly transport: Transport) {}

  /** Changes whenever writes may have been lost: with each connection, and each creation of the stream. */
  async epoch(): Promise<string> {
    const { connections } = this.transport;
    return `${connections} ${(await this.#use(({ streams }) => streams.info(STORE.stream))).created}`;
  }

  get(key: string): Promise<Stored> {
    return this.#use(async ({ streams }) => {
      try {
        const message = await streams.getMessage(STORE.stream, { last_by_subj: STORE.prefix + key });
        return { value: message.string() || undefined, revision: message.seq };
      } catch (error) {
        if (is(error, NO_MESSAGE)) return { value: undefined, revision: 0 };
        throw error;
      }
    });
  }

  /** False if the key has changed since that revision. Without a value it is removed. */
  swap(key: string, revision: number, value: string | undefined): Promise<boolean> {
    const subject = STORE.prefix + key;
    return this.#use(async (manager) => {
      try {
        const expect = { lastSubjectSequence: revision };
        const { seq } = await manager.jetstream().publish(subject, value ?? "", { expect });
        // What is left is only an empty message.
        if (!value)
          await manager.streams.purge(STORE.stream, { filter: subject, seq: seq + 1 }).catch(() => {});
        return true;
      } catch (error) {
        if (is(error, WRONG_SEQUENCE)) return false;
        throw error;
      }
    });
  }

  /** Reads, changes and swaps until nobody has come between. Returns the value that stands. */
  async update(
    key: string,
    change: (value: string | undefined) => string | undefined,
  ): Promise<string | undefined> {
    while (true) {
      const { value, revision } = await this.get(key);
      const changed = change(value);
      if (changed === value || (await this.swap(key, revision, changed))) return changed;
    }
  }

  /** Those of the form KIND.NAME. */
  async keys(kind: string): Promise<string[]> {
    const filter = { subjects_filter: `${STORE.prefix}${kind}.*` };
    const { state } = await this.#use(({ streams }) => streams.info(STORE.stream, filter));
    return Object.keys(state.subjects ?? {}).map((subject) => subject.slice(STORE.prefix.length));
  }

  async #use<T>(work: (manager: JetStreamManager) => Promise<T>): Promise<T> {
    const { connection } = this.transport;
    if (!connection) throw virtError("OPERATION_FAILED", "the fleet's bus is out of reach");
    try {
      const manager = await connection.jetstreamManager(OPTIONS);
      return await work(manager).catch(async (error: unknown) => {
        if (!is(error, NO_STREAM)) throw error;
        await createStream(connection, manager);
        return work(manager);
      });
    } catch (error) {
      throw virtError("OPERATION_FAILED", `the fleet's lease store does not answer: ${messageOf(error)}`);
    }
  }
}

/** Two hosts may do this at once: JetStream takes the same settings twice. */
async function createStream({ info }: NatsConnection, { streams }: JetStreamManager): Promise<void> {
  await streams.add({
    ...{ name: STORE.stream, subjects: [`${STORE.prefix}>`], storage: StorageType.File },
    ...{ max_msgs_per_subject: 1, discard: DiscardPolicy.New, allow_direct: false },
    num_replicas: info?.cluster ? MOST_REPLICAS : 1,
  });
}
