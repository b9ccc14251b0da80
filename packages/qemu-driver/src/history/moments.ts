import {
  type CheckpointDefinition,
  checkName,
  checkpointXml,
  type DocumentFormat,
  type SnapshotDefinition,
  snapshotXml,
} from "@virtbus/conf";
import {
  type DomainRef,
  type ErrorKind,
  hasFlag,
  MomentDeleteFlag,
  type MomentListReply,
  virtError,
} from "@virtbus/protocol";
import type { Book, Entry } from "./books.js";

interface Described {
  name?: string;
  parent?: { name: string };
}

export interface Moment<D> {
  name: string;
  parent: string | undefined;
  entry: Entry;
  /** It is shared: `Moments.copy` gives one to change. */
  definition: D;
}

interface Kind<D> {
  noun: string;
  notFound: ErrorKind;
  format: DocumentFormat<D>;
  parsed: WeakMap<Entry, D>;
}

/** QEMU keeps no longer name in an image. */
const MAX_NAME_BYTES = 240;

/** The tree of a domain's snapshots, or of its checkpoints. */
export class Moments<D extends Described> {
  /** Parents come before their children. */
  readonly all: Moment<D>[];
  readonly #byName = new Map<string, Moment<D>>();
  readonly #children = new Map<string | undefined, Moment<D>[]>();

  constructor(
    private readonly kind: Kind<D>,
    private readonly entries: readonly Entry[],
  ) {
    for (const entry of entries) {
      const definition = kind.parsed.get(entry) ?? kind.format.parseStored(entry.xml);
      kind.parsed.set(entry, definition);
      const moment = { name: definition.name ?? "", parent: definition.parent?.name, entry, definition };
      this.#byName.set(moment.name, moment);
      this.#children.set(moment.parent, [...this.children(moment.parent), moment]);
    }
    this.all = this.descendants(undefined);
  }

  find(name: string | undefined): Moment<D> | undefined {
    return name === undefined ? undefined : this.#byName.get(name);
  }

  get(name: string): Moment<D> {
    const moment = this.find(name);
    if (!moment)
      throw virtError(this.kind.notFound, `no domain ${this.kind.noun} with matching name '${name}'`);
    return moment;
  }

  parentOf(name: string): Moment<D> {
    const parent = this.find(this.get(name).parent);
    if (!parent) throw virtError(this.kind.notFound, `${this.kind.noun} '${name}' does not have a parent`);
    return parent;
  }

  /** Those of undefined are the roots. */
  children(name: string | undefined): Moment<D>[] {
    return this.#children.get(name) ?? [];
  }

  descendants(name: string | undefined): Moment<D>[] {
    const found = [...this.children(name)];
    for (const moment of found) found.push(...this.children(moment.name));
    return found;
  }

  /** What a list is about. Its lowest flag means only the roots, or below a moment all its descendants. */
  listed(below: string | undefined, flags: number): Moment<D>[] {
    if (below === undefined) return hasFlag(flags, 1) ? this.children(undefined) : this.all;
    return hasFlag(flags, 1) ? this.descendants(this.get(below).name) : this.children(this.get(below).name);
  }

  /** What a delete with these flags takes, children first. */
  doomed(name: string, flags: number): Moment<D>[] {
    const { CHILDREN, CHILDREN_ONLY } = MomentDeleteFlag;
    if (hasFlag(flags, CHILDREN) && hasFlag(flags, CHILDREN_ONLY))
      throw virtError("INVALID_ARG", "the flags for children and for children only are mutually exclusive");
    const self = this.get(name);
    const below = hasFlag(flags, CHILDREN | CHILDREN_ONLY) ? this.descendants(name).reverse() : [];
    return hasFlag(flags, CHILDREN_ONLY) ? below : [...below, self];
  }

  copy({ entry }: Moment<D>): D {
    return this.kind.format.parseStored(entry.xml);
  }

  /** The name that a new one gets: its own, or else the time. */
  nameFor({ name }: Described): string {
    if (name === undefined) {
      let stamp = Math.floor(Date.now() / 1000);
      while (this.find(String(stamp))) stamp++;
      return String(stamp);
    }
    this.#checkName(name);
    if (this.find(name)) throw virtError("OPERATION_FAILED", `domain moment ${name} already exists`);
    return name;
  }

  /** The entries with this one added, or in the place of its namesake. */
  with(definition: D): Entry[] {
    const { name = "", parent } = definition;
    const { noun, format } = this.kind;
    this.#checkName(name);
    if (parent && !this.find(parent.name))
      throw virtError("INVALID_ARG", `parent ${parent.name} for ${noun} ${name} not found`);
    if (parent && (parent.name === name || this.descendants(name).some((one) => one.name === parent.name)))
      throw virtError("INVALID_ARG", `parent ${parent.name} would create cycle to ${name}`);
    const [before, xml] = [this.find(name)?.entry, format.format(definition)];
    return before
      ? this.entries.map((entry) => (entry === before ? { ...entry, xml } : entry))
      : [...this.entries, { xml }];
  }

  /** The entries without this one, whose children go to its parent. */
  without(gone: Moment<D>): Entry[] {
    const parent = gone.parent === undefined ? undefined : { name: gone.parent };
    return [...this.#byName.values()].flatMap(({ name, entry, definition }) => {
      if (name === gone.name) return [];
      if (definition.parent?.name !== gone.name) return entry;
      return { ...entry, xml: this.kind.format.format({ ...definition, parent }) };
    });
  }

  #checkName(name: string): void {
    const refuse = (why: string): never => {
      throw virtError("XML_DETAIL", `invalid ${this.kind.noun} name '${name}': ${why}`);
    };
    if (name.includes("/")) refuse("name can't contain '/'");
    if (name.startsWith(".")) refuse("name can't start with '.'");
    if (Buffer.byteLength(name) > MAX_NAME_BYTES) refuse(`name can't have more than ${MAX_NAME_BYTES} bytes`);
    checkName(name);
  }
}

export type Snapshot = Moment<SnapshotDefinition>;
export type Checkpoint = Moment<CheckpointDefinition>;

const SNAPSHOTS: Kind<SnapshotDefinition> = {
  noun: "snapshot",
  notFound: "NO_DOMAIN_SNAPSHOT",
  format: snapshotXml,
  parsed: new WeakMap(),
};
const CHECKPOINTS: Kind<CheckpointDefinition> = {
  noun: "checkpoint",
  notFound: "NO_DOMAIN_CHECKPOINT",
  format: checkpointXml,
  parsed: new WeakMap(),
};

export function snapshotsOf(book: Book): Moments<SnapshotDefinition> {
  return new Moments(SNAPSHOTS, book.snapshots);
}

export function checkpointsOf(book: Book): Moments<CheckpointDefinition> {
  return new Moments(CHECKPOINTS, book.checkpoints);
}

/** The bitmaps that a disk's checkpoints have. They are always in the image that is written to. */
export function bitmapsOf(book: Book, dev: string): string[] {
  return checkpointsOf(book).all.flatMap(
    ({ definition }) => definition.disks.all.find(({ name }) => name === dev)?.bitmap ?? [],
  );
}

export function listReply(dom: DomainRef, found: { name: string }[], needResults: boolean): MomentListReply {
  return { moments: needResults ? found.map(({ name }) => ({ name, dom })) : [], count: found.length };
}
