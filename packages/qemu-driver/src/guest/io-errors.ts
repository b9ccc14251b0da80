import { setTimeout as sleep } from "node:timers/promises";
import { chainOf, type Disk, type DomainDefinition, sourcePath } from "@virtbus/conf";
import type { GuestEvent } from "@virtbus/lifecycle";
import { type DiskError, DiskErrorCode, IoErrorAction } from "@virtbus/protocol";
import { driveId, errorPolicies } from "../command-line/devices/disk.js";
import { formatNode } from "../images/nodes.js";
import type { QmpEvent } from "../qmp/commands.js";
import type { Monitor } from "../qmp/monitor.js";
import type { Notes } from "./notes.js";

const USUAL_INTERVAL_MS = 1000;
const LONGEST_TIMER_MS = 2 ** 31 - 1;
const LOOK_MS = 100;
/** A guest that has run this long without an error counts as running, even if its disk has finished nothing. */
const LOOKS = 50;

const ACTIONS: Record<string, number> = { stop: IoErrorAction.PAUSE, report: IoErrorAction.REPORT };

interface Failure {
  disk: Disk;
  noSpace: boolean;
}

/**
 * Reports a guest's I/O errors, and retries for the disks that ask for it. Clients see one pause for
 * a whole outage, however often the guest is resumed to find that its storage is still away.
 */
export class IoErrors {
  /** Those that have paused the guest. QEMU never clears its own list. */
  readonly #standing = new Map<Disk, Failure>();
  /** The one that is being retried. */
  #failure: Failure | undefined;
  /** The guest has been resumed unseen. */
  #trying = false;
  #waiting: AbortController | undefined;

  constructor(
    private readonly monitor: Monitor,
    private readonly definition: DomainDefinition,
    private readonly notes: Notes,
    private readonly emit: (event: GuestEvent) => void,
  ) {}

  get retrying(): boolean {
    return this.#failure !== undefined;
  }

  get hidesResume(): boolean {
    return this.#trying;
  }

  onError(data: QmpEvent["data"] = {}): void {
    const { disks } = this.definition.devices;
    const disk =
      disks.find((one) => chainOf(one).some((image) => formatNode(image) === data["node-name"])) ??
      // A mirror puts a node of its own on top.
      disks.find(({ target }) => this.notes.jobs.some((job) => job.disk === target.dev));
    if (!disk) return;
    // QEMU only sets `nospace` for a disk that can pause the guest.
    const failure = { disk, noSpace: data.nospace === true || data.reason === "No space left on device" };
    if (data.action === "stop") this.#standing.set(disk, failure);
    const retries = errorPolicies(disk)[data.operation === "read" ? "read" : "write"] === "retry";
    if (retries && !this.notes.outage?.over) {
      this.#retry(failure);
      return;
    }
    if (data.action === "stop") this.giveUp();
    this.#report(failure, ACTIONS[String(data.action)] ?? IoErrorAction.NONE);
  }

  /** Goes on with an outage that began before this service did. */
  async adopt(status: string): Promise<void> {
    if (status === "running") this.notes.outage = undefined;
    if (status !== "io-error") return;
    const failures = await this.#failures();
    for (const failure of failures) this.#standing.set(failure.disk, failure);
    if (this.notes.outage?.over) return;
    const [first] = failures;
    if (first && failures.every(({ disk }) => Object.values(errorPolicies(disk)).includes("retry")))
      this.#retry(first);
  }

  /** The guest stays paused until a client resumes it. */
  giveUp(): void {
    this.stop();
    this.notes.outage = { since: this.notes.outage?.since ?? Date.now(), over: true };
  }

  /** The next error begins a new outage. */
  reset(): void {
    this.stop();
    this.#standing.clear();
    this.notes.outage = undefined;
  }

  stop(): void {
    this.#waiting?.abort();
    this.#failure = undefined;
    this.#trying = false;
  }

  list(): DiskError[] {
    return [...this.#standing.values()].map(({ disk, noSpace }) => ({
      disk: disk.target.dev,
      error: noSpace ? DiskErrorCode.NO_SPACE : DiskErrorCode.UNSPECIFIED,
    }));
  }

  async #failures(): Promise<Failure[]> {
    const drives = await this.monitor.execute("query-block");
    return this.definition.devices.disks.flatMap((disk) => {
      const status = drives.find(({ qdev }) => qdev === driveId(disk))?.["io-status"] ?? "ok";
      return status === "ok" ? [] : { disk, noSpace: status === "nospace" };
    });
  }

  #retry(failure: Failure): void {
    this.stop();
    this.#failure = failure;
    this.#waiting = new AbortController();
    this.notes.outage ??= { since: Date.now(), over: false };
    const { signal } = this.#waiting;
    this.#attempt(failure, this.notes.outage.since, signal).catch(() => {
      // QEMU may be stuck on the very storage that is away.
      if (!signal.aborted && !this.monitor.isClosed) this.#retry(failure);
    });
  }

  async #attempt(failure: Failure, since: number, signal: AbortSignal): Promise<void> {
    const { retryIntervalMs = USUAL_INTERVAL_MS, retryTimeoutMs = 0 } = failure.disk.driver;
    const leftMs = retryTimeoutMs > 0 ? since + retryTimeoutMs - Date.now() : Number.POSITIVE_INFINITY;
    if (leftMs <= 0) {
      this.giveUp();
      this.#report(failure, IoErrorAction.PAUSE);
      return;
    }
    await sleep(Math.min(retryIntervalMs, leftMs, LONGEST_TIMER_MS), undefined, { signal });
    const before = await this.#finishedRequests(failure.disk);
    signal.throwIfAborted();
    this.#trying = true;
    await this.monitor.execute("cont");
    for (let look = 0; look < LOOKS; look++) {
      await sleep(LOOK_MS, undefined, { signal });
      if ((await this.#finishedRequests(failure.disk)) > before) break;
    }
    const { status } = await this.monitor.execute("query-status");
    signal.throwIfAborted();
    if (status === "paused") return this.#retry(failure);
    this.reset();
    this.emit({ kind: "resumed" });
  }

  async #finishedRequests(disk: Disk): Promise<number> {
    const { stats = {} } =
      (await this.monitor.execute("query-blockstats")).find(({ qdev }) => qdev === driveId(disk)) ?? {};
    return (stats.rd_operations ?? 0) + (stats.wr_operations ?? 0) + (stats.flush_operations ?? 0);
  }

  #report({ disk, noSpace }: Failure, action: number): void {
    const ioError = { path: sourcePath(disk) ?? "", alias: disk.alias ?? "", action };
    const notices = [{ ioError }, { ioErrorReason: { ...ioError, reason: noSpace ? "enospc" : "" } }];
    // The end of an outage must be stored. Errors that a guest is told of may come by the thousand.
    if (action === IoErrorAction.PAUSE) this.emit({ kind: "changed", notices });
    else for (const notice of notices) this.emit({ kind: "notice", notice });
  }
}
