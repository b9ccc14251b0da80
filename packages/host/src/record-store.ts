import { mkdirSync, readdirSync, readFileSync, renameSync, rmSync } from "node:fs";
import { join } from "node:path";
import { messageOf, virtError } from "@virtbus/protocol";
import * as v from "valibot";
import { PARTIAL, removeRecordDurably, writeDurably } from "./durable-file.js";
import { hasCode, systemError } from "./libc.js";
import { Turns } from "./turns.js";

/** The version of everything that virtbus stores. docs/storage-format.md describes it. */
export const FORMAT = 1;

const Versioned = v.object({ format: v.number() });

export type Schema<T> = v.GenericSchema<unknown, T>;

export interface DamageLog {
  error(message: string): void;
}

/** A folder of JSON records, one file for each key. A write is on disk when its promise resolves. */
export class RecordStore<T extends object> {
  readonly #turns = new Turns();

  constructor(
    readonly directory: string,
    private readonly schema: Schema<T>,
  ) {
    mkdirSync(directory, { recursive: true, mode: 0o700 });
  }

  /** Reads every record. A damaged one is set aside and reported, and the rest still load. */
  load(log: DamageLog): Map<string, T> {
    const records = new Map<string, T>();
    for (const file of readdirSync(this.directory).sort()) {
      const path = join(this.directory, file);
      if (file.endsWith(PARTIAL)) rmSync(path);
      if (!file.endsWith(".json")) continue;
      try {
        records.set(file.slice(0, -".json".length), parseRecord(path, this.schema));
      } catch (error) {
        if (!(error instanceof SyntaxError || v.isValiError(error))) throw error;
        const aside = `${path}.damaged-${Date.now()}`;
        renameSync(path, aside);
        log.error(`${path} is damaged (${messageOf(error)}), and was set aside as ${aside}`);
      }
    }
    return records;
  }

  write(key: string, record: T): Promise<void> {
    const content = formatRecord(record);
    return this.#turns.run(key, () => writeDurably(this.#path(key), content));
  }

  remove(key: string): Promise<void> {
    return this.#turns.run(key, () => removeRecordDurably(this.#path(key)));
  }

  #path(key: string): string {
    return join(this.directory, `${key}.json`);
  }
}

export function formatRecord(record: object): string {
  return `${JSON.stringify({ format: FORMAT, ...record }, undefined, 2)}\n`;
}

export function parseRecord<T>(path: string, schema: Schema<T>): T {
  const content: unknown = JSON.parse(readFileSync(path, "utf8"));
  const { format } = v.parse(Versioned, content);
  if (format > FORMAT) {
    throw virtError(
      "OPERATION_FAILED",
      `${path} has format ${format}, from a later virtbus. Upgrade to open it`,
    );
  }
  return v.parse(schema, content);
}

/** A record that is a file of its own, or undefined if there is none. */
export function recordIfPresent<T>(path: string, schema: Schema<T>): T | undefined {
  try {
    return parseRecord(path, schema);
  } catch (error) {
    if (hasCode(error, "ENOENT")) return undefined;
    throw systemError(`Cannot read '${path}'`, error);
  }
}
