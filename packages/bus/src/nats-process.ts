import { type ChildProcess, spawn } from "node:child_process";
import { once } from "node:events";
import { createInterface, type Interface } from "node:readline";
import { setTimeout as sleep } from "node:timers/promises";
import { requireProgram } from "@virtbus/host";
import { messageOf, virtError } from "@virtbus/protocol";
import type { Logger } from "pino";

const STOP_PATIENCE_MS = 3000;

/** One run of nats-server. */
export class NatsProcess {
  readonly ended: Promise<unknown>;
  readonly #child: ChildProcess;
  readonly #lines: Interface;

  constructor(
    configFile: string,
    private readonly log: Logger,
  ) {
    // The kernel ends the server with us, even if we are killed. Its own session keeps a Ctrl-C from it,
    // so that it outlasts the services' orderly stop.
    const args = ["--pdeathsig", "KILL", requireProgram("nats-server"), "--config", configFile];
    const child = spawn(requireProgram("setpriv"), args, {
      stdio: ["ignore", "ignore", "pipe"],
      detached: true,
    });
    this.#child = child;
    this.#lines = createInterface({ input: child.stderr });
    this.ended = once(child, "close").catch(() => {});
  }

  get pid(): number {
    return this.#child.pid ?? 0;
  }

  /** Resolves with the address once it takes connections. */
  async ready(): Promise<string> {
    const said = await this.#until(/Server is ready/);
    this.#lines.on("line", (line) => /\[(ERR|FTL|WRN)\]/.test(line) && this.log.warn(line));
    return said.join("\n").match(/Listening for client connections on (\S+)/)?.[1] ?? "";
  }

  /** Resolves once its file is in force, and those whom it no longer names are disconnected. */
  async reload(): Promise<void> {
    const done = this.#until(/Reloaded server configuration|Failed to reload/);
    this.#child.kill("SIGHUP");
    const last = (await done).at(-1);
    if (last?.includes("Failed")) throw virtError("OPERATION_FAILED", `nats-server: ${last}`);
  }

  async stop(signal: NodeJS.Signals): Promise<void> {
    this.#child.kill(signal);
    const timer = setTimeout(() => this.#child.kill("SIGKILL"), STOP_PATIENCE_MS);
    await this.ended;
    clearTimeout(timer);
  }

  #until(last: RegExp): Promise<string[]> {
    return new Promise((resolve, reject) => {
      const said: string[] = [];
      const listener = (line: string): void => {
        said.push(line);
        if (!last.test(line)) return;
        this.#lines.off("line", listener);
        resolve(said);
      };
      this.#lines.on("line", listener);
      void this.ended.then(() => {
        const words = said.filter((line) => !line.includes("[INF]")).join("\n");
        reject(virtError("OPERATION_FAILED", `nats-server ended: ${words}`));
      });
    });
  }
}

/** Starts a nats-server again whenever it ends. */
export class NatsSupervisor {
  #stopping: NodeJS.Signals | undefined;
  readonly #supervised: Promise<void>;

  /** `current` is undefined while none runs. */
  constructor(
    public current: NatsProcess | undefined,
    private readonly launch: () => Promise<NatsProcess>,
    private readonly log: Logger,
  ) {
    this.#supervised = this.#supervise();
  }

  async stop(signal: NodeJS.Signals): Promise<void> {
    this.#stopping = signal;
    await this.current?.stop(signal);
    await this.#supervised;
  }

  async #supervise(): Promise<void> {
    while (true) {
      await this.current?.ended;
      if (this.#stopping) return;
      if (this.current) this.log.warn("nats-server ended; starting it again");
      this.current = undefined;
      try {
        this.current = await this.launch();
        if (this.#stopping) await this.current.stop(this.#stopping);
      } catch (error) {
        this.log.error(messageOf(error));
        await sleep(1000);
      }
    }
  }
}
