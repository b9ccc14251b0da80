import { type ErrorKind, type ObjectRef, type VirtError, virtError } from "@virtbus/protocol";
import { JobQueue } from "./job-queue.js";

/** An object with a name, a UUID and a queue of changes. */
export abstract class Entry {
  readonly jobs: JobQueue = new JobQueue();

  constructor(
    public name: string,
    readonly uuid: string,
  ) {}

  /** False before it is first defined or started, and again when it is neither. */
  abstract get exists(): boolean;
}

/** How errors speak of a kind of object. */
export interface Wording {
  /** "storage pool" */
  noun: string;
  /** "pool" */
  shortNoun: string;
  notFound: ErrorKind;
}

/** The objects of one kind. A name belongs to one UUID from the moment that it is asked for. */
export class Registry<T extends Entry> {
  readonly #byUuid = new Map<string, T>();
  readonly #byName = new Map<string, T>();

  constructor(
    private readonly wording: Wording,
    private readonly create: (name: string, uuid: string) => T,
    /** Is told of each entry that is swept. */
    private readonly watcher?: { gone(entry: T): void },
  ) {}

  all(): T[] {
    return [...this.#byUuid.values()].filter((entry) => entry.exists);
  }

  find(uuid: string): T | undefined {
    const entry = this.#byUuid.get(uuid);
    return entry?.exists ? entry : undefined;
  }

  get({ uuid, name }: { uuid: string; name?: string }): T {
    const entry = this.find(uuid);
    if (!entry) throw this.#notFound(`uuid '${uuid}'${name === undefined ? "" : ` (${name})`}`);
    return entry;
  }

  findNamed(name: string): T | undefined {
    const entry = this.#byName.get(name);
    return entry?.exists ? entry : undefined;
  }

  named(name: string): T {
    const entry = this.findNamed(name);
    if (!entry) throw this.#notFound(`name '${name}'`);
    return entry;
  }

  /** The entry with this name and UUID, which is made if neither is taken. */
  claim({ name, uuid }: ObjectRef): T {
    const { shortNoun } = this.wording;
    const known = this.#byUuid.get(uuid);
    if (known && known.name !== name) {
      throw virtError(
        "OPERATION_FAILED",
        `${shortNoun} '${known.name}' is already defined with uuid ${uuid}`,
      );
    }
    if (known) return known;
    const namesake = this.#byName.get(name);
    if (namesake)
      throw virtError("OPERATION_FAILED", `${shortNoun} '${name}' already exists with uuid ${namesake.uuid}`);
    const entry = this.create(name, uuid);
    this.#byUuid.set(uuid, entry);
    this.#byName.set(name, entry);
    return entry;
  }

  /** Queues a change to an object that exists, and still does when its turn comes. */
  change<R>(ref: ObjectRef, jobName: string, job: (entry: T) => Promise<R>, waitMs?: number): Promise<R> {
    return this.#run(this.get(ref), jobName, () => job(this.get(ref)), waitMs);
  }

  /** Queues a change that may bring the object into being. */
  introduce<R>(ref: ObjectRef, jobName: string, job: (entry: T) => Promise<R>): Promise<R> {
    // It is claimed again in its turn, because a rename may have come first.
    return this.#run(this.claim(ref), jobName, () => job(this.claim(ref)));
  }

  /** Holds both names while `commit` runs. */
  async rename(entry: T, name: string, commit: () => Promise<void>): Promise<void> {
    if (this.#byName.has(name)) {
      throw virtError("OPERATION_INVALID", `${this.wording.shortNoun} with name '${name}' already exists`);
    }
    let unused = name;
    this.#byName.set(name, entry);
    try {
      await commit();
      [unused, entry.name] = [entry.name, name];
    } finally {
      this.#byName.delete(unused);
    }
  }

  /** Frees the name and UUID of an object that has ceased to exist, unless a queued change may revive it. */
  sweep(entry: T): void {
    if (entry.exists || entry.jobs.busy || this.#byUuid.get(entry.uuid) !== entry) return;
    this.#byUuid.delete(entry.uuid);
    this.#byName.delete(entry.name);
    this.watcher?.gone(entry);
  }

  #run<R>(entry: T, jobName: string, job: () => Promise<R>, waitMs?: number): Promise<R> {
    return entry.jobs.run(jobName, job, waitMs).finally(() => this.sweep(entry));
  }

  #notFound(key: string): VirtError {
    return virtError(this.wording.notFound, `no ${this.wording.noun} with matching ${key}`);
  }
}
