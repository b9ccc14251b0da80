import type { Server } from "node:net";
import { setTimeout as sleep } from "node:timers/promises";
import { domainXml } from "@virtbus/conf";
import type { RecordStore } from "@virtbus/host";
import {
  type DomainJob,
  define,
  ENDINGS,
  endRun,
  enterState,
  finishJob,
  lifecycleNotice,
  newJob,
  resume,
} from "@virtbus/lifecycle";
import {
  DomainState,
  JobOperation,
  Leases,
  Lifecycle,
  messageOf,
  PausedReason,
  ResumedDetail,
  RunningReason,
  SuspendedDetail,
  virtError,
} from "@virtbus/protocol";
import * as v from "valibot";
import type { Live } from "../history/scope.js";
import { removeImageFile } from "../images/creation.js";
import { PATIENT } from "../qmp/monitor.js";
import { resetChannels } from "./channels.js";
import { type DestinationWord, HOLD_MS, listenForSource, type SourceWord } from "./control.js";
import { Loan } from "./cookies.js";
import { LINGER_MS, type MigrationSite } from "./site.js";
import { Watch } from "./watch.js";

/** A source that says nothing for this long is given up, as long as that is allowed. */
const SILENCE_MS = 30_000;
/** The same once the client has come to finish. */
const FINISH_MS = 12_000;
/** One that was never claimed holds up no source, which need only be told if it asks soon. */
const BRIEF_LINGER_MS = 60_000;

export const ArrivalRecord = v.object({
  name: v.string(),
  uuid: v.string(),
  token: v.string(),
  secret: v.string(),
  control: v.object({ host: v.string(), port: v.number() }),
  since: v.number(),
  paused: v.boolean(),
  persistentXml: v.optional(v.string()),
  loans: v.array(Loan),
  /** The images that were made for it, and go again if it fails. */
  created: v.array(v.string()),
  claimed: v.boolean(),
  /** From `starting` on, the guest may have run here. */
  state: v.picklist(["receiving", "claiming", "starting", "arrived", "running", "failed"]),
});
export type ArrivalRecord = v.InferOutput<typeof ArrivalRecord>;

/** The destination's end of one migration. control.ts has the rules. */
export class Arrival {
  readonly watch: Watch = new Watch();
  readonly job: DomainJob;
  failure: unknown;
  /** The guest is whole, and the client has come to finish. */
  #wanted = false;
  #told: SourceWord = "sending";
  #heardAt = performance.now();
  #server: Server | undefined;
  #claiming: Promise<void> | undefined;

  constructor(
    private readonly site: MigrationSite,
    private readonly store: RecordStore<ArrivalRecord>,
    readonly id: string,
    public record: ArrivalRecord,
  ) {
    this.job = newJob(JobOperation.MIGRATION_IN, record.since);
    this.job.abort.signal.addEventListener("abort", () => this.watch.changed());
  }

  get over(): boolean {
    return ["arrived", "running", "failed"].includes(this.record.state);
  }

