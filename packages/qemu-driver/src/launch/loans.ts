import { chown, realpath, stat } from "node:fs/promises";
import type { Logger } from "@virtbus/bus";
import {
  Descriptor,
  hasCode,
  ifMissing,
  O_PATH,
  permits,
  RecordStore,
  systemError,
  Turns,
} from "@virtbus/host";
import { messageOf } from "@virtbus/protocol";
import * as v from "valibot";
import type { QemuAccount } from "../account.js";

/** A file that QEMU's user owns for now. `holders` are the tokens of the runs that use it. */
const Loan = v.object({
  path: v.string(),
  inode: v.string(),
  owner: v.number(),
  borrower: v.number(),
  holders: v.array(v.string()),
});
type Loan = v.InferOutput<typeof Loan>;

/**
 * Lends files to QEMU's user, and gives them back when the last guest that uses them has stopped.
 * The real owner is on disk before it is changed.
 */
export class Loans {
  readonly #store: RecordStore<Loan>;
  /** By device and inode, so that two paths to one file are one loan. */
  readonly #loans: Map<string, Loan>;
  readonly #turns = new Turns();

  constructor(
    directory: string,
    private readonly account: QemuAccount,
    private readonly log: Logger,
  ) {
    this.#store = new RecordStore(directory, Loan);
    this.#loans = this.#store.load(log);
  }

  /** Does nothing to a file that QEMU can already use. */
  async lend(file: Descriptor, wanted: number, token: string): Promise<void> {
    const { dev, ino } = await stat(file.path, { bigint: true });
    const key = `${dev}-${ino}`;
    await this.#turns.run(key, async () => {
      const stats = await stat(file.path);
      const earlier = this.#loans.get(key);
      const holders = [...new Set([...(earlier?.holders ?? []), token])];
      if (earlier && stats.uid === earlier.borrower) return this.#record(key, { ...earlier, holders });
      if (permits(stats, this.account, wanted)) return;
      const path = await realpath(file.path);
      await this.#record(key, {
        path,
        inode: String(ino),
        owner: stats.uid,
        borrower: this.account.uid,
        holders,
      });
      await chown(file.path, this.account.uid, -1).catch((error: unknown) => {
        // On NFS or a read-only mount, QEMU may get in all the same. If not, it says so.
        if (!hasCode(error, "EPERM", "EROFS", "ENOTSUP", "EINVAL"))
          throw systemError(`Cannot change the owner of '${path}'`, error);
      });
    });
  }

  async returnAll(token: string): Promise<void> {
    const keys = [...this.#loans].filter(([, { holders }]) => holders.includes(token)).map(([key]) => key);
    await Promise.all(keys.map((key) => this.#turns.run(key, () => this.#return(key, token))));
  }

  /** The real owners of the files that a run has been lent. */
  heldBy(token: string): { path: string; owner: number }[] {
    return [...this.#loans.values()]
      .filter(({ holders }) => holders.includes(token))
      .map(({ path, owner }) => ({ path, owner }));
  }

  /** For a file on shared storage that another host lent to the guest, which is ours to give back now. */
  async inherit(path: string, owner: number, token: string): Promise<void> {
    const { dev, ino, uid } = await stat(path, { bigint: true });
    const key = `${dev}-${ino}`;
    if (Number(uid) !== this.account.uid) return;
    await this.#turns.run(key, () => {
      const holders = [...new Set([...(this.#loans.get(key)?.holders ?? []), token])];
      return this.#record(key, { path, inode: String(ino), owner, borrower: this.account.uid, holders });
    });
  }

  /** For files that another host has inherited. They stay as they are. */
  async bequeath(paths: string[], token: string): Promise<void> {
    const keys = [...this.#loans].filter(
      ([, { path, holders }]) => paths.includes(path) && holders.includes(token),
    );
    await Promise.all(keys.map(([key]) => this.#turns.run(key, () => this.#return(key, token, false))));
  }

  /** For a file that a guest lets go of while it runs. */
  async returnOne(path: string, token: string): Promise<void> {
    const { dev, ino } = (await stat(path, { bigint: true }).catch(ifMissing)) ?? {};
    const key = `${dev}-${ino}`;
    await this.#turns.run(key, () => this.#return(key, token));
  }

  async #return(key: string, token: string, restores = true): Promise<void> {
    const loan = this.#loans.get(key);
    if (!loan) return;
    const holders = loan.holders.filter((holder) => holder !== token);
    if (holders.length > 0) return this.#record(key, { ...loan, holders });
    try {
      using file = Descriptor.open(loan.path, O_PATH);
      const { ino, uid } = await stat(file.path, { bigint: true });
      // Another file at the path, or an owner that someone has chosen since, is left alone.
      if (restores && String(ino) === loan.inode && Number(uid) === loan.borrower)
        await chown(file.path, loan.owner, -1);
    } catch (error) {
      if (!hasCode(error, "ENOENT"))
        this.log.warn(`'${loan.path}' was not given back to uid ${loan.owner}: ${messageOf(error)}`);
    }
    await this.#store.remove(key);
    this.#loans.delete(key);
  }

  async #record(key: string, loan: Loan): Promise<void> {
    await this.#store.write(key, loan);
    this.#loans.set(key, loan);
  }
}
