import type { Logger } from "@virtbus/bus";
import { RecordStore } from "@virtbus/host";
import * as v from "valibot";

/** A snapshot or checkpoint. One that is `spoiled` can no longer be reverted to, for that reason. */
const Entry = v.object({ xml: v.string(), spoiled: v.optional(v.string()) });
export type Entry = Readonly<v.InferOutput<typeof Entry>>;

/** A snapshot that is being made. Once it is `switching`, its overlays may be in use. */
const Creation = v.object({
  xml: v.string(),
  keepsMetadata: v.boolean(),
  switching: v.boolean(),
  /** The files that go if it fails. */
  created: v.array(v.string()),
  /** What the guest is owed either way. */
  resume: v.boolean(),
  thaw: v.boolean(),
});
export type Creation = v.InferOutput<typeof Creation>;

/** A revert that has all its files. It takes place if the guest has been stopped for it. */
const Revert = v.object({
  name: v.string(),
  /** Images that are about to be written to, and the copies that stand in for them in other snapshots. */
  copies: v.array(v.object({ of: v.string(), path: v.string() })),
  /** What the domain is defined as afterwards, unless it is transient. */
  config: v.optional(v.string()),
});
export type Revert = v.InferOutput<typeof Revert>;

const Book = v.object({
  snapshots: v.array(Entry),
  current: v.optional(v.string()),
  checkpoints: v.array(Entry),
  /** The files that snapshots brought about, which alone we may delete, each with the image that it may be merged into. */
  overlays: v.array(v.object({ path: v.string(), base: v.optional(v.string()) })),
  /** Files that a commit has emptied. Their headers still name a base, which they no longer need. */
  retired: v.array(v.string()),
  creation: v.optional(Creation),
  revert: v.optional(Revert),
});
export type Book = Readonly<v.InferOutput<typeof Book>>;

const BLANK: Book = { snapshots: [], checkpoints: [], overlays: [], retired: [] };

/** For each domain, its snapshots and checkpoints in one record, so that a change to several is all or nothing. */
export class Books {
  readonly #store: RecordStore<Book>;
  readonly #books: Map<string, Book>;

  constructor(directory: string, log: Logger) {
    this.#store = new RecordStore(directory, Book);
    this.#books = this.#store.load(log);
  }

  of({ uuid }: { uuid: string }): Book {
    return this.#books.get(uuid) ?? BLANK;
  }

  async update(domain: { uuid: string }, change: Partial<Book>): Promise<void> {
    const book = { ...this.of(domain), ...change };
    if (Object.values(book).every((part) => part === undefined || (Array.isArray(part) && part.length === 0)))
      return this.forget(domain.uuid);
    await this.#store.write(domain.uuid, book);
    this.#books.set(domain.uuid, book);
  }

  async forget(uuid: string): Promise<void> {
    if (!this.#books.has(uuid)) return;
    await this.#store.remove(uuid);
    this.#books.delete(uuid);
  }
}
