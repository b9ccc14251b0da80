import { chmodSync, mkdirSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import type { Logger } from "@virtbus/bus";
import {
  type Account,
  canEnter,
  findAccount,
  findByArgument,
  readIfPresent,
  run,
  Turns,
  WatchedProcess,
  writeDurably,
} from "@virtbus/host";
import { messageOf } from "@virtbus/protocol";
import type { DnsmasqConfig } from "./config.js";
import { type LeaseLine, parseLeases, sendRelease } from "./leases.js";

const STOP_PATIENCE_MS = 2000;
const RELEASE_PATIENCE_MS = 300;
const RESTART_DELAY_MS = 200;
const RETRY_DELAY_MS = 5000;

function dnsmasqUser(): Account {
  return findAccount("dnsmasq") ?? findAccount("nobody") ?? { name: "root", uid: 0, gid: 0 };
}

/** One network's dnsmasq. It outlives the service, and is started again if it dies. */
export class Dnsmasq {
  readonly #turns = new Turns();
  readonly #settingsFile: string;
  #config: DnsmasqConfig | undefined;
  #process: WatchedProcess | undefined;
  #revival: NodeJS.Timeout | undefined;

  constructor(
    private readonly folder: string,
    private readonly leaseFile: string,
    private readonly log: Logger,
  ) {
    this.#settingsFile = join(folder, "dnsmasq.conf");
  }

  /** Starts, changes or stops it. One that already runs with these settings is left running. */
  configure(config: DnsmasqConfig | undefined): Promise<void> {
    return this.#turns.run("", () => this.#follow(config));
  }

  leases(): LeaseLine[] {
    return parseLeases(readIfPresent(this.leaseFile)).filter(
      ({ expires }) => expires === 0 || expires * 1000 > Date.now(),
    );
  }

  /** Frees the leases that are `unwanted`. `serverFor` gives the bridge's address beside an IPv4 one. */
  release(
    unwanted: (lease: LeaseLine) => boolean,
    serverFor: (address: string) => string | undefined,
  ): Promise<void> {
    return this.#turns.run("", async () => {
      const left = (): LeaseLine[] => this.leases().filter(unwanted);
      const askable = this.#process
        ? left().filter(({ address }) => !address.includes(":") && serverFor(address))
        : [];
      for (const lease of askable) await sendRelease(lease, serverFor(lease.address) ?? "");
      for (
        let waited = 0;
        askable.length > 0 && left().length > 0 && waited < RELEASE_PATIENCE_MS;
        waited += 5
      )
        await sleep(5);
      if (left().length === 0) return;
      // dnsmasq has no way to be told of the rest, except through its file while it is not running.
      await this.#end();
      const gone = new Set(left().map(({ line }) => line));
      await writeDurably(
        this.leaseFile,
        readIfPresent(this.leaseFile)
          .split("\n")
          .filter((line) => !gone.has(line))
          .join("\n"),
        0o644,
      );
      await this.#follow(this.#config);
    });
  }

  /** Leaves it running. */
  detach(): void {
    clearTimeout(this.#revival);
    this.#process?.release();
  }

  get #argument(): string {
    return `--conf-file=${this.#settingsFile}`;
  }

  async #follow(config: DnsmasqConfig | undefined): Promise<void> {
    this.#config = config;
    if (!config) {
      await this.#end();
      rmSync(this.folder, { recursive: true, force: true });
      return;
    }
    const user = dnsmasqUser();
    mkdirSync(this.folder, { recursive: true });
    for (const folder of [join(this.folder, ".."), this.folder]) chmodSync(folder, 0o755);
    // It reads host files again on a signal, but only once it has dropped its rights. Where it
    // could not reach them, the hosts go among its settings, and a change costs a restart.
    const reloadable = await canEnter(this.folder, { uid: user.uid, gids: [user.gid] });
    const hostFiles = {
      "dhcp-hostsfile": config.fixedLeases,
      "addn-hosts": config.hosts.map(([address, names]) => `${address} ${names.join(" ")}`),
    };
    const inline = [
      ...config.fixedLeases.map((line) => `dhcp-host=${line}`),
      ...config.hosts.flatMap(([address, names]) => names.map((name) => `host-record=${name},${address}`)),
    ];
    for (const [option, lines] of Object.entries(hostFiles)) {
      writeFileSync(join(this.folder, option), `${lines.join("\n")}\n`);
      chmodSync(join(this.folder, option), 0o644);
    }
    const settings = `${[...config.settings, ...(reloadable ? [] : inline)].join("\n")}\n`;
    this.#process ??= this.#find();
    if (this.#process && readIfPresent(this.#settingsFile) === settings)
      return this.#process.signal("SIGHUP");

    await this.#end();
    writeFileSync(this.#settingsFile, settings);
    const files = reloadable
      ? Object.keys(hostFiles).map((option) => `--${option}=${join(this.folder, option)}`)
      : [];
    // It returns once its daemon is serving.
    await run("dnsmasq", [
      this.#argument,
      `--user=${user.name}`,
      "--pid-file=",
      `--dhcp-leasefile=${this.leaseFile}`,
      ...files,
    ]);
    this.#process = this.#find();
  }

  #find(): WatchedProcess | undefined {
    const found = findByArgument(this.#argument, dnsmasqUser().uid).map(WatchedProcess.of).find(Boolean);
    void found?.exited.then(() => this.#process === found && this.#reviveIn(RESTART_DELAY_MS));
    return found;
  }

  #reviveIn(delayMs: number): void {
    this.#process = undefined;
    this.#revival = setTimeout(() => {
      this.log.warn(`dnsmasq of ${this.folder} has ended, and is started again`);
      this.#turns
        .run("", () => this.#follow(this.#config))
        .catch((error: unknown) => {
          this.log.error(messageOf(error));
          this.#reviveIn(RETRY_DELAY_MS);
        });
    }, delayMs);
  }

  async #end(): Promise<void> {
    clearTimeout(this.#revival);
    const running = this.#process ?? this.#find();
    this.#process = undefined;
    running?.signal("SIGTERM");
    if (!running || (await running.exitsWithin(STOP_PATIENCE_MS))) return;
    running.signal("SIGKILL");
    await running.exited;
  }
}
