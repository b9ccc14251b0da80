// biome-ignore lint/style/noRestrictedImports: only virtbus's own folders
import { existsSync, mkdirSync, renameSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import {
  Cgroup,
  formatRecord,
  hasCode,
  isAlive,
  PARTIAL,
  ProcessIdentity,
  parseRecord,
  readIfPresent,
  type Schema,
} from "@virtbus/host";
import * as v from "valibot";

/** Written before the container is made. */
const Whereabouts = v.object({ cgroup: v.string(), supervisor: ProcessIdentity });
type Whereabouts = v.InferOutput<typeof Whereabouts>;

/** How init ended. `signal` is 0 if it exited by itself. */
const End = v.object({ code: v.number(), signal: v.number() });
export type End = v.InferOutput<typeof End>;

const DeviceRule = v.object({ major: v.optional(v.number()), minor: v.optional(v.number()) });
export type DeviceRule = v.InferOutput<typeof DeviceRule>;

/** The part of runc's configuration that is read again. */
const Config = v.object({ linux: v.object({ resources: v.object({ devices: v.array(DeviceRule) }) }) });

/** What runc calls the one container in a run's folder. */
export const RUNC_ID = "container";

/** How long a supervisor gets to say how a container ended. */
const END_PATIENCE_MS = 5000;

/**
 * One run's files, which are runc's bundle too. Through them alone a driver learns of a container
 * from a supervisor that an earlier driver started. Nothing is ever mounted in it.
 */
export class RunFolder {
  readonly config: string;
  readonly meminfo: string;
  readonly pidFile: string;
  readonly runcState: string;

  constructor(readonly path: string) {
    this.config = join(path, "config.json");
    this.meminfo = join(path, "meminfo");
    this.pidFile = join(path, "init.pid");
    this.runcState = join(path, "runc");
  }

  create(whereabouts: Whereabouts): void {
    this.remove();
    mkdirSync(this.path, { recursive: true, mode: 0o700 });
    this.#write("run.json", whereabouts);
  }

  /** Undefined if the run never got so far. */
  cgroup(): Cgroup | undefined {
    const whereabouts = this.#read("run.json", Whereabouts);
    return whereabouts && new Cgroup(whereabouts.cgroup);
  }

  /** The devices that the container was allowed when it started. */
  deviceRules(): DeviceRule[] {
    const text = readIfPresent(this.config);
    return text ? v.parse(Config, JSON.parse(text)).linux.resources.devices : [];
  }

  recordEnd(end: End): void {
    this.#write("end.json", end);
  }

  /** Call once init is gone. By the time it is known, the consoles' last output is in their logs. */
  async end(): Promise<End | undefined> {
    const supervisor = this.#read("run.json", Whereabouts)?.supervisor;
    const giveUpAt = performance.now() + END_PATIENCE_MS;
    while (true) {
      const mayCome = supervisor && isAlive(supervisor) && performance.now() < giveUpAt;
      const end = this.#read("end.json", End);
      if (end || !mayCome) return end;
      await sleep(2);
    }
  }

  /** The supervisor may just be writing down the end of an init that we killed. It can add nothing once the folder is gone. */
  remove(): void {
    try {
      rmSync(this.path, { recursive: true, force: true });
    } catch (error) {
      if (!hasCode(error, "ENOTEMPTY")) throw error;
      this.remove();
    }
  }

  #read<T>(name: string, schema: Schema<T>): T | undefined {
    const path = join(this.path, name);
    try {
      return existsSync(path) ? parseRecord(path, schema) : undefined;
    } catch (error) {
      // Only a power cut leaves one half written, and then nothing that it told of is left.
      if (error instanceof SyntaxError) return undefined;
      throw error;
    }
  }

  #write(name: string, record: object): void {
    const path = join(this.path, name);
    writeFileSync(path + PARTIAL, formatRecord(record));
    renameSync(path + PARTIAL, path);
  }
}
