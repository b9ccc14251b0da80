// biome-ignore lint/style/noRestrictedImports: only virtbus's own folders
import { constants, mkdirSync, readdirSync, rmSync, writeFileSync, writeSync } from "node:fs";
import { join } from "node:path";
import type { Logger } from "@virtbus/bus";
import type { Family } from "@virtbus/conf";
import {
  BOOT_ID,
  Descriptor,
  identify,
  isAlive,
  makeNamedPipe,
  ProcessIdentity,
  procFile,
  RecordStore,
  readIfPresent,
  requireProgram,
  SYSTEM_PATH,
  spawnDetached,
  WatchedProcess,
} from "@virtbus/host";
import { virtError } from "@virtbus/protocol";
import * as v from "valibot";
import { DhcpFamilies } from "./links/link.js";

const Client = v.object({ process: ProcessIdentity, families: DhcpFamilies });
type Client = v.InferOutput<typeof Client>;

const START_PATIENCE_MS = 10_000;
const STOP_PATIENCE_MS = 5000;
const POLL_MS = 20;

/**
 * Runs in a mount namespace of its own, and gets every value as an argument. It goes on only when told
 * that its process is on record, so a crash leaves no client that nobody knows of. dhcpcd's folders are
 * fixed: in the host's, it would hand the link to the host's own dhcpcd, whose hooks rewrite resolv.conf.
 */
const LAUNCHER =
  'read -r recorded && mount -n --bind "$1" /var/lib/dhcpcd && mount -n --bind "$2" /run && shift 2 && exec "$@"';

function settingsFor(families: Family[]): string {
  const lines = [
    // No hooks: they are what changes the resolver and the host's name.
    'script ""',
    "nodev",
    "noipv4ll",
    "nodelay",
    // The kernel listens to routers, as <autoconf> says.
    "noipv6rs",
    "option classless_static_routes",
    ...(families.includes("ipv4") ? [] : ["ipv6only"]),
    families.includes("ipv6") ? "ia_na" : "ipv4only",
  ];
  return `${lines.join("\n")}\n`;
}

/** dhcpcd forks helpers, which stay if it is killed. They are in its process group. */
async function endHelpersOf({ pid }: ProcessIdentity): Promise<void> {
  // The number is another process's by now.
  if (identify(pid)) return;
  const inGroup = new RegExp(`^\\d+ \\(dhcpcd\\) \\S \\d+ ${pid} `);
  const helpers = readdirSync("/proc")
    .filter((entry) => /^\d+$/.test(entry) && inGroup.test(procFile(`${entry}/stat`) ?? ""))
    .flatMap((entry) => identify(Number(entry)) ?? [])
    .flatMap((identity) => WatchedProcess.of(identity) ?? []);
  for (const helper of helpers) helper.signal("SIGKILL");
  await Promise.all(helpers.map(({ exited }) => exited));
}

/** One dhcpcd for each link that asks for leases. They outlive the service. */
export class DhcpClients {
  readonly #store: RecordStore<Client>;
  readonly #clients: Map<string, Client>;

  constructor(
    private readonly folders: { run: string; leases: string; log: string },
    log: Logger,
  ) {
    this.#store = new RecordStore(folders.run, Client);
    this.#clients = new Map(
      [...this.#store.load(log)].filter(([, { process }]) => process.bootId === BOOT_ID),
    );
  }

  familiesOn(link: string): Family[] {
    return this.#clients.get(link)?.families ?? [];
  }

  /** The links whose client has ended without being told to. */
  abandoned(): string[] {
    return [...this.#clients].filter(([, { process }]) => !isAlive(process)).map(([link]) => link);
  }

  /** Returns once the client runs. It then asks for as long as it takes. */
  async start(link: string, families: Family[]): Promise<void> {
    const former = this.#clients.get(link);
    if (former) await endHelpersOf(former.process);
    const folder = this.#folderOf(link);
    const logFile = join(this.folders.log, `${link}.log`);
    rmSync(folder, { recursive: true, force: true });
    for (const path of [join(folder, "dhcpcd"), this.folders.leases, this.folders.log])
      mkdirSync(path, { recursive: true });
    writeFileSync(join(folder, "dhcpcd.conf"), settingsFor(families));
    makeNamedPipe(join(folder, "gate"));
    using gate = Descriptor.open(join(folder, "gate"), constants.O_RDWR);
    using input = Descriptor.open(join(folder, "gate"), "r");
    using output = Descriptor.open(logFile, "w", 0o600);
    const argv = [
      ...[requireProgram("unshare"), "--mount", "--propagation", "slave"],
      ...["sh", "-c", LAUNCHER, "sh", this.folders.leases, folder],
      ...[requireProgram("dhcpcd"), "--nobackground", "--config", "/run/dhcpcd.conf", "--", link],
    ];
    const client = spawnDetached(argv, { PATH: SYSTEM_PATH }, [input.fd, output.fd, output.fd]);
    if (client) {
      const record = { process: client.identity, families };
      await this.#store.write(link, record);
      this.#clients.set(link, record);
      writeSync(gate.fd, "\n");
      for (let waited = 0; waited < START_PATIENCE_MS; waited += POLL_MS) {
        const listens = readdirSync(join(folder, "dhcpcd")).some((file) => file.endsWith(".sock"));
        if (await client.exitsWithin(POLL_MS)) break;
        if (listens) return;
      }
    }
    const words = readIfPresent(logFile).trim() || "it gave no reason";
    throw virtError("OPERATION_FAILED", `dhcpcd did not start on '${link}': ${words}`);
  }

  /** Whether there was one. It takes its addresses and routes off the link as it ends. */
  async stop(link: string): Promise<boolean> {
    const client = this.#clients.get(link);
    if (!client) return false;
    const running = WatchedProcess.of(client.process);
    running?.signal("SIGTERM");
    if (running && !(await running.exitsWithin(STOP_PATIENCE_MS))) running.signal("SIGKILL");
    await running?.exited;
    await endHelpersOf(client.process);
    await this.#store.remove(link);
    this.#clients.delete(link);
    rmSync(this.#folderOf(link), { recursive: true, force: true });
    return true;
  }

  /** What the client sees as /run. */
  #folderOf(link: string): string {
    return join(this.folders.run, `${link}.run`);
  }
}
