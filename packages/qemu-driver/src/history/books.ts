import type { Logger } from "@virtbus/bus";
import { RecordStore, Turns } from "@virtbus/host";
import type { Debts } from "@virtbus/lifecycle";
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
  /** Its call has failed, so it must never become a snapshot. */
  failed: v.optional(v.boolean()),
});
export type Creation = v.InferOutput<typeof Creation>;

/** An image that a revert overwrites, and the copy that stands in for it in other snapshots. */
const Copy = v.object({ of: v.string(), path: v.string() });

/** A revert that has all its files. It can be undone for as long as this record exists. */
const Revert = v.object({
  name: v.string(),
  /** It is "applied" once all disks are rolled back, and "undoing" once it has failed. */
  phase: v.picklist(["begun", "applied", "undoing"]),
  /** The definition with the disks that the revert leads to. */
  xml: v.string(),
  /** The state in which the guest is started, unless it is to stay off. */
  start: v.optional(v.picklist(["running", "paused"])),
  /** What the domain is defined as afterwards, unless it is transient. */
  config: v.optional(v.string()),
  copies: v.array(Copy),
  /** The name of the internal snapshot that keeps each overwritten image's data meanwhile. */
  undoTag: v.string(),
  /** The overlays that were made for the revert, and the top images that it leaves behind. */
  fresh: v.array(v.string()),
  dropped: v.array(v.string()),
  /** By key, the `fileStamp` of each image that is fresh, dropped or overwritten. */
  stamps: v.record(v.string(), v.string()),
  /** The domain as the revert found it. */
  before: v.object({
    xml: v.string(),
    config: v.optional(v.string()),
    run: v.optional(v.object({ token: v.string(), paused: v.boolean() })),
    /** Its UEFI variables and TPM, which a start overwrites. */
    machineState: v.optional(v.record(v.string(), v.string())),
  }),
});
export type Revert = v.InferOutput<typeof Revert>;

/** A revert as the first release noted it, which does not say whether its call failed. */
const LegacyRevert = v.object({ name: v.string(), copies: v.array(Copy), config: v.optional(v.string()) });

/** Something that no record needs any more, and that is still to be removed. An `image` is XML. */
const Leftover = v.variant("kind", [
  v.object({ kind: v.literal("snapshot"), image: v.string(), name: v.string() }),
  v.object({ kind: v.literal("bitmap"), image: v.string(), dev: v.string(), name: v.string() }),
  /** A file that was modified after `since` is somebody else's. */
  v.object({ kind: v.literal("file"), path: v.string(), since: v.number() }),
]);
export type Leftover = v.InferOutput<typeof Leftover>;

const Overlay = v.object({
  path: v.string(),
  /** The image that it may be merged into. */
  base: v.optional(v.string()),
  /** A revert or the delete of its snapshot has given its data up, so it is removed once nothing needs it. */
  spent: v.optional(v.literal(true)),
});

const Book = v.object({
  snapshots: v.array(Entry),
  current: v.optional(v.string()),
  checkpoints: v.array(Entry),
  /** The files that snapshots brought about, which alone we may delete. */
  overlays: v.array(Overlay),
  /** Files that a commit has emptied. Their headers still name a base, which they no longer need. */
  retired: v.array(v.string()),
  creation: v.optional(Creation),
  /** The token of a run that is to end, since its snapshot with --halt is made. */
  halting: v.optional(v.string()),
  reverting: v.optional(Revert),
  revert: v.optional(LegacyRevert),
  /** A chain, as XML, whose top qemu-img has committed, while records still name that top. */
  merged: v.optional(v.object({ chain: v.string(), dev: v.string(), stamp: v.optional(v.string()) })),
  /** A delete or revert has yet to merge or remove its overlays. */
  untidy: v.optional(v.literal(true)),
  leftovers: v.optional(v.array(Leftover)),
});
export type Book = Readonly<v.InferOutput<typeof Book>>;

const BLANK: Book = { snapshots: [], checkpoints: [], overlays: [], retired: [] };

function isBlank(book: Book): boolean {
  return Object.values(book).every(
    (part) => part === undefined || (Array.isArray(part) && part.length === 0),
  );
}

/** For each domain, its snapshots and checkpoints in one record, so that a change to several is all or nothing. */
export class Books {
  readonly #store: RecordStore<Book>;
  readonly #books: Map<string, Book>;
  readonly #turns = new Turns();

  constructor(
    directory: string,
    log: Logger,
    private readonly debts: Debts,
  ) {
    this.#store = new RecordStore(directory, Book);
    this.#books = this.#store.load(log);
  }

  of({ uuid }: { uuid: string }): Book {
    return this.#books.get(uuid) ?? BLANK;
  }

  /** By UUID. A transient domain's book may have outlived it. */
  all(): ReadonlyMap<string, Book> {
    return this.#books;
  }

  /** If it fails, nothing has changed. */
  update(domain: { uuid: string }, change: Partial<Book>): Promise<void> {
    return this.#turns.run(domain.uuid, async () => {
      const book = { ...this.of(domain), ...change };
      await this.#write(domain.uuid, book);
      this.#hold(domain.uuid, book);
    });
  }

  /** For what is so whether or not it can be stored now. It does not fail, and goes on trying. */
  insist(domain: { uuid: string }, change: Partial<Book>): Promise<void> {
    return this.#turns.run(domain.uuid, () => {
      this.#hold(domain.uuid, { ...this.of(domain), ...change });
      return this.#writeEventually(domain.uuid);
    });
  }

  forget(uuid: string): Promise<void> {
    return this.#turns.run(uuid, async () => {
      if (!this.#books.has(uuid)) return;
      await this.#store.remove(uuid);
      this.#books.delete(uuid);
    });
  }

  #hold(uuid: string, book: Book): void {
    if (isBlank(book)) this.#books.delete(uuid);
    else this.#books.set(uuid, book);
  }

  #write(uuid: string, book: Book): Promise<void> {
    return isBlank(book) ? this.#store.remove(uuid) : this.#store.write(uuid, book);
  }

  async #writeEventually(uuid: string): Promise<void> {
    const write = (): Promise<void> => this.#write(uuid, this.of({ uuid }));
    await write().catch((error: unknown) =>
      this.debts.owe(`snapshots ${uuid}`, `store the snapshots of domain ${uuid}`, error, () =>
        this.#turns.run(uuid, write),
      ),
    );
  }
}
