// biome-ignore lint/style/noRestrictedImports: only virtbus's own folders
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
  userFiles,
  WatchedProcess,
  withDeadline,
  writeDurably,
} from "@virtbus/host";
import { messageOf } from "@virtbus/protocol";
import type { DnsmasqConfig } from "./config.js";
import { type LeaseLine, parseLeases, sendRelease } from "./leases.js";

const STOP_PATIENCE_MS = 2000;
const RELEASE_PATIENCE_MS = 300;
const RESTART_DELAY_MS = 200;
const RETRY_DELAY_MS = 5000;
/** How long work that is not about a network's own paths waits for them. */
const PATHS_PATIENCE_MS = 1000;

async function requireResponsivePaths(config: DnsmasqConfig | undefined): Promise<void> {
  await Promise.all((config?.paths ?? []).map((path) => userFiles.requireResponsive(path)));
}

function pathsAnswerPromptly(config: DnsmasqConfig | undefined): Promise<boolean> {
  return withDeadline(requireResponsivePaths(config), PATHS_PATIENCE_MS, () => false).then(
    (outcome) => outcome !== false,
    () => false,
  );
}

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
  #parsed: { text: string; leases: LeaseLine[] } = { text: "", leases: [] };

  constructor(
    private readonly folder: string,
    private readonly leaseFile: string,
    private readonly log: Logger,
  ) {
    this.#settingsFile = join(folder, "dnsmasq.conf");
  }

  /** Starts, changes or stops it. One that already runs with these settings is left running. */
  async configure(config: DnsmasqConfig | undefined): Promise<void> {
    await requireResponsivePaths(config);
    await this.#turns.run("", () => this.#follow(config));
  }

  /** As `configure`, but if one of its paths does not answer, that is done in the background once it does. */
  async configureWhenPossible(config: DnsmasqConfig | undefined): Promise<void> {
    if (await pathsAnswerPromptly(config)) return this.#turns.run("", () => this.#follow(config));
    this.log.warn(`dnsmasq of ${this.folder} waits for the storage of ${config?.paths.join(", ")}`);
    this.#config = config;
    this.#process ??= this.#find();
    this.#reviveIn(0);
  }

  leases(): LeaseLine[] {
    // A guest can make the file long, by asking for leases under many names.
    const text = readIfPresent(this.leaseFile);
    if (text !== this.#parsed.text) this.#parsed = { text, leases: parseLeases(text) };
    const now = Date.now();
    return this.#parsed.leases.filter(({ expires }) => expires === 0 || expires * 1000 > now);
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
      // It could not be started again, so the leases are left to expire.
      if (!(await pathsAnswerPromptly(this.#config))) return;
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
    ]).catch((error: unknown) => {
      this.#killUnready();
      throw error;
    });
    this.#process = this.#find();
  }

  #find(): WatchedProcess | undefined {
    const found = findByArgument(this.#argument, dnsmasqUser().uid).map(WatchedProcess.of).find(Boolean);
    void found?.exited.then(() => {
      if (this.#process !== found) return;
      this.#process = undefined;
      this.log.warn(`dnsmasq of ${this.folder} has ended, and is started again`);
      this.#reviveIn(RESTART_DELAY_MS);
    });
    return found;
  }

  /** A daemon whose start was given up may be stuck on storage, and would begin to serve when that is back. */
  #killUnready(): void {
    const daemons = [0, dnsmasqUser().uid].flatMap((uid) => findByArgument(this.#argument, uid));
    for (const daemon of daemons.map(WatchedProcess.of)) {
      daemon?.signal("SIGKILL");
      daemon?.release();
    }
  }

  #reviveIn(delayMs: number): void {
    clearTimeout(this.#revival);
    this.#revival = setTimeout(() => {
      requireResponsivePaths(this.#config)
        .then(() => this.#turns.run("", () => this.#follow(this.#config)))
        .catch((error: unknown) => {
          this.log.error(`dnsmasq of ${this.folder}: ${messageOf(error)}`);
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
    // One that is stuck on storage ends when that lets it, and serves nothing more.
    await running.exitsWithin(STOP_PATIENCE_MS);
  }
}
