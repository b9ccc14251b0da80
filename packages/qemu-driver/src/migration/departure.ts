import { setTimeout as sleep } from "node:timers/promises";
import type { RecordStore } from "@virtbus/host";
import { type DomainJob, ENDINGS, endRun, enterState, finishJob, newJob, undefine } from "@virtbus/lifecycle";
import {
  DomainState,
  isVirtError,
  JobOperation,
  JobType,
  messageOf,
  PausedReason,
  ResumedDetail,
  RunningReason,
  SuspendedDetail,
  UndefineFlag,
  virtError,
} from "@virtbus/protocol";
import * as v from "valibot";
import { reclaimDisks } from "../block/holding.js";
import type { Live } from "../history/scope.js";
import { type DestinationWord, exchange, type SourceWord } from "./control.js";
import type { Receipt } from "./cookies.js";
import type { Options } from "./options.js";
import { LINGER_MS, type MigrationSite } from "./site.js";
import { abandonTransfer, type Route, transfer } from "./transfer.js";
import { Watch } from "./watch.js";

/** How long a guest that has been sent stays paused for a destination that does not claim it. */
const CLAIM_MS = 10_000;
/** A destination that has not answered for this long is given up, as long as that is allowed. */
const SILENCE_MS = 15_000;

export const DepartureRecord = v.object({
  name: v.string(),
  uuid: v.string(),
  token: v.string(),
  secret: v.string(),
  control: v.object({ host: v.string(), port: v.number() }),
  since: v.number(),
  wasRunning: v.boolean(),
  undefines: v.boolean(),
  inherited: v.array(v.string()),
  state: v.picklist(["sending", "committed", "aborted"]),
  /** All has been done here that follows from the outcome. */
  settled: v.boolean(),
});
export type DepartureRecord = v.InferOutput<typeof DepartureRecord>;

const FINAL: (DestinationWord | undefined)[] = ["arrived", "running", "failed"];

/** The source's end of one migration. control.ts has the rules. */
export class Departure {
  readonly watch: Watch = new Watch();
  readonly job: DomainJob;
  /** Why the guest stayed, or its definition did. */
  failure: unknown;
  #heard: DestinationWord | undefined;
  #interrupt = new AbortController();
  /** A job of the domain's is seeing to its run. */
  #attended = true;

