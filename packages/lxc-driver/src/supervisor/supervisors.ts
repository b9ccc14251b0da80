import { Supervisor } from "./client.js";

/**
 * A driver's supervisors. A mount that hangs can stop the whole of one, so containers share a supervisor
 * only if they use the same network and FUSE mounts. Most use none.
 */
export class Supervisors {
  readonly #byMounts = new Map<string, Supervisor>();

  constructor(private readonly logFile: string) {}

  of(remoteMounts: string[]): Supervisor {
    const key = JSON.stringify(remoteMounts);
    const supervisor = this.#byMounts.get(key) ?? new Supervisor(this.logFile);
    this.#byMounts.set(key, supervisor);
    return supervisor;
  }

  letGo(token: string): void {
    for (const supervisor of this.#byMounts.values()) supervisor.letGo(token);
  }

  dismiss(): void {
    for (const supervisor of this.#byMounts.values()) supervisor.dismiss();
  }
}
