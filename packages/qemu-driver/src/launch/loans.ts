import type { Logger } from "@virtbus/bus";
import {
  hasCode,
  O_PATH,
  permits,
  RecordStore,
  systemError,
  Turns,
  type UserFile,
  userFiles,
  withDeadline,
} from "@virtbus/host";
import { Debts } from "@virtbus/lifecycle";
import { messageOf, virtError } from "@virtbus/protocol";
import * as v from "valibot";
import type { QemuAccount } from "../account.js";
import { syncFile } from "../images/partial-file.js";

/** How long a guest's stop waits for its files to be given back. On a mount that hangs, they are when it answers. */
const RETURN_WAIT_MS = 5000;
/** The ways in which NFS or a read-only mount refuses a new owner. */
const CHOWN_REFUSED = ["EPERM", "EROFS", "ENOTSUP", "EINVAL"];

/** A file that QEMU's user owns for now. `holders` are the tokens of the runs that use it. */
const Loan = v.object({
  path: v.string(),
  /** The name that the file is about to get, or has got. */
  nextPath: v.optional(v.string()),
  inode: v.string(),
  owner: v.number(),
  borrower: v.number(),
  holders: v.array(v.string()),
});
type Loan = v.InferOutput<typeof Loan>;

/** The same for every path to a file. */
function keyOf({ dev, ino }: { dev: bigint; ino: bigint }): string {
  return `${dev}-${ino}`;
}

/**
 * Lends files to QEMU's user, and gives them back when the last guest that uses them has stopped.
 * The real owner is on disk before it is changed, and stays there until the file has it again.
 */
export class Loans {
  readonly #store: RecordStore<Loan>;
  readonly #loans: Map<string, Loan>;
  /** The tokens of the runs that may borrow. A call that `destroy` has overtaken must not lend after the stop. */
  readonly #borrowers = new Set<string>();
  /** For each loan whose return is not done yet, the runs that have let go of it and not borrowed it since. */
  readonly #leaving = new Map<string, Set<string>>();
  readonly #turns = new Turns();
  readonly #retries: Debts;

  constructor(
    directory: string,
    private readonly account: QemuAccount,
    private readonly log: Logger,
  ) {
    this.#store = new RecordStore(directory, Loan);
    this.#loans = this.#store.load(log);
    this.#retries = new Debts(log);
  }

  /** Lets a run borrow, from its start or adoption until `returnAll`. */
  admit(token: string): void {
    this.#borrowers.add(token);
  }

