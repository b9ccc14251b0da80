import { Descriptor } from "./descriptors.js";
import { checked, libc, systemError } from "./libc.js";

const unshare: (flags: number) => number = libc.func("int unshare(int)");
const setns: (fd: number, kind: number) => number = libc.func("int setns(int, int)");

const CLONE_FS = 0x200;
const KINDS = { mnt: 0x20000, uts: 0x4000000, net: 0x40000000 } as const;

export type NamespaceKind = keyof typeof KINDS;

const current = (kind: NamespaceKind): Descriptor => Descriptor.open(`/proc/thread-self/ns/${kind}`, "r");

function enter(kind: NamespaceKind, { fd }: Descriptor): void {
  // A thread that shares its root and working directory cannot change its mounts.
  if (kind === "mnt") checked("unshare", unshare(CLONE_FS));
  checked("setns", setns(fd, KINDS[kind]));
}

function away<T>(kind: NamespaceKind, leave: () => void, work: () => T): T {
  using home = current(kind);
  try {
    leave();
  } catch (error) {
    throw systemError(`Cannot enter a ${kind} namespace`, error);
  }
  try {
    return work();
  } finally {
    try {
      enter(kind, home);
    } catch {
      // Whatever ran next would act on the wrong mounts or links.
      process.abort();
    }
  }
}

/** A namespace that this thread can visit. It lasts at least until it is disposed of. */
export class Namespace implements Disposable {
  private constructor(
    private readonly kind: NamespaceKind,
    private readonly descriptor: Descriptor,
  ) {}

  static create(kind: NamespaceKind): Namespace {
    return away(
      kind,
      () => checked("unshare", unshare(KINDS[kind])),
      () => new Namespace(kind, current(kind)),
    );
  }

  static of(pid: number, kind: NamespaceKind): Namespace {
    return new Namespace(kind, Descriptor.open(`/proc/${pid}/ns/${kind}`, "r"));
  }

  /** How other programs can name it. */
  get path(): string {
    return `/proc/${process.pid}/fd/${this.descriptor.fd}`;
  }

  /**
   * Only what `work` does before it first waits is done inside. A program that it starts stays there.
   * After a visit to a mount namespace, the working directory is the root.
   */
  visit<T>(work: () => T): T {
    return away(this.kind, () => enter(this.kind, this.descriptor), work);
  }

  [Symbol.dispose](): void {
    this.descriptor[Symbol.dispose]();
  }
}
