import { createHash } from "node:crypto";
// biome-ignore lint/style/noRestrictedImports: only virtbus's own folders
import { type BigIntStats, existsSync, readdirSync, readFileSync, rmSync } from "node:fs";
import { basename, dirname, join } from "node:path";
import type { Logger } from "@virtbus/bus";
import { RecordStore } from "@virtbus/host";
import type { Overlay } from "@virtbus/protocol";
import * as v from "valibot";

/** The format that a volume was made in, or that a guest writes it in. */
const FormatRecord = v.object({
  path: v.string(),
  imageFormat: v.string(),
  inode: v.number(),
  /** Tells the file from a later one that got its inode. */
  birth: v.optional(v.string()),
  /** What it is called until it is whole. */
  unfinished: v.string(),
  /** It was made without a format and no guest has had it, so an upload says what it is. */
  undeclared: v.optional(v.boolean()),
  /** Present if its header is not trusted: the one backing file that it may name, or "" for none. */
  allowedBacking: v.optional(v.string()),
  /** The backing file that it was made with. */
  backing: v.optional(v.string()),
  /** If it is encrypted, what opens it. */
  luks: v.optional(v.object({ uuid: v.optional(v.string()), usage: v.optional(v.string()) })),
});
export type FormatRecord = v.InferOutput<typeof FormatRecord>;

export type Identity = Pick<FormatRecord, "inode" | "birth">;

/** A device's node is new after each boot, so only its path counts. */
export function identityOf(stats: BigIntStats): Identity {
  if (stats.isBlockDevice()) return { inode: 0 };
  return { inode: Number(stats.ino), birth: stats.birthtimeNs > 0n ? String(stats.birthtimeNs) : undefined };
}

/** The path under which the file that is to replace a volume is recorded. No volume can have it. */
export const replacementOf = (path: string): string => `${path}/replacement`;

const keyOf = (path: string): string => createHash("sha256").update(path).digest("hex").slice(0, 32);
const fileOf = ({ inode, birth }: Identity): string => `${inode} ${birth}`;

/** An earlier release wrote the volume's format in the place of the record's own, and so set its records aside as damaged. */
const EarlyRecord = v.pipe(
  v.string(),
  v.parseJson(),
  v.object({ ...v.omit(FormatRecord, ["imageFormat"]).entries, format: v.string() }),
);

async function upgradeEarlyRecords(store: RecordStore<FormatRecord>): Promise<void> {
  // Of several for one path, the last that was written counts.
  const files = readdirSync(store.directory).sort().reverse();
  for (const file of files.filter((name) => /\.json(\.damaged-\d+)?$/.test(name))) {
    const early = v.safeParse(EarlyRecord, readFileSync(join(store.directory, file), "utf8"));
    if (!early.success) continue;
    const { format, ...record } = early.output;
    const key = keyOf(record.path);
    const isAside = !file.endsWith(".json");
    if (!isAside || !existsSync(join(store.directory, `${key}.json`)))
      await store.write(key, { ...record, imageFormat: format });
    if (isAside) rmSync(join(store.directory, file));
  }
}

/** A guest can make its raw disk look like any image, so what is recorded here counts for more than a header. */
export class FormatRecords {
  readonly #byPath = new Map<string, FormatRecord>();
  /** A file stays what it is under another name. */
  readonly #byFile = new Map<string, FormatRecord>();
  readonly #earlierDrafts: Set<string>;

  static async open(directory: string, log: Logger): Promise<FormatRecords> {
    const store = new RecordStore(directory, FormatRecord);
    await upgradeEarlyRecords(store);
    return new FormatRecords(store, log);
  }

  private constructor(
    private readonly store: RecordStore<FormatRecord>,
    log: Logger,
  ) {
    for (const record of this.store.load(log).values()) this.#remember(record);
    this.#earlierDrafts = new Set([...this.#byPath.values()].map(({ unfinished }) => basename(unfinished)));
  }

  /** Whether an earlier run of the service began a volume under this name. Other hosts may share the pool. */
  isAbandoned(name: string): boolean {
    return this.#earlierDrafts.has(name);
  }

  find(path: string, identity: Identity): FormatRecord | undefined {
    const fits = (record: FormatRecord | undefined): boolean =>
      record?.inode === identity.inode && (record.birth ?? identity.birth) === identity.birth;
    const byName = [this.#byPath.get(path), this.#byPath.get(replacementOf(path))].find(fits);
    return byName ?? this.#byFile.get(fileOf(identity));
  }

  overlaysMadeIn(folder: string): Overlay[] {
    return [...this.#byPath.values()].flatMap(({ path, backing }) =>
      backing && dirname(path) === folder ? { path, backing } : [],
    );
  }

  async write(record: FormatRecord): Promise<void> {
    await this.store.write(keyOf(record.path), record);
    this.#remember(record);
  }

  async forget(path: string): Promise<void> {
    const record = this.#byPath.get(path);
    if (!record) return;
    this.#byPath.delete(path);
    if (this.#byFile.get(fileOf(record)) === record) this.#byFile.delete(fileOf(record));
    await this.store.remove(keyOf(path));
  }

  #remember(record: FormatRecord): void {
    this.#byPath.set(record.path, record);
    if (record.birth) this.#byFile.set(fileOf(record), record);
  }
}
