import { randomBytes } from "node:crypto";
// biome-ignore lint/style/noRestrictedImports: only /proc and /sys
import { readdir, readlink } from "node:fs/promises";
import { virtError } from "@virtbus/protocol";
import type { Monitor } from "../qmp/monitor.js";

const FIRST_INHERITED_FD = 3;

/** A way to give QEMU descriptors. Each method returns what QEMU's options are to say. */
export interface Courier {
  /** For an option that takes a descriptor. */
  descriptor(fd: number): Promise<string>;
  /** A path by which QEMU opens the file anew. */
  path(fd: number): Promise<string>;
  /** A path for which QEMU takes a copy of the descriptor. */
  copy(fd: number): Promise<string>;
}

/** For a QEMU that is about to start. */
export class Inheritance implements Courier {
  /** What QEMU gets from descriptor 3 on. */
  readonly fds: number[] = [];
  /** Arguments that must come with them. */
  readonly args: string[] = [];

  /** Returns the number that QEMU will know the descriptor by. */
  add(fd: number): number {
    return this.fds.push(fd) - 1 + FIRST_INHERITED_FD;
  }

  async descriptor(fd: number): Promise<string> {
    return String(this.add(fd));
  }

  async path(fd: number): Promise<string> {
    return `/proc/self/fd/${this.add(fd)}`;
  }

  async copy(fd: number): Promise<string> {
    const number = this.add(fd);
    this.args.push("-add-fd", `fd=${number},set=${number}`);
    return `/dev/fdset/${number}`;
  }
}

interface Running {
  monitor: Monitor;
  process: { pid: number };
}

/** Gives QEMU a descriptor to keep under a name, and returns the path by which it can open the file. */
export async function handOver({ monitor, process }: Running, fdname: string, fd: number): Promise<string> {
  const folder = `/proc/${process.pid}/fd`;
  // By name, since a stat would wait for each dead mount on which QEMU has a file.
  const identity = (path: string): Promise<string | undefined> => readlink(path).catch(() => undefined);
  const wanted = await identity(`/proc/self/fd/${fd}`);
  const copies = async (): Promise<string[]> => {
    const numbers = await readdir(folder);
    const found = await Promise.all(numbers.map((number) => identity(`${folder}/${number}`)));
    return numbers.filter((_, at) => found[at] === wanted);
  };
  const before = await copies();
  // Not add-fd, which tells the number but closes the descriptor when the monitor's client goes.
  await monitor.execute("getfd", { fdname }, { fd });
  const number = (await copies()).find((one) => !before.includes(one));
  if (!number) throw virtError("INTERNAL_ERROR", `QEMU did not keep the descriptor '${fdname}'`);
  return `/proc/self/fd/${number}`;
}

/** For a QEMU that runs. Disposing of it closes there what no device has taken. */
export class MonitorCourier implements Courier, AsyncDisposable {
  readonly #names: string[] = [];
  readonly #sets: number[] = [];

  constructor(private readonly guest: Running) {}

  async descriptor(fd: number): Promise<string> {
    const fdname = this.#newName();
    await this.guest.monitor.execute("getfd", { fdname }, { fd });
    return fdname;
  }

  path(fd: number): Promise<string> {
    return handOver(this.guest, this.#newName(), fd);
  }

  async copy(fd: number): Promise<string> {
    const set = (await this.guest.monitor.execute("add-fd", {}, { fd }))["fdset-id"];
    this.#sets.push(set);
    return `/dev/fdset/${set}`;
  }

  async [Symbol.asyncDispose](): Promise<void> {
    for (const fdname of this.#names.splice(0)) await this.guest.monitor.glance("closefd", { fdname });
    for (const set of this.#sets.splice(0)) await this.guest.monitor.glance("remove-fd", { "fdset-id": set });
  }

  #newName(): string {
    const name = `virtbus-${randomBytes(6).toString("hex")}`;
    this.#names.push(name);
    return name;
  }
}