  /** Does nothing to a file that QEMU can already use. */
  async lend(file: UserFile, wanted: number, token: string): Promise<void> {
    const identity = await file.stat({ bigint: true });
    const key = keyOf(identity);
    await this.#turns.run(key, async () => {
      const stats = await file.stat();
      const path = await file.realpath();
      const earlier = this.#loans.get(key);
      if (earlier && stats.uid === earlier.borrower) return this.#addHolder(key, { ...earlier, path }, token);
      if (permits(stats, this.account, wanted)) return;
      await this.#addHolder(key, { path, inode: String(identity.ino), owner: stats.uid }, token);
      await file.chown(this.account.uid, -1).catch((error: unknown) => {
        // QEMU may get in all the same. If not, it says so.
        if (!hasCode(error, ...CHOWN_REFUSED))
          throw systemError(`Cannot change the owner of '${path}'`, error);
      });
    });
  }

  /** Call before a file that may be lent is renamed, so that it is found again under either name. */
  async expectRename(path: string, nextPath: string): Promise<void> {
    const key = keyOf(await userFiles.stat(path, { bigint: true }));
    await this.#turns.run(key, async () => {
      const loan = this.#loans.get(key);
      if (loan) await this.#record(key, { ...loan, nextPath });
    });
  }

  /** The run is over, and can borrow no more. */
  returnAll(token: string): Promise<void> {
    this.#borrowers.delete(token);
    return this.#returnEach(this.#heldBy(token), token);
  }

  /** For a file that a guest lets go of while it runs. */
  async returnOne(path: string, token: string): Promise<void> {
    const stats = await userFiles.stat(path, { bigint: true }).catch(() => undefined);
    const isThatFile = ([key, loan]: [string, Loan]): boolean =>
      stats ? key === keyOf(stats) : loan.path === path;
    await this.#returnEach(this.#heldBy(token).filter(isThatFile), token);
  }

  /** Gives back the files of runs that are gone. Call it once the guests that run have been adopted. */
  sweep(isStillHeldBy: (token: string) => boolean): void {
    for (const [key, { holders }] of this.#loans) {
      const gone = holders.filter((token) => !this.#borrowers.has(token) && !isStillHeldBy(token));
      if (gone.length > 0) void this.#return(key, gone);
    }
  }

  /** The real owners of the files that a run has been lent. */
  heldBy(token: string): { path: string; owner: number }[] {
    return this.#heldBy(token).map(([, { path, nextPath, owner }]) => ({ path: nextPath ?? path, owner }));
  }

  /** For a file on shared storage that another host lent to the guest, which is ours to give back now. */
  async inherit(path: string, owner: number, token: string): Promise<void> {
    const stats = await userFiles.stat(path, { bigint: true });
    if (Number(stats.uid) !== this.account.uid) return;
    const key = keyOf(stats);
    await this.#turns.run(key, () => this.#addHolder(key, { path, inode: String(stats.ino), owner }, token));
  }

  /** For files that another host has inherited. They stay as they are. */
  async bequeath(paths: string[], token: string): Promise<void> {
    const inherited = this.#heldBy(token).filter(([, loan]) => paths.includes(loan.nextPath ?? loan.path));
    await Promise.all(inherited.map(([key]) => this.#dropHolders(key, new Set([token]), async () => {})));
  }

  #heldBy(token: string): [string, Loan][] {
    return [...this.#loans].filter(([, { holders }]) => holders.includes(token));
  }

  async #addHolder(key: string, file: Pick<Loan, "path" | "inode" | "owner">, token: string): Promise<void> {
    if (!this.#borrowers.has(token)) throw virtError("OPERATION_FAILED", "domain is no longer running");
    this.#leaving.get(key)?.delete(token);
    const holders = [...new Set([...(this.#loans.get(key)?.holders ?? []), token])];
    const loan = { borrower: this.account.uid, ...file, holders };
    // In memory first, so that a `returnAll` during the write sees the loan and takes the next turn.
    this.#loans.set(key, loan);
    await this.#store.write(key, loan);
  }

  async #returnEach(loans: [string, Loan][], token: string): Promise<void> {
    const returned = Promise.all(loans.map(([key]) => this.#return(key, [token])));
    await withDeadline(returned, RETURN_WAIT_MS, () => {});
  }

  /** It does not fail: while the file's mount is away, it goes on trying. */
  async #return(key: string, tokens: string[]): Promise<void> {
    const leaving = this.#leaving.get(key) ?? new Set();
    for (const token of tokens) leaving.add(token);
    this.#leaving.set(key, leaving);
    const drop = async (): Promise<void> => {
      await this.#dropHolders(key, leaving, (loan) => this.#restoreOwner(loan));
      const holders = this.#loans.get(key)?.holders ?? [];
      for (const token of leaving) if (!holders.includes(token)) leaving.delete(token);
      if (leaving.size === 0 && this.#leaving.get(key) === leaving) this.#leaving.delete(key);
    };
    await drop().catch((error: unknown) =>
      this.#retries.owe(key, `give back '${this.#loans.get(key)?.path}'`, error, drop),
    );
  }

  #dropHolders(key: string, tokens: Set<string>, whenLast: (loan: Loan) => Promise<void>): Promise<void> {
    return this.#turns.run(key, async () => {
      const loan = this.#loans.get(key);
      if (!loan) return;
      const holders = loan.holders.filter((holder) => !tokens.has(holder));
      if (holders.length > 0) return this.#record(key, { ...loan, holders });
      await whenLast(loan);
      await this.#store.remove(key);
      this.#loans.delete(key);
    });
  }

  async #restoreOwner({ path, nextPath, inode, owner, borrower }: Loan): Promise<void> {
    for (const name of nextPath === undefined ? [path] : [path, nextPath]) {
      try {
        await using file = await userFiles.open(name, O_PATH);
        const stats = await file.stat({ bigint: true });
        // Another file at the path, or an owner that someone has chosen since, is left alone.
        if (String(stats.ino) !== inode) continue;
        if (Number(stats.uid) === borrower) await file.chown(owner, -1);
        // The record goes next. That syncs the state folder's file system, but no other.
        if (stats.isFile() && stats.dev !== (await this.#stateDevice())) await syncFile(name);
      } catch (error) {
        if (hasCode(error, ...CHOWN_REFUSED, "EACCES", "ELOOP"))
          this.log.warn(`'${name}' was not given back to uid ${owner}: ${messageOf(error)}`);
        else if (!hasCode(error, "ENOENT", "ENOTDIR")) throw error;
      }
    }
  }

  async #stateDevice(): Promise<bigint> {
    return (await userFiles.stat(this.#store.directory, { bigint: true })).dev;
  }

  async #record(key: string, loan: Loan): Promise<void> {
    await this.#store.write(key, loan);
    this.#loans.set(key, loan);
  }
}
