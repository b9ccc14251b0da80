import { createHash } from "node:crypto";
import { join } from "node:path";
import { type Layout, RecordStore } from "@virtbus/host";
import * as v from "valibot";

const Imported = v.object({ source: v.string(), result: v.string(), parts: v.array(v.string()) });

const digest = (text: string): string => createHash("sha256").update(text).digest("hex");

/**
 * What each finished import read, and what virtbus made of it. A define fills in defaults and
 * addresses, so the two texts alone cannot tell whether either side has changed since.
 */
export class Ledger {
  readonly #store: RecordStore<v.InferOutput<typeof Imported>>;
  readonly #records: Map<string, v.InferOutput<typeof Imported>>;

  constructor({ state }: Layout) {
    this.#store = new RecordStore(join(state, "imports"), Imported);
    this.#records = this.#store.load(console);
  }

  has(uuid: string): boolean {
    return this.#records.has(uuid);
  }

  matches(uuid: string, source: string, result: string): boolean {
    const record = this.#records.get(uuid);
    return record?.source === digest(source) && record.result === digest(result);
  }

  /** What has come along with it, such as snapshots. */
  partsOf(uuid: string): Set<string> {
    return new Set(this.#records.get(uuid)?.parts);
  }

  note(uuid: string, source: string, result: string, parts: Set<string>): Promise<void> {
    return this.#store.write(uuid, { source: digest(source), result: digest(result), parts: [...parts] });
  }
}