  /** Returns the address that it listens at. */
  async listen(port: number): Promise<string> {
    this.#server = await listenForSource({ ...this.record.control, port }, this.record.secret, (word, seen) =>
      this.#answer(word, seen),
    );
    this.record.control.port = port;
    const bound = this.#server.address();
    return typeof bound === "object" ? (bound?.address ?? "") : "";
  }

  async note(change: Partial<ArrivalRecord>): Promise<void> {
    await this.store.write(this.id, { ...this.record, ...change });
    Object.assign(this.record, change);
    this.watch.changed();
  }

  /** Call it within a job. Returns when the guest is ours, or gone. While that is in doubt it holds the queue. */
  async attend(live: Live): Promise<void> {
    const { run } = live;
    const { monitor } = run.guest;
    const { stopping } = this.site;
    const { signal } = this.job.abort;
    [run.job, run.incoming, this.#heardAt] = [this.job, true, performance.now()];
    void monitor.closed.then(() => this.watch.changed());
    try {
      while (this.record.state !== "starting" && this.#told !== "committed") {
        const mayGiveUp = (): boolean => !this.record.claimed && !this.#claiming;
        const ends = (): boolean =>
          this.#told !== "sending" || monitor.isClosed || (mayGiveUp() && signal.aborted);
        await this.watch.until(ends, HOLD_MS);
        if (stopping.aborted && !mayGiveUp()) return;
        if (monitor.isClosed) throw await this.#lastWords(live);
        if (this.#told === "aborted" || this.#told === "done")
          throw virtError("OPERATION_FAILED", "the source has called the migration off");
        if (!mayGiveUp()) continue;
        signal.throwIfAborted();
        if (stopping.aborted) throw virtError("OPERATION_ABORTED", "virtbus is stopping");
        if (performance.now() - this.#heardAt > (this.#wanted ? FINISH_MS : SILENCE_MS))
          throw virtError("OPERATION_TIMEOUT", "the source of the migration does not answer");
      }
      await this.#takeOver(live);
    } catch (error) {
      this.failure = error;
      this.#wanted = false;
      await this.#claiming?.catch(() => {});
      await endRun(live.domains, live.domain, run, ENDINGS.failed);
      await this.abandon();
    }
  }

  /** For the client's finish: has the guest claimed once QEMU has it whole. */
  async want({ run: { guest } }: Live): Promise<void> {
    const loaded = async (): Promise<boolean> =>
      (await guest.monitor.execute("query-status", undefined, PATIENT)).status !== "inmigrate";
    for (const giveUpAt = performance.now() + FINISH_MS; !(await loaded()); await sleep(5))
      if (performance.now() > giveUpAt)
        throw virtError("OPERATION_FAILED", "the guest's memory has not arrived");
    // It flushes the disks that were copied.
    await guest.monitor.execute("nbd-server-stop", undefined, PATIENT).catch(() => {});
    [this.#wanted, this.#heardAt] = [true, performance.now()];
    this.watch.changed();
  }

  /** It has no run, or no longer. */
  async abandon(): Promise<void> {
    if (this.over) return;
    if (this.record.state === "starting") return this.#end("running");
    for (const path of this.record.created)
      await removeImageFile(path).catch((error: unknown) => this.site.log.warn(messageOf(error)));
    await this.#end("failed");
  }

  /** Resolves when the source needs no more answers, or the service stops. */
  async linger(): Promise<void> {
    const { stopping } = this.site;
    const stop = (): void => this.watch.changed();
    stopping.addEventListener("abort", stop);
    await this.watch.until(() => this.over || stopping.aborted);
    const { claimed, since } = this.record;
    const patience = claimed ? Math.max(BRIEF_LINGER_MS, since + LINGER_MS - Date.now()) : BRIEF_LINGER_MS;
    await this.watch.until(
      () => this.#told === "done" || !this.record.control.port || stopping.aborted,
      patience,
    );
    stopping.removeEventListener("abort", stop);
    this.#server?.close();
    if (!stopping.aborted) await this.store.remove(this.id);
  }

  /** What was not written leads to the same after a crash. */
  async #end(state: "arrived" | "running" | "failed"): Promise<void> {
    await this.note({ state }).catch((error: unknown) => this.site.log.error(messageOf(error)));
    this.record.state = state;
    this.watch.changed();
  }

  async #answer(word: SourceWord, seen: string | undefined): Promise<DestinationWord> {
    this.#heardAt = performance.now();
    if (this.#told === "sending" || word === "done") this.#told = word;
    this.watch.changed();
    const standing = (): DestinationWord =>
      this.record.state === "starting" ? "claiming" : this.record.state;
    const wouldClaim = (): boolean =>
      this.#wanted && this.record.state === "receiving" && !this.job.abort.signal.aborted;
    // A claim binds us until the source answers, so it is made only to one that has just asked.
    if (word === "sending" && wouldClaim()) {
      this.job.irrevocable =
        "the guest has been claimed, and waits for its source to let go. Only a destroy ends that";
      this.#claiming ??= this.note({ state: "claiming", claimed: true }).catch((error: unknown) => {
        this.#claiming = undefined;
        this.job.abort.abort(error);
      });
      await this.#claiming;
    } else if (word !== "done") await this.watch.until(() => standing() !== seen || wouldClaim(), HOLD_MS);
    return standing();
  }

  async #lastWords({ qemu, run }: Live): Promise<Error> {
    const words = run.ending ? "" : await qemu.logs.lastWords(run.identity).catch(() => "");
    const said = words
      .replace(/^(char device redirected|\d{4}-\d\d-\d\d .*: shutting down).*\n?/gm, "")
      .trim();
    return said
      ? virtError("INTERNAL_ERROR", `the destination's QEMU ended: ${said}`)
      : virtError("OPERATION_FAILED", "the guest is no longer running on the destination");
  }

  /** Safe to repeat. Once the guest may have run, no failure ends it. */
  async #takeOver(live: Live): Promise<void> {
    const { domains, domain, run, qemu } = live;
    const { paused, persistentXml, loans, state } = this.record;
    const { guest, identity } = run;
    const tolerate =
      (what: string) =>
      (error: unknown): false => {
        this.site.log.error(`'${domain.name}' has arrived, but ${what}: ${messageOf(error)}`);
        return false;
      };
    if (state !== "starting") await this.note({ state: "starting" });
    try {
      // Only a resume makes QEMU take the disks, so a guest that is to stay paused runs for an instant.
      guest.notes.held = paused || undefined;
      if (paused) await Promise.all([guest.monitor.execute("cont"), guest.monitor.execute("stop")]);
      else await resume(run, RunningReason.MIGRATED, ResumedDetail.MIGRATED);
    } catch (error) {
      // QEMU's own refusal is proof that it has not run.
      if (state !== "starting" && /QEMU command 'cont'/.test(messageOf(error))) {
        await this.note({ state: "claiming" });
        throw error;
      }
      tolerate("may be paused")(error);
    } finally {
      guest.notes.held = undefined;
    }
    for (const { path, owner } of loans)
      await qemu.loans
        .inherit(path, owner, identity.token)
        .catch(tolerate(`'${path}' will not be given back`));
    const stored =
      persistentXml === undefined ||
      (await define(domains, domain, domainXml.parseStored(persistentXml)).then(
        () => true,
        tolerate("is not defined"),
      ));
    if (!stored)
      this.failure = virtError(
        "OPERATION_FAILED",
        "the guest runs on the destination, but its definition could not be stored there",
      );
    await this.site.bus
      .peer("lockd")
      .call(Leases.leasesInherit, { owner: { driver: qemu.name, ...identity } })
      .catch(() => {});
    await resetChannels(guest)
      .then(() => guest.observe())
      .catch(tolerate("QEMU does not answer"));
    run.incoming = false;
    if (paused)
      enterState(
        domains,
        domain,
        run,
        DomainState.PAUSED,
        PausedReason.USER,
        lifecycleNotice(Lifecycle.SUSPENDED, SuspendedDetail.PAUSED),
      );
    finishJob(domains, domain, this.job);
    await this.#end(stored ? "arrived" : "running");
  }
}
