import type { Logger } from "@virtbus/bus";
import { RawSocket, run, Turns } from "@virtbus/host";
import { messageOf } from "@virtbus/protocol";

const NETLINK_NETFILTER = 12;
const NFTABLES_GROUP = 7;
/** The kernel's message types for a table, chain, rule, set and set element that is deleted. */
const DELETIONS: readonly number[] = [2, 5, 8, 11, 14];
const NEW_CHAIN = 3;
const NETLINK_HEADER_BYTES = 16;
/** A reload of the host's firewall is a burst of changes. */
const SETTLE_MS = 50;
const RETRY_MS = 5000;
const REMEMBERED_RUNS = 64;

export interface Table {
  family: "inet" | "bridge";
  /** Unique within one virtbus host. */
  name: string;
}

/** A part of a name in nft, made from any text. Different texts give different parts. */
export function identifier(text: string): string {
  return text.replace(/[^a-z\d-]/gi, (character) => `_${character.charCodeAt(0).toString(16)}`);
}

/** Our nftables tables. Each change is one transaction, and what others delete is put back. */
export class Firewall {
  /** By "family name": what a table must hold. */
  readonly #tables = new Map<string, () => string>();
  readonly #turns = new Turns();
  /** Netlink names the process that made a change, which is how we know our own. */
  readonly #ownRuns: number[] = [];
  readonly #prefix: string;
  #monitor: RawSocket | undefined;
  #repair: NodeJS.Timeout | undefined;

  constructor(
    host: string,
    private readonly log: Logger,
    /** Is called when another firewall may have been reloaded. */
    private readonly onReload: () => Promise<void>,
  ) {
    // Several virtbus hosts can share one ruleset.
    this.#prefix = `virtbus_${host.slice(0, 8)}`;
  }

  /** "inet virtbus_1a2b3c4d_forwards" */
  nameOf({ family, name }: Table): string {
    return `${family} ${this.#prefix}_${name}`;
  }

  /**
   * Makes a table hold what `content` returns, now and after any flush. `patch` is a shorter way
   * there from its present content. If it fails, nothing has changed.
   */
  set(table: Table, content: () => string, patch?: string): Promise<void> {
    const name = this.nameOf(table);
    return this.#turns.run("", async () => {
      this.#watch();
      const whole = (): Promise<string> => this.nft(replacement(name, content()));
      // A patch fails if the table was flushed a moment ago.
      await (patch && this.#tables.has(name) ? this.nft(patch).catch(whole) : whole());
      this.#tables.set(name, content);
    });
  }

  /** Also one that an earlier run of the service left. */
  remove(table: Table): Promise<void> {
    const name = this.nameOf(table);
    return this.#turns.run("", async () => {
      await this.nft(removal(name));
      this.#tables.delete(name);
    });
  }

  has(table: Table): boolean {
    return this.#tables.has(this.nameOf(table));
  }

  nft(script: string, ...options: string[]): Promise<string> {
    const onStart = (pid: number): void =>
      void (this.#ownRuns.push(pid) > REMEMBERED_RUNS && this.#ownRuns.shift());
    return run("nft", [...options, "-f", "-"], { input: script, onStart });
  }

  /** Leaves the rules in place. */
  close(): void {
    this.#monitor?.close();
    clearTimeout(this.#repair);
  }

  #watch(): void {
    this.#monitor ??= RawSocket.onNetlink(NETLINK_NETFILTER, NFTABLES_GROUP, (messages) => {
      if (!messages || this.#concernsUs(messages)) this.#repairSoon(SETTLE_MS);
    });
  }

  #concernsUs(messages: Buffer): boolean {
    for (let rest = messages; rest.length >= NETLINK_HEADER_BYTES; ) {
      const message = rest.subarray(0, Math.max(NETLINK_HEADER_BYTES, (rest.readUInt32LE() + 3) & ~3));
      rest = rest.subarray(message.length);
      if (this.#ownRuns.includes(message.readUInt32LE(12))) continue;
      const type = message.readUInt8(4);
      const deletes = DELETIONS.includes(type);
      if (deletes && message.includes(this.#prefix)) return true;
      if (
        (deletes || type === NEW_CHAIN) &&
        (message.includes("DOCKER-USER\0") || message.includes("firewalld\0"))
      )
        return true;
    }
    return false;
  }

  #repairSoon(delayMs: number): void {
    this.#repair ??= setTimeout(async () => {
      this.#repair = undefined;
      try {
        await this.#turns.run("", () =>
          this.nft([...this.#tables].map(([name, content]) => replacement(name, content())).join("")),
        );
        await this.onReload();
      } catch (error) {
        this.log.error(`the firewall rules could not be put back: ${messageOf(error)}`);
        this.#repairSoon(RETRY_MS);
      }
    }, delayMs);
  }
}

/** Adding it first makes deleting it succeed whether or not it is there. */
function removal(name: string): string {
  return `add table ${name}\ndelete table ${name}\n`;
}

function replacement(name: string, content: string): string {
  return `${removal(name)}table ${name} {\n${content}}\n`;
}

/** A chain, as it stands inside a table. */
export function chain(name: string, lines: string[]): string {
  return `  chain ${name} {\n${lines.map((line) => `    ${line}\n`).join("")}  }\n`;
}
