import { dirname } from "node:path";
import type { Logger } from "@virtbus/bus";
import { failedTo, isWithin, userFiles } from "@virtbus/host";
import type { LogFile } from "@virtbus/protocol";
import { GUEST_BOUNDS, type LogWriter } from "./library.js";
import { UserLog } from "./user-log.js";

/** The log files that definitions name. Several writers may share one. */
export class UserLogs {
  readonly #open = new Map<string, { log: UserLog; users: number }>();
  /** By path, the logs that nobody uses, and whose backlog is still being written. */
  readonly #closing = new Map<string, Promise<void>>();

  /** `ownFolder` is virtbus's log folder, in which missing folders are made. */
  constructor(
    private readonly ownFolder: string,
    private readonly log: Logger,
  ) {}

  /** It does not touch the file. */
  writer(path: string): LogWriter {
    const log = this.#hold(path);
    return {
      write: (data) => log.write(data),
      isCongested: () => log.congested,
      close: () => this.#release(path),
      flushed: () => log.flushed(),
    };
  }

  /**
   * Opens files for a start, and keeps them open until `held` is aborted. Only when all are open does it
   * empty those that are not appended to, and that no other guest writes.
   */
  async prepare(files: LogFile[], held: AbortSignal): Promise<void> {
    const logs = files.map(({ path, append }) => {
      const empty = !append && !this.#open.has(path);
      held.addEventListener("abort", () => this.#release(path));
      return { log: this.#hold(path), empty, failed: failedTo(`Unable to open file '${path}'`) };
    });
    await Promise.all(logs.map(({ log, failed }) => this.#openFile(log, held).catch(failed)));
    held.throwIfAborted();
    await Promise.all(logs.map(({ log, empty, failed }) => empty && log.truncate().catch(failed)));
  }

  async #openFile(log: UserLog, signal: AbortSignal): Promise<void> {
    if (isWithin(log.path, this.ownFolder))
      await userFiles.mkdir(dirname(log.path), { recursive: true, mode: 0o700 });
    await log.open(signal);
  }

  #hold(path: string): UserLog {
    const shared = this.#open.get(path) ?? {
      log: new UserLog(path, GUEST_BOUNDS, this.log, this.#closing.get(path)),
      users: 0,
    };
    this.#open.set(path, shared);
    shared.users++;
    return shared.log;
  }

  #release(path: string): void {
    const shared = this.#open.get(path);
    if (!shared || --shared.users > 0) return;
    this.#open.delete(path);
    const closed: Promise<void> = shared.log.close().then(() => {
      if (this.#closing.get(path) === closed) this.#closing.delete(path);
    });
    this.#closing.set(path, closed);
  }
}
