// biome-ignore lint/style/noRestrictedImports: only virtbus's own folders
import { existsSync, readdirSync } from "node:fs";
import { join } from "node:path";
import { setImmediate as nextTurn } from "node:timers/promises";
import { type DomainDefinition, domainXml } from "@virtbus/conf";
import { type Layout, RecordStore, withDeadline, writeDurably } from "@virtbus/host";
import { FileHolder, FileRole, type FileUse, messageOf, StoragePools, virtError } from "@virtbus/protocol";
import * as v from "valibot";
import { type Domain, parsed } from "../domain.js";
import type { Domains } from "../domains.js";
import type { StoredDefinition } from "../records.js";
import { ChainReader, KnownFile } from "./chain-reader.js";
import { type NamedChain, namedFiles, plainFile } from "./named-files.js";

/** How long a define waits for its chains to be read. */
const DEFINE_PATIENCE_MS = 1000;

const ChainsRecord = v.object({ files: v.array(KnownFile) });
type ChainsRecord = v.InferOutput<typeof ChainsRecord>;

/** What a revert to a snapshot would open. */
export interface SnapshotFiles {
  name: string;
  definition: DomainDefinition | undefined;
  memoryFile: string | undefined;
}

interface Holding extends Pick<FileUse, "holder" | "snapshot"> {
  chains: NamedChain[];
}

/** A domain's stored and live definition. Each change puts a new object in their place. */
type Definitions = [config: StoredDefinition | undefined, live: StoredDefinition | undefined];

const definitionsOf = ({ config, run }: Domain): Definitions => [config, run?.live];

const areCurrent = ([config, live]: Definitions, domain: Domain): boolean =>
  config === domain.config && live === domain.run?.live;

/** Whether a hypervisor has any domain on this host. It can be asked while its driver is away. */
export function hasStoredDomains({ state }: Layout, hypervisor: string): boolean {
  return ["definitions", "status"]
    .map((name) => join(state, hypervisor, name))
    .some((folder) => existsSync(folder) && readdirSync(folder).some((file) => file.endsWith(".json")));
}

/**
 * The files that a hypervisor's domains need. They are read anew for each question. What was
 * last read is kept on disk, so that an overlay on storage that hangs still protects its base.
 */
export class FileUses {
  /** Set by a hypervisor that has snapshots. */
  snapshotsOf: (domain: Domain) => SnapshotFiles[] = () => [];
  readonly #store: RecordStore<ChainsRecord> | undefined;
  readonly #known: Map<string, ChainsRecord>;
  readonly #named = new WeakMap<StoredDefinition, NamedChain[]>();
  /** For each domain, the definitions whose chains were last read in the background, and that read. */
  readonly #followed = new WeakMap<Domain, { definitions: Definitions; read: Promise<void> }>();
  #closed = false;

  constructor(private readonly domains: Domains) {
    const isSimulated = domains.hypervisor.surroundings !== undefined;
    this.#store = isSimulated ? undefined : new RecordStore(join(domains.directory, "chains"), ChainsRecord);
    this.#known = this.#store?.load(domains.log) ?? new Map();
  }

