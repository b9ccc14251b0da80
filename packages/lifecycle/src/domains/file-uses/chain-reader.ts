import type { BigIntStats } from "node:fs";
import { isAbsolute, join } from "node:path";
import { currentMounts, hasCode, inspectImage, sniffFormat, userFiles, withDeadline } from "@virtbus/host";
import type { PoolFolder } from "@virtbus/protocol";
import * as v from "valibot";
import type { NamedChain, NamedFile } from "./named-files.js";

/** After this, a file that was read before counts as it was then. */
const PATIENCE_MS = 2000;
const MAX_LINKS = 40;
const LAYERED: readonly string[] = ["qcow2", "qcow", "qed", "vmdk"];

/** What was found out about a file. */
export const KnownFile = v.object({
  /** As the definition or the image above has it. */
  name: v.string(),
  format: v.optional(v.string()),
  /** Its real path. */
  path: v.string(),
  links: v.array(v.string()),
  /** Where its file system is mounted. */
  mount: v.optional(v.string()),
  backing: v.optional(v.object({ name: v.string(), format: v.optional(v.string()) })),
  dataFile: v.optional(v.string()),
});
export type KnownFile = v.InferOutput<typeof KnownFile>;

export interface FoundFile {
  file: KnownFile;
  /** Missing if the file cannot be seen now. */
  identity?: string;
  /** Its name alone does not say all this, so it is worth keeping for a time when it cannot be read. */
  memorable: boolean;
}

/** The same for all names of one file or device. */
export function fileIdentity(stats: BigIntStats): string {
  return stats.isBlockDevice() ? `device ${stats.rdev}` : `${stats.dev}:${stats.ino}`;
}

/** The symbolic links that a path goes through, each by the real path of its folder. */
async function linksOnTheWay(path: string): Promise<string[]> {
  const links: string[] = [];
  const names = path.split("/");
  for (let folder = "/"; names.length > 0 && links.length < MAX_LINKS; ) {
    const entry = join(folder, names.shift() ?? "");
    if (!(await userFiles.lstat(entry)).isSymbolicLink()) {
      folder = entry;
      continue;
    }
    const target = await userFiles.readlink(entry);
    links.push(entry);
    names.unshift(...target.split("/"));
    if (isAbsolute(target)) folder = "/";
  }
  return links;
}

async function filesNamedBy(
  path: string,
  given: string | undefined,
): Promise<Pick<KnownFile, "backing" | "dataFile">> {
  const format = given ?? (await sniffFormat(path));
  const { backing, dataFile } =
    (LAYERED.includes(format) ? await inspectImage(path, format) : undefined) ?? {};
  return { backing: backing && { name: backing.path, format: backing.format }, dataFile };
}

/** Whether a file is missing only because its file system is not mounted, or its device is not active. */
function isDetached({ path, mount }: KnownFile): boolean {
  return mount === "/dev" || mount !== currentMounts().mountOf(path).target;
}

const mayHaveBacking = ({ format }: NamedFile): boolean => format === undefined || LAYERED.includes(format);

const isSameFile = (one: Pick<KnownFile, "name" | "format">, other: NamedFile): boolean =>
  one.name === other.name && one.format === other.format;

/** Follows backing chains at one moment. A file that many guests share is read once. */
export class ChainReader {
  readonly #reads = new Map<string, Promise<FoundFile>>();
  readonly #probes = new Map<string, Promise<boolean>>();
  #pools: Promise<PoolFolder[]> | undefined;

  constructor(private readonly listPools: () => Promise<PoolFolder[]>) {}

  /**
   * All files of a chain, from the top down, and then their data files. `known` is what earlier reads found.
   * It does not fail.
   */
  async follow({ chain, complete }: NamedChain, known: KnownFile[]): Promise<FoundFile[]> {
    // Asked side by side, the layers on a mount that hangs cost one wait between them.
    for (const { path } of known) void this.#answersSoon(path);
    const find = (named: NamedFile): Promise<FoundFile> =>
      this.#find(
        named,
        known.find((file) => isSameFile(file, named)),
      );
    const found = await Promise.all(chain.map(find));
    for (let below = found.at(-1)?.file.backing; below && !complete; ) {
      const next = await find({ name: below.name, format: below.format });
      if (found.some(({ file }) => file.path === next.file.path)) break;
      found.push(next);
      below = next.file.backing;
    }
    const dataFiles = found.flatMap(({ file }) => file.dataFile ?? []);
    return [...found, ...(await Promise.all(dataFiles.map((name) => find({ name, format: "raw" }))))];
  }

  async #find(named: NamedFile, known: KnownFile | undefined): Promise<FoundFile> {
    const { name, format } = named;
    const path = named.volume ? ((await this.#pathOf(named.volume)) ?? known?.path) : name;
    const unseen = { file: { name, format, path: path ?? name, links: [] }, memorable: false };
    const asBefore = known ? { file: known, memorable: true } : unseen;
    if (!path || !isAbsolute(path)) return unseen;
    // An image that was never read gets all the time that its mount's guard gives.
    if ((known || !mayHaveBacking(named)) && !(await this.#answersSoon(path))) return asBefore;
    const key = JSON.stringify([format, name, path, known]);
    const read = this.#reads.get(key) ?? this.#read(named, path, known);
    this.#reads.set(key, read);
    return read.catch((error: unknown) => {
      const isDeleted = hasCode(error, "ENOENT", "ENOTDIR") && known && !isDetached(known);
      return isDeleted ? unseen : asBefore;
    });
  }

  async #read(named: NamedFile, given: string, known: KnownFile | undefined): Promise<FoundFile> {
    const { name, format } = named;
    const identity = fileIdentity(await userFiles.stat(given, { bigint: true }));
    const path = await userFiles.realpath(given);
    const links = path === given ? [] : await linksOnTheWay(given);
    const mounts = currentMounts();
    const mount = mounts.mountOf(path);
    // A header that cannot be read now counts as it was.
    const { backing, dataFile } = (await filesNamedBy(given, format).catch(() => known)) ?? {};
    const file = { name, format, path, links, mount: mount.target, backing, dataFile };
    const leadsOn = path !== name || (backing ?? dataFile) !== undefined;
    // That an image has no backing file saves the wait for it when its server is away.
    return { file, identity, memorable: leadsOn || (mayHaveBacking(named) && mounts.isRemote(mount)) };
  }

  #answersSoon(path: string): Promise<boolean> {
    const probe = (): Promise<boolean> =>
      userFiles.requireResponsive(path).then(
        () => true,
        () => false,
      );
    const answer = this.#probes.get(path) ?? withDeadline(probe(), PATIENCE_MS, () => false);
    this.#probes.set(path, answer);
    return answer;
  }

  async #pathOf({ pool, name }: { pool: string; name: string }): Promise<string | undefined> {
    this.#pools ??= this.listPools();
    const folder = (await this.#pools).find(({ name }) => name === pool)?.path;
    return folder && join(folder, name);
  }
}
