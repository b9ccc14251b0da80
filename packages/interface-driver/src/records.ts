import type { Logger } from "@virtbus/bus";
import { RecordStore, type Schema } from "@virtbus/host";
import * as v from "valibot";

export const Definition = v.object({ xml: v.string() });
export type Definition = v.InferOutput<typeof Definition>;

/** An interface that virtbus started: the definition that it had then, and the links that were made for it. */
export const Status = v.object({
  xml: v.string(),
  bootId: v.string(),
  made: v.array(v.object({ name: v.string(), index: v.number() })),
});
export type Status = v.InferOutput<typeof Status>;

/** A folder of records that is read once, and written through. */
export class Records<T extends object> {
  readonly #store: RecordStore<T>;
  readonly #records: Map<string, T>;

  constructor(folder: string, schema: Schema<T>, log: Logger) {
    this.#store = new RecordStore(folder, schema);
    this.#records = this.#store.load(log);
  }

  get all(): ReadonlyMap<string, T> {
    return this.#records;
  }

  /** Null removes it. */
  async set(key: string, record: T | null): Promise<void> {
    if (record) {
      await this.#store.write(key, record);
      this.#records.set(key, record);
    } else if (this.#records.has(key)) {
      await this.#store.remove(key);
      this.#records.delete(key);
    }
  }
}