  async list(domains: Domain[] = this.domains.registry.all()): Promise<FileUse[]> {
    if (!this.#store) return [];
    const reader = this.#newReader();
    const lists: Promise<FileUse[]>[] = [];
    for (const domain of domains) {
      if (this.#closed) throw virtError("OPERATION_ABORTED", "virtbus is stopping");
      const uses = this.#usesOf(domain, reader);
      // Its failure is reported below.
      uses.catch(() => {});
      lists.push(uses);
      // Each may have XML to parse, which must not keep other calls waiting.
      await nextTurn();
    }
    return (await Promise.all(lists)).flat();
  }

  /** Reads a domain's chains in the background, if its definitions have changed. */
  follow(domain: Domain): void {
    if (!this.#store) return;
    if (!domain.exists) this.#remember(domain, []);
    const last = this.#followed.get(domain);
    if (!domain.exists || (last && areCurrent(last.definitions, domain))) return;
    const read = this.#usesOf(domain, this.#newReader()).then(
      () => {},
      (error: unknown) =>
        this.domains.log.warn(`the files of '${domain.name}' were not read: ${messageOf(error)}`),
    );
    this.#followed.set(domain, { definitions: definitionsOf(domain), read });
  }

  /** Waits for the read that `follow` began, unless its storage is slow. */
  async followed(domain: Domain): Promise<void> {
    const read = this.#followed.get(domain)?.read;
    if (read) await withDeadline(read, DEFINE_PATIENCE_MS, () => {});
  }

  /** Reads the chains of the domains that a release without these records stored. That is done once. */
  recover(): void {
    const marker = this.#store && join(this.#store.directory, "complete");
    if (!marker || existsSync(marker)) return;
    this.list()
      .then(() => (this.#closed ? undefined : writeDurably(marker, "")))
      .catch((error: unknown) =>
        this.domains.log.warn(`the domains' files were not read: ${messageOf(error)}`),
      );
  }

  close(): void {
    this.#closed = true;
  }

  #newReader(): ChainReader {
    const storage = this.domains.bus.peer("storage-driver");
    // While storage-driver is away, volumes are where they were last found.
    return new ChainReader(() =>
      storage.call(StoragePools.storagePoolListFolders, {}).then(
        ({ folders }) => folders,
        () => [],
      ),
    );
  }

  async #usesOf(domain: Domain, reader: ChainReader): Promise<FileUse[]> {
    const known = this.#known.get(domain.uuid)?.files ?? [];
    const about = {
      dom: domain.ref,
      hypervisor: this.domains.hypervisor.name,
      running: domain.run !== undefined && !domain.run.cleanup,
    };
    const memorable = new Map<string, KnownFile>();
    const uses: FileUse[] = [];
    const definitions = definitionsOf(domain);
    const holdings = await this.#holdingsOf(domain);
    const chains = holdings.flatMap(({ chains, ...holding }) =>
      chains.map(async (named) => ({ holding, named, found: await reader.follow(named, known) })),
    );
    for (const { holding, named, found } of await Promise.all(chains)) {
      const topRole = named.readOnly ? FileRole.READ_ONLY : FileRole.WRITABLE;
      for (const [depth, one] of found.entries()) {
        const { name, format, path, links } = one.file;
        const role = depth === 0 ? topRole : FileRole.BACKING;
        uses.push({ ...about, ...holding, role, path, links, identity: one.identity });
        if (one.memorable) memorable.set(`${format} ${name}`, one.file);
      }
    }
    if (areCurrent(definitions, domain)) this.#remember(domain, [...memorable.values()]);
    return uses;
  }

  async #holdingsOf(domain: Domain): Promise<Holding[]> {
    const { config, run } = domain;
    const holdings: Holding[] = [];
    if (config) holdings.push({ holder: FileHolder.DEFINITION, chains: this.#namedIn(config) });
    if (run) holdings.push({ holder: FileHolder.RUN, chains: namedFiles(run.guest.definition) });
    for (const { name, definition, memoryFile } of this.snapshotsOf(domain)) {
      const chains = [...(definition ? namedFiles(definition) : []), ...plainFile(memoryFile, true)];
      holdings.push({ holder: FileHolder.SNAPSHOT, snapshot: name, chains });
    }
    if (domain.managedSave)
      holdings.push({ holder: FileHolder.MANAGED_SAVE, chains: await this.#namedInSave(domain) });
    return holdings;
  }

  #namedIn(stored: StoredDefinition): NamedChain[] {
    const chains = this.#named.get(stored) ?? namedFiles(parsed(stored));
    this.#named.set(stored, chains);
    return chains;
  }

  /** A save that cannot be read cannot be restored either, and so needs nothing. */
  async #namedInSave({ name, uuid }: Domain): Promise<NamedChain[]> {
    try {
      await using image = await this.domains.managedSaves.open(uuid, "read");
      return namedFiles(domainXml.parseStored(image.saved.xml));
    } catch (error) {
      this.domains.log.debug(`the managed save of '${name}' was not read: ${messageOf(error)}`);
      return [];
    }
  }

  #remember({ name, uuid }: Domain, files: KnownFile[]): void {
    const before = this.#known.get(uuid)?.files ?? [];
    if (!this.#store || this.#closed || JSON.stringify(before) === JSON.stringify(files)) return;
    if (files.length > 0) this.#known.set(uuid, { files });
    else this.#known.delete(uuid);
    const stored = files.length > 0 ? this.#store.write(uuid, { files }) : this.#store.remove(uuid);
    this.domains.inBackground(`recording the backing chains of '${name}'`, stored);
  }
}
