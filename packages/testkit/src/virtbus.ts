import { cpSync, existsSync, readdirSync, readFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { Clients } from "./clients.js";
import { removeCgroup, removeContainers } from "./containers.js";
import { CHECKOUT, Scratch } from "./files.js";
import { GUEST_READY, type GuestOptions, guestXml } from "./guests.js";
import type { NetworkNamespace } from "./network.js";
import { processesWith, Started } from "./processes.js";
import { eventually } from "./waiting.js";

export const VIRTBUS: string = join(CHECKOUT, "infra/virtbus");

/** What QEMU can do, as the run's set-up has found. Without it every root would ask again. */
export const PROBED: string = join(tmpdir(), "virtbus-probed");

/** The built `virtbus` command under a temporary root, with real clients to drive it. */
export class Virtbus extends Clients implements AsyncDisposable {
  readonly root: string;
  readonly socket: string;
  /** The same clients, for containers. */
  readonly lxc: Clients;

  /** Its services, and so its networks and guests, are in `network` if that is given. */
  constructor(readonly network?: NetworkNamespace) {
    const scratch = new Scratch();
    const socket = scratch.file("root/run/libvirt-sock");
    super(`qemu:///system?socket=${socket}`, scratch);
    this.root = scratch.file("root");
    this.socket = socket;
    this.lxc = new Clients(`lxc:///system?socket=${socket}`, scratch, this.processes);
  }

  static async up(...options: string[]): Promise<Virtbus> {
    const virtbus = new Virtbus();
    await virtbus.start("up", ...options);
    return virtbus;
  }

  /** Starts any of the command's own, such as `logs`, without waiting. */
  command(...args: string[]): Started {
    // Tests run side by side, so only one with a network of its own may take the default port.
    const serves = ["up", "serve"].includes(args[0] ?? "");
    const cache = join(this.root, "cache");
    if (serves && existsSync(PROBED) && !existsSync(cache)) cpSync(PROBED, cache, { recursive: true });
    const http = serves && !this.network && !args.includes("--http") ? ["--http", "off"] : [];
    const started = new Started([
      ...(this.network?.prefix ?? []),
      VIRTBUS,
      ...args,
      ...http,
      "--root",
      this.root,
    ]);
    this.processes.push(started);
    return started;
  }

  /** Runs `up` or `serve` until it is ready. */
  async start(...args: string[]): Promise<Started> {
    const started = this.command(...args);
    await started.prints(/virtbus is ready/);
    return started;
  }

  async kill(): Promise<void> {
    await Promise.all(this.processes.map((started) => started.stop("SIGKILL")));
  }

  /** SIGKILL, then `up`. */
  async crashAndRestart(): Promise<void> {
    await this.kill();
    await this.start("up");
  }

  /** Where it serves HTTP, once it is started with `--http 127.0.0.1:0`. */
  get httpUrl(): string {
    return readFileSync(join(this.root, "run/http-url"), "utf8").trim();
  }

  /** All that the services have logged. */
  get log(): string {
    return this.processes.map(({ stderr }) => stderr).join("");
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

  async qemuPid(name: string): Promise<number> {
    const [pid] = processesWith(`-uuid\0${await this.virsh("domuuid", name)}`);
    if (!pid) throw new Error(`'${name}' has no QEMU`);
    return pid;
  }

  async [Symbol.asyncDispose](): Promise<void> {
    await this.kill();
    await removeContainers(join(this.root, "run/lxc"));
    const folder = join(this.root, "lib/qemu/status");
    for (const file of existsSync(folder) ? readdirSync(folder) : []) {
      for (const pid of processesWith(`-uuid\0${file.slice(0, 36)}`)) process.kill(pid, "SIGKILL");
    }
    const runs = join(this.root, "run/qemu");
    for (const file of (existsSync(runs) ? readdirSync(runs) : [])
      .filter((name) => name.length === 36)
      .map((uuid) => join(runs, uuid, "cgroup"))) {
      if (existsSync(file)) await removeCgroup(readFileSync(file, "utf8"));
    }
    for (const pid of processesWith(`--conf-file=${this.root}/`)) process.kill(pid, "SIGKILL");
    this.scratch[Symbol.dispose]();
  }
}
