import type { Logger } from "@virtbus/bus";
import { Cgroup, identify, isAlive, ProcessIdentity, RecordStore, WatchedProcess } from "@virtbus/host";
import * as v from "valibot";
import { Debts } from "../debts.js";
import type { RunIdentity } from "./hypervisor.js";
import { killAll } from "./processes.js";

/** By the run's token. */
const StuckRun = v.object({
  name: v.string(),
  uuid: v.string(),
  processes: v.array(ProcessIdentity),
  cgroup: v.optional(v.string()),
});
type StuckRun = v.InferOutput<typeof StuckRun>;

/**
 * Runs that were killed, and whose processes cannot exit while their storage hangs. Their domains count
 * as stopped. What the processes still have open is given back when they are gone, also after a restart.
 */
export class StuckRuns {
  readonly #store: RecordStore<StuckRun>;
  readonly #runs: Map<string, StuckRun>;
  readonly #retries: Debts;

  constructor(
    directory: string,
    private readonly log: Logger,
    /** Gives back what must wait for the run's last process. It may be called again. */
    private readonly giveBack: (identity: RunIdentity) => Promise<void>,
  ) {
    this.#store = new RecordStore(directory, StuckRun);
    this.#runs = this.#store.load(log);
    this.#retries = new Debts(log);
  }

  /** Goes on waiting for the runs that an earlier service left. */
  resume(): void {
    for (const [token, run] of this.#runs) void this.#await(token, run);
  }

  has(token: string): boolean {
    return this.#runs.has(token);
  }

  /** Kills a run's processes. Then it removes the cgroup and calls `giveBack`: now, or later if one is stuck. */
  async end(identity: RunIdentity, known: ProcessIdentity[], cgroup: Cgroup | undefined): Promise<void> {
    const { name, uuid, token } = identity;
    if (this.has(token)) return;
    // Under the old freezer a process cannot die until the group's own kill has thawed it.
    cgroup?.kill();
    const members = cgroup?.processes().flatMap((pid) => identify(pid) ?? []) ?? [];
    const all = new Map([...known.filter(isAlive), ...members].map((process) => [process.pid, process]));
    const run = { name, uuid, processes: await killAll([...all.values()]), cgroup: cgroup?.path };
    if (run.processes.length === 0) return this.#finish(token, run);
    const pids = run.processes.map(({ pid }) => pid).join(", ");
    this.log.warn(`'${name}' was killed, but process ${pids} cannot exit until its storage answers`);
    await this.#store.write(token, run);
    this.#runs.set(token, run);
    void this.#await(token, run);
  }

  async #await(token: string, run: StuckRun): Promise<void> {
    const finish = async (): Promise<void> => {
      await Promise.all(run.processes.map((process) => WatchedProcess.of(process)?.exited));
      await this.#finish(token, run);
      await this.#store.remove(token);
      this.#runs.delete(token);
    };
    await finish().catch((error: unknown) =>
      this.#retries.owe(token, `clean up after '${run.name}'`, error, finish),
    );
  }

  async #finish(token: string, { name, uuid, cgroup }: StuckRun): Promise<void> {
    await this.giveBack({ name, uuid, token });
    if (cgroup !== undefined) await new Cgroup(cgroup).remove();
  }
}
