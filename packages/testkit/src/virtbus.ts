import { randomUUID } from "node:crypto";
import { existsSync, readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { CHECKOUT, Scratch } from "./files.js";
import { GUEST_READY, type GuestOptions, GuestShell, guestXml } from "./guests.js";
import type { NetworkNamespace } from "./network.js";
import { execute, PYTHON, processesWith, Started } from "./processes.js";
import { eventually } from "./waiting.js";

export const VIRTBUS: string = join(CHECKOUT, "infra/virtbus");

/** The built `virtbus` command under a temporary root, with real clients to drive it. */
export class Virtbus implements AsyncDisposable {
  readonly scratch: Scratch = new Scratch();
  readonly root: string = this.scratch.file("root");
  readonly socket: string = join(this.root, "run/libvirt-sock");
  readonly uri: string = `qemu:///system?socket=${this.socket}`;
  readonly #processes: Started[] = [];

  /** Its services, and so its networks and guests, are in `network` if that is given. */
  constructor(readonly network?: NetworkNamespace) {}

  static async up(...options: string[]): Promise<Virtbus> {
    const virtbus = new Virtbus();
    await virtbus.start("up", ...options);
    return virtbus;
  }

  /** Starts any of the command's own, such as `logs`, without waiting. */
  command(...args: string[]): Started {
    const started = new Started([...(this.network?.prefix ?? []), VIRTBUS, ...args, "--root", this.root]);
    this.#processes.push(started);
    return started;
  }

  /** Runs `up` or `serve` until it is ready. */
  async start(...args: string[]): Promise<Started> {
    const started = this.command(...args);
    await started.prints(/virtbus is ready/);
    return started;
  }

  async kill(): Promise<void> {
    await Promise.all(this.#processes.map((started) => started.stop("SIGKILL")));
  }

  /** SIGKILL, then `up`. */
  async crashAndRestart(): Promise<void> {
    await this.kill();
    await this.start("up");
  }

  /** All that the services have logged. */
  get log(): string {
    return this.#processes.map(({ stderr }) => stderr).join("");
  }

  virshArgv(...args: string[]): string[] {
    return ["virsh", "-q", "-c", this.uri, ...args];
  }

  virsh(...args: string[]): Promise<string> {
    return execute(...this.virshArgv(...args));
  }

  /** Runs a virsh command whose first argument is a file of XML. */
  withXml(command: string, xml: string, ...args: string[]): Promise<string> {
    return this.virsh(command, this.scratch.file(`${randomUUID()}.xml`, xml), ...args);
  }

  define(name: string, options?: GuestOptions): Promise<string> {
    return this.withXml("define", guestXml(name, options));
  }

  /** Defines and starts the sample guest, and waits until it is up. */
  async boot(name: string, options?: GuestOptions): Promise<void> {
    await this.define(name, { ...options, linux: true });
    await this.virsh("start", name);
    await this.booted(name, 1);
  }

  /** Waits until the sample guest has come up this many times in all. */
  async booted(name: string, times: number): Promise<void> {
    await eventually(() => readFileSync(this.serialLog(name), "utf8").split(GUEST_READY).length > times);
  }

  serialLog(name: string): string {
    return join(this.root, "log/qemu/serial", `${name}.log`);
  }

  state(name: string): Promise<string> {
    return this.virsh("domstate", "--reason", name);
  }

  async reaches(name: string, wanted: string): Promise<void> {
    await eventually(async () => {
      const state = await this.state(name);
      if (state !== wanted) throw new Error(`'${name}' is ${state}, not ${wanted}`);
    });
  }

  shell(name: string, ...args: string[]): Promise<GuestShell> {
    return GuestShell.open(["virsh", "-c", this.uri, "console", name, ...args]);
  }

  /** Starts a Python script that has `libvirt` imported, and the URI in `URI`. */
  python(script: string): Started {
    const started = new Started([
      PYTHON,
      "-u",
      "-c",
      `import libvirt, sys\nURI = sys.argv[1]\n${script}`,
      this.uri,
    ]);
    this.#processes.push(started);
    return started;
  }

  async qemuPid(name: string): Promise<number> {
    const [pid] = processesWith(`-uuid\0${await this.virsh("domuuid", name)}`);
    if (!pid) throw new Error(`'${name}' has no QEMU`);
    return pid;
  }

  async [Symbol.asyncDispose](): Promise<void> {
    await this.kill();
    const folder = join(this.root, "lib/qemu/status");
    for (const file of existsSync(folder) ? readdirSync(folder) : []) {
      for (const pid of processesWith(`-uuid\0${file.slice(0, 36)}`)) process.kill(pid, "SIGKILL");
    }
    for (const pid of processesWith(`--conf-file=${this.root}/`)) process.kill(pid, "SIGKILL");
    this.scratch[Symbol.dispose]();
  }
}
