import { type ChildProcess, spawn } from "node:child_process";
import type { Logger } from "@virtbus/bus";
import { requireProgram, withDeadline } from "@virtbus/host";
import { type Deadline, now, RENEWALS } from "../fleet/deadlines.js";
import type { GuestLease, RenewerReport, RenewerRequest, RenewerSettings } from "./messages.js";

const RESPAWN_MS = 1000;

/** lockd's way to the renewer, which runs only while there is a lease to renew. */
export class Renewer {
  /** By token. */
  readonly #leases = new Map<string, { lease: GuestLease; deadline: Deadline }>();
  /** By token, what waits for the answer to a drop. */
  readonly #dropping = new Map<string, () => void>();
  #child: ChildProcess | undefined;
  #spawnedAt = -RESPAWN_MS;

  constructor(
    /** The path of lease-renewer.mjs. */
    private readonly program: string,
    private readonly settings: RenewerSettings,
    private readonly log: Logger,
    private readonly onReport: (report: RenewerReport) => void,
  ) {}

  renew(lease: GuestLease, deadline: Deadline): void {
    const { token } = lease.owner;
    if (this.#leases.has(token)) return;
    this.#leases.set(token, { lease, deadline });
    this.update(token);
    this.keepRunning();
  }

  /** Passes on a run's deadline and process as they are now. */
  update(token: string): void {
    const { lease, deadline } = this.#leases.get(token) ?? {};
    if (lease && deadline) this.#send({ kind: "renew", lease, at: deadline.at, process: deadline.process });
  }

  /** Once this resolves, the lease can be taken out of the store without being put back. */
  async drop(token: string): Promise<void> {
    if (!this.#leases.delete(token)) return;
    const child = this.#child;
    if (child) {
      const dropped = new Promise<void>((resolve) => this.#dropping.set(token, resolve));
      this.#send({ kind: "drop", token });
      // The guest's deadline still stands, so a renewer that is slow to answer is replaced.
      await withDeadline(dropped, this.settings.leaseMs / RENEWALS, () => this.#end(child));
      this.#dropping.delete(token);
    }
    if (this.#leases.size + this.#dropping.size === 0) this.close();
  }

  /** Starts the process if it is needed and does not run. */
  keepRunning(): void {
    if (this.#child || this.#leases.size === 0 || now() - this.#spawnedAt < RESPAWN_MS) return;
    this.#spawnedAt = now();
    const command = [
      process.execPath,
      "--max-semi-space-size=1",
      this.program,
      JSON.stringify(this.settings),
    ];
    // The kernel ends it with us. Our end of the channel stays open after a kill, while any of our threads is stuck.
    const args = ["--pdeathsig", "KILL", ...command];
    const failed = (why: string): void => this.log.error(`the process that renews leases has ended: ${why}`);
    try {
      const child = spawn(requireProgram("setpriv"), args, {
        cwd: "/",
        stdio: ["ignore", "ignore", "inherit", "ipc"],
      });
      const ended = (why: string): void => {
        if (this.#child === child) failed(why);
        this.#end(child);
      };
      this.#child = child;
      child.on("error", ({ message }) => ended(message));
      child.once("exit", (status, signal) => ended(signal ?? `exit status ${status}`));
      child.on("message", (report: RenewerReport) => {
        if (report.kind === "dropped") this.#dropping.get(report.token)?.();
        else this.onReport(report);
      });
      for (const token of this.#leases.keys()) this.update(token);
    } catch (error) {
      failed(String(error));
    }
  }

  /** Ends all renewals. */
  close(): void {
    this.#leases.clear();
    if (this.#child) this.#end(this.#child);
    this.#spawnedAt = -RESPAWN_MS;
  }

  /** A send that fails is followed by the process's exit. */
  #send(request: RenewerRequest): void {
    if (this.#child?.connected) this.#child.send(request, () => {});
  }

  #end(child: ChildProcess): void {
    if (this.#child !== child) return;
    this.#child = undefined;
    child.kill("SIGKILL");
    for (const dropped of this.#dropping.values()) dropped();
  }
}
