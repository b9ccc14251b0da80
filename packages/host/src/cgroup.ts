import { existsSync, mkdirSync, readdirSync, readFileSync, rmdirSync, writeFileSync } from "node:fs";
import { writeFile } from "node:fs/promises";
import { dirname, join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { virtError } from "@virtbus/protocol";
import { hasCode, ifMissing, systemError } from "./libc.js";
import { identify, WatchedProcess } from "./process.js";

const ROOT = "/sys/fs/cgroup";
const PATIENCE_MS = 10_000;

export type CgroupVersion = 1 | 2;

/** 1 also on a hybrid host, where the controllers are in the old hierarchies. */
export function cgroupVersion(): CgroupVersion {
  return existsSync(join(ROOT, "cgroup.controllers")) ? 2 : 1;
}

/** False where they are not mounted, as under `ip netns exec`. */
export function hasCgroups(): boolean {
  return cgroupVersion() === 2 || existsSync(join(ROOT, "freezer/cgroup.procs"));
}

/** Every folder of a tree, the deepest first. */
function subtree(folder: string): string[] {
  try {
    const children = readdirSync(folder, { withFileTypes: true }).filter((entry) => entry.isDirectory());
    return [...children.flatMap(({ name }) => subtree(join(folder, name))), folder];
  } catch (error) {
    return ifMissing(error) ?? [];
  }
}

function readIfThere(path: string): string | undefined {
  try {
    return readFileSync(path, "utf8");
  } catch (error) {
    return hasCode(error, "ENODEV", "ENOTSUP") ? undefined : ifMissing(error);
  }
}

/** Whether `done` came true in time. */
async function until(done: () => boolean): Promise<boolean> {
  const giveUpAt = performance.now() + PATIENCE_MS;
  for (let wait = 1; !done(); wait = Math.min(wait * 2, 100)) {
    if (performance.now() > giveUpAt) return false;
    await sleep(wait);
  }
  return true;
}

/** A group that we make is in these of the old hierarchies. The last two take it out of our own systemd service. */
const OWN_HIERARCHIES = ["cpu", "cpuacct", "cpuset", "memory", "blkio", "freezer", "systemd", "unified"];
const THREADED = ["cpu", "cpuset"];

/** Lets the groups below a folder use those of these controllers that it has. */
function delegate(folder: string, controllers: string[]): void {
  const names = (file: string): string[] => readIfThere(join(folder, file))?.trim().split(" ") ?? [];
  const [offered, given] = [names("cgroup.controllers"), names("cgroup.subtree_control")];
  for (const name of controllers.filter((one) => offered.includes(one) && !given.includes(one)))
    writeFileSync(join(folder, "cgroup.subtree_control"), `+${name}`);
}

/** Makes a folder and those above it. In an old cpuset hierarchy, each is useless until it has its parent's sets. */
function makeFolder(folder: string): void {
  if (existsSync(folder)) return;
  makeFolder(dirname(folder));
  mkdirSync(folder, { recursive: true });
  for (const file of existsSync(join(folder, "cpuset.memory_migrate")) ? ["cpuset.cpus", "cpuset.mems"] : [])
    writeFileSync(join(folder, file), readFileSync(join(dirname(folder), file)));
}

/** One control group, at the same path in every hierarchy that the host has. */
export class Cgroup {
  readonly version: CgroupVersion = cgroupVersion();

  constructor(readonly path: string) {}

  /** Makes the group if it is not there, and moves a whole process into it. */
  async admit(pid: number): Promise<void> {
    const folders = this.#folders(OWN_HIERARCHIES);
    for (const folder of folders) makeFolder(folder);
    const steps = dirname(this.path).split("/");
    for (const depth of this.version === 2 ? steps.keys() : [])
      delegate(join(ROOT, ...steps.slice(0, depth + 1)), [...THREADED, "memory", "io"]);
    // Each move may wait for the kernel's other CPUs.
    for (const folder of folders) await writeFile(join(folder, "cgroup.procs"), String(pid));
  }

  /** A group below this one for some of its threads, with only the CPU controllers. It is made if it is not there. */
  forThreads(name: string): Cgroup {
    const below = new Cgroup(join(this.path, name));
    for (const folder of below.#folders(THREADED)) makeFolder(folder);
    if (this.version === 2) {
      below.write("cgroup.type", "threaded");
      delegate(join(ROOT, this.path), THREADED);
    }
    return below;
  }

  /** Does nothing if the thread has ended. */
  async admitThread(thread: number): Promise<void> {
    for (const folder of this.#folders(THREADED)) {
      await writeFile(join(folder, this.version === 1 ? "tasks" : "cgroup.threads"), String(thread)).catch(
        (error: unknown) => {
          if (!hasCode(error, "ESRCH"))
            throw systemError(`Cannot move thread ${thread} to '${folder}'`, error);
        },
      );
    }
  }

  has(file: string): boolean {
    return existsSync(this.#file(file));
  }

  /** Undefined if the group is gone, or the kernel has no such file. */
  read(file: string): string | undefined {
    return readIfThere(this.#file(file));
  }

  write(file: string, value: string): void {
    writeFileSync(this.#file(file), value, { flag: "r+" });
  }

  /** Also of the groups below it. */
  processes(): number[] {
    return subtree(this.#folder("freezer"))
      .flatMap((folder) => readIfThere(join(folder, "cgroup.procs"))?.match(/^[1-9]\d*$/gm) ?? [])
      .map(Number);
  }

  /** Whether it was told to freeze. */
  get frozen(): boolean {
    return this.read(this.version === 1 ? "freezer.self_freezing" : "cgroup.freeze")?.trim() === "1";
  }

  /** If some process will not stop, all go on. */
  async freeze(): Promise<void> {
    const stopped = (): boolean => {
      // Again each time, which catches what was forked meanwhile.
      this.#setFrozen(true);
      return /^(FROZEN|frozen 1)$/m.test(
        this.read(this.version === 1 ? "freezer.state" : "cgroup.events") ?? "",
      );
    };
    if (await until(stopped)) return;
    this.thaw();
    throw virtError("OPERATION_FAILED", "Suspend operation failed: a process may be stuck on storage");
  }

  thaw(): void {
    if (this.frozen) this.#setFrozen(false);
  }

  /** Kills what is in it, and removes it with all below it. Safe to repeat. */
  async remove(): Promise<void> {
    const emptied = await until(() => {
      this.kill();
      const hierarchies = this.version === 1 ? readdirSync(ROOT) : [""];
      try {
        for (const folder of hierarchies.flatMap((name) => subtree(join(ROOT, name, this.path))))
          rmdirSync(folder);
        return true;
      } catch (error) {
        if (hasCode(error, "EBUSY", "ENOENT")) return false;
        throw systemError(`Cannot remove the cgroup '${this.path}'`, error);
      }
    });
    if (!emptied)
      throw virtError("SYSTEM_ERROR", `Cannot remove the cgroup '${this.path}': its processes do not end`);
  }

  kill(): void {
    const held = this.processes().flatMap((pid) => {
      const identity = identify(pid);
      return (identity && WatchedProcess.of(identity)) ?? [];
    });
    // Listed again, since a pid may have changed hands before we had hold of it.
    const members = new Set(this.processes());
    for (const process of held) {
      if (members.has(process.identity.pid)) process.signal("SIGKILL");
      process.release();
    }
    // Under the old freezer a process cannot even die.
    if (this.version === 1 && held.length > 0)
      for (const folder of subtree(this.#folder("freezer")))
        writeFileSync(join(folder, "freezer.state"), "THAWED");
  }

  #setFrozen(frozen: boolean): void {
    if (this.version === 1) this.write("freezer.state", frozen ? "FROZEN" : "THAWED");
    else this.write("cgroup.freeze", frozen ? "1" : "0");
  }

  #folders(controllers: string[]): string[] {
    const mounted = controllers.filter((name) => existsSync(join(ROOT, name, "cgroup.procs")));
    return (this.version === 1 ? mounted : [""]).map((name) => this.#folder(name));
  }

  #folder(controller: string): string {
    return join(ROOT, this.version === 1 ? controller : "", this.path);
  }

  /** A file's name begins with its controller's. */
  #file(name: string): string {
    return join(this.#folder(name.slice(0, name.indexOf("."))), name);
  }
}
