import { isDeepStrictEqual } from "node:util";
import type { Logger } from "@virtbus/bus";
import { RecordStore } from "@virtbus/host";
import { messageOf } from "@virtbus/protocol";
import * as v from "valibot";
import type { DomainReplica } from "../replica.js";

const Remembered = v.object({
  dom: v.object({ name: v.string(), uuid: v.string(), id: v.number() }),
  persistent: v.boolean(),
});
export type Remembered = v.InferOutput<typeof Remembered>;

const Memory = v.object({ domains: v.array(Remembered) });
type Memory = v.InferOutput<typeof Memory>;

interface Files {
  store: RecordStore<Memory>;
  records: Map<string, Memory>;
}

/** Which domains the other hosts had, so that one which is silent when the gateway starts still has them listed. */
export class DomainMemory {
  #files: Files | undefined;
  readonly #versions = new Map<string, number>();

  constructor(
    private readonly directory: string,
    private readonly log: Logger,
  ) {}

  recall(key: string): Remembered[] {
    return this.#open().records.get(key)?.domains ?? [];
  }

  note(key: string, replica: DomainReplica): void {
    if (replica.version === (this.#versions.get(key) ?? 0)) return;
    this.#versions.set(key, replica.version);
    const domains = replica
      .all()
      .map(({ dom: { name, uuid, id }, persistent }) => ({ dom: { name, uuid, id }, persistent }));
    if (isDeepStrictEqual(domains, this.recall(key))) return;
    const { store, records } = this.#open();
    records.set(key, { domains });
    store.write(key, { domains }).catch((error: unknown) => this.log.warn(messageOf(error)));
  }

  /** A host that stands alone never gets here. */
  #open(): Files {
    if (this.#files) return this.#files;
    const store = new RecordStore(this.directory, Memory);
    this.#files = { store, records: store.load(this.log) };
    return this.#files;
  }
}