  constructor(
    private readonly site: MigrationSite,
    private readonly store: RecordStore<DepartureRecord>,
    readonly id: string,
    readonly record: DepartureRecord,
  ) {
    this.job = newJob(JobOperation.MIGRATION_OUT, record.since);
    this.job.abort.signal.addEventListener("abort", () => this.watch.changed());
    site.stopping.addEventListener("abort", this.#stop);
  }

  /** Call it within a job. It reports when the guest has been sent, and returns when it has left or runs here again. */
  async perform(
    live: Live,
    options: Options,
    route: Route,
    report: (receipt: Receipt) => void,
  ): Promise<void> {
    const { run } = live;
    const { signal } = this.job.abort;
    run.job = this.job;
    run.expected = { reason: PausedReason.MIGRATION, detail: SuspendedDetail.MIGRATED };
    this.job.suspend = () => run.guest.pause();
    try {
      await this.store.write(this.id, this.record);
      const { downtimeMs } = await transfer(live, this.job, options, route);
      const { total, processed } = this.job.progress;
      report({ id: this.id, bytes: { total, processed }, downtimeMs });
      const claimed = await this.watch.until(() => signal.aborted || this.#heard === "claiming", CLAIM_MS);
      signal.throwIfAborted();
      if (!claimed) throw virtError("OPERATION_TIMEOUT", "the destination did not finish the migration");
      if (run.ending || run.guest.ioErrors.retrying)
        throw virtError("OPERATION_FAILED", "the guest is in no state to leave");
      await this.#commit();
    } catch (error) {
      this.failure = error;
    }
    await this.conclude(live);
    if (this.failure) throw this.failure;
  }

  /** Call it within a job. While the outcome is in doubt it holds the queue, so that nothing resumes the guest. */
  async conclude(live: Live): Promise<void> {
    const { run } = live;
    try {
      if (this.record.state === "sending") this.#say("aborted");
      if (this.#mayBeCommitted) {
        run.job = this.job;
        this.job.irrevocable =
          "the guest has been handed over, and waits for the destination to say that it runs there. Only a destroy ends that";
        void run.guest.monitor.closed.then(() => this.watch.changed());
        await this.watch.until(
          () => FINAL.includes(this.#heard) || run.guest.monitor.isClosed || this.site.stopping.aborted,
        );
        if (!FINAL.includes(this.#heard)) return;
      }
      await (this.#hasLeft ? this.#leave(live) : this.#stay(live));
      await this.#settle();
    } finally {
      this.abandon();
    }
  }

  /** Its run is gone, so no job sees to it. The destination must still be told. */
  abandon(): void {
    if (this.record.state === "sending") this.#say("aborted");
    this.#attended = false;
    this.watch.changed();
  }

  get attended(): boolean {
    return this.#attended;
  }

  /** Resolves when nothing more is to be said or done, or the service stops. */
  async talk(): Promise<void> {
    const { stopping, domains } = this.site;
    const { control, secret, since } = this.record;
    for (let heardAt = performance.now(), pause = 50; !FINAL.includes(this.#heard) && !stopping.aborted; ) {
      this.#interrupt = new AbortController();
      const { signal } = this.#interrupt;
      const answer = await exchange(control, secret, this.record.state, this.#heard ?? "", signal).then(
        // Whoever has the port now, the destination has let go of it.
        (word) => word ?? (this.#mayBeCommitted ? undefined : "failed"),
        () => undefined,
      );
      if (answer) [this.#heard, heardAt, pause] = [answer, performance.now(), 50];
      if (answer === "failed")
        this.job.abort.abort(virtError("OPERATION_FAILED", "the destination has given up the migration"));
      if (performance.now() - heardAt > SILENCE_MS)
        this.job.abort.abort(virtError("OPERATION_FAILED", "the destination does not answer"));
      this.watch.changed();
      if (!this.#attended && Date.now() - since > LINGER_MS) break;
      if (answer || signal.aborted) continue;
      pause = Math.min(2 * pause, this.#attended ? 500 : 5000);
      await sleep(pause, undefined, { signal }).catch(() => {});
    }
    await this.watch.until(() => !this.#attended || stopping.aborted);
    stopping.removeEventListener("abort", this.#stop);
    if (stopping.aborted) return;
    const domain = domains.registry.find(this.record.uuid);
    if (!this.record.settled && this.#hasLeft && domain && !domain.run)
      await domains.registry.change(
        domain,
        "migration",
        () => this.#undefine({ domain }),
        Number.POSITIVE_INFINITY,
      );
    await this.store.remove(this.id);
    await exchange(control, secret, "done", "", stopping).catch(() => {});
  }

  readonly #stop = (): void => {
    this.job.abort.abort(virtError("OPERATION_ABORTED", "virtbus is stopping"));
    this.#interrupt.abort();
    this.watch.changed();
  };

  /** A commit that could not be written may be on disk all the same, and would be said after a crash. */
  #triedToCommit = false;

  get #mayBeCommitted(): boolean {
    return this.#triedToCommit || this.record.state === "committed";
  }

  get #hasLeft(): boolean {
    return this.#heard === "arrived" || this.#heard === "running";
  }

  #say(state: DepartureRecord["state"] & SourceWord): void {
    this.record.state = state;
    this.#interrupt.abort();
  }

  async #commit(): Promise<void> {
    this.#triedToCommit = true;
    this.job.irrevocable = "the guest is being handed over";
    await this.store.write(this.id, { ...this.record, state: "committed" });
    this.#say("committed");
  }

  /** A record that says less than this leads to the same, so the guest need not wait for the disk. */
  async #settle(): Promise<void> {
    this.record.settled = true;
    await this.store
      .write(this.id, this.record)
      .catch((error: unknown) => this.site.log.error(messageOf(error)));
  }

  async #leave(live: Live): Promise<void> {
    const { domains, domain, run, qemu } = live;
    await qemu.loans.bequeath(this.record.inherited, run.identity.token);
    finishJob(domains, domain, this.job);
    await endRun(domains, domain, run, ENDINGS.migrated);
    await this.#undefine(live);
  }

  async #undefine({ domain }: Pick<Live, "domain">): Promise<void> {
    if (!this.record.undefines || !domain.config) return;
    if (this.#heard === "arrived")
      await undefine(this.site.domains, domain, UndefineFlag.KEEP_NVRAM | UndefineFlag.KEEP_TPM);
    else
      this.site.log.error(
        `'${domain.name}' stays defined here, since its new host could not store the definition`,
      );
  }

  async #stay(live: Live): Promise<void> {
    const { domains, domain, run } = live;
    this.failure ??= this.job.abort.signal.reason;
    this.job.suspend = undefined;
    if (run.ending || run.cleanup || run.guest.monitor.isClosed) return;
    run.expected = { reason: RunningReason.MIGRATION_CANCELED, detail: ResumedDetail.MIGRATED };
    try {
      await abandonTransfer(run.guest);
      const { state, reason } = run.status;
      const forOtherCause =
        state === DomainState.CRASHED || (state === DomainState.PAUSED && reason === PausedReason.IO_ERROR);
      await (this.record.wasRunning && !forOtherCause ? run.guest.resume() : reclaimDisks(live));
    } finally {
      run.expected = undefined;
      const cancelled = isVirtError(this.failure, "OPERATION_ABORTED");
      finishJob(
        domains,
        domain,
        this.job,
        cancelled ? JobType.CANCELLED : JobType.FAILED,
        messageOf(this.failure ?? "the service restarted"),
      );
    }
    // QEMU resumes it by itself when it is the one that notices the failure.
    if (run.status.state === DomainState.RUNNING && run.status.reason === RunningReason.MIGRATED)
      enterState(domains, domain, run, DomainState.RUNNING, RunningReason.MIGRATION_CANCELED);
  }
}
