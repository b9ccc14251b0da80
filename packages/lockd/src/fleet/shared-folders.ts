import { join, relative, resolve } from "node:path";
import type { ServiceContext } from "@virtbus/bus";
import { ifMissing, isUnresponsive, isWithin, RecordStore, userFiles, withDeadline } from "@virtbus/host";
import { virtError } from "@virtbus/protocol";
import * as v from "valibot";

/** How long a folder gets to say where it leads, before its last answer is used. */
const PATIENCE_MS = 200;
/** How long a start of lockd waits to learn that a folder is missing. */
const START_PATIENCE_MS = 1000;

const Targets = v.object({ targets: v.record(v.string(), v.string()) });

/**
 * The folders of this host's own that other hosts mount at the same paths. Each may be a link to where the
 * files are. Every lease on a local file asks about all of them, so one that hangs is never waited for.
 */
export class SharedFolders {
  readonly #store: RecordStore<v.InferOutput<typeof Targets>>;
  /** Where each folder led when it last answered, also to an earlier lockd. */
  readonly #targets: Map<string, string>;
  readonly #asking = new Map<string, Promise<void>>();

  constructor(
    private readonly folders: string[],
    private readonly context: ServiceContext,
  ) {
    this.#store = new RecordStore(join(context.layout.run, "shared-folders"), Targets);
    this.#targets = new Map(Object.entries(this.#store.load(context.log).get("targets")?.targets ?? {}));
  }

  /** A slip of the pen would leave disks unguarded. */
  async requirePresent(): Promise<void> {
    const each = this.folders.map((folder) => {
      const silent = (): void => this.context.log.warn(`--shared-folder: '${folder}' does not answer`);
      return withDeadline(this.#requireFolder(folder), START_PATIENCE_MS, silent);
    });
    await Promise.all(each);
  }

  /** The paths by which other hosts know a file. None if it is in no shared folder. */
  async pathsOf(realPath: string): Promise<string[]> {
    await Promise.all(this.folders.map((folder) => this.#refresh(folder)));
    const paths = this.folders.flatMap((folder) => {
      const target = this.#targets.get(folder) ?? resolve(folder);
      return isWithin(realPath, target) ? [resolve(folder, relative(target, realPath)), realPath] : [];
    });
    return [...new Set(paths)];
  }

  async #requireFolder(folder: string): Promise<void> {
    const stats = await userFiles.stat(folder).catch(ifMissing);
    if (!stats?.isDirectory())
      throw virtError("INVALID_ARG", `--shared-folder: there is no folder '${folder}'`);
    await this.#learn(folder);
  }

  /** Requests that come while a question is out share its time limit. */
  #refresh(folder: string): Promise<void> {
    const asking = this.#asking.get(folder);
    if (asking) return asking;
    const learnt = this.#learn(folder).finally(() => this.#asking.delete(folder));
    const bounded = withDeadline(learnt, PATIENCE_MS, () => {});
    this.#asking.set(folder, bounded);
    return bounded;
  }

  async #learn(folder: string): Promise<void> {
    const target = await userFiles
      .realpath(folder)
      .catch((error: unknown) => (isUnresponsive(error) ? undefined : ifMissing(error)));
    if (target === undefined || target === this.#targets.get(folder)) return;
    this.#targets.set(folder, target);
    await this.#store.write("targets", { targets: Object.fromEntries(this.#targets) });
  }
}
