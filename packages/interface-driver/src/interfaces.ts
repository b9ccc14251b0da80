import { type HostInterface, hostInterfaceXml, partsOf } from "@virtbus/conf";
import { BOOT_ID } from "@virtbus/host";
import { type InterfaceRef, virtError } from "@virtbus/protocol";
import { describe, isTap } from "./describe.js";
import type { Journal } from "./journal.js";
import type { HostLinks } from "./links/host-links.js";
import type { Link, Links, Wanted } from "./links/link.js";
import type { KernelLink } from "./links/reports.js";
import type { Definition, Status } from "./records.js";
import { requireSupported, started, stopped } from "./wanted.js";

export interface Listed {
  ref: InterfaceRef;
  active: boolean;
  /** Lists leave out guests' links, as libvirt's do. */
  hidden: boolean;
}

function notFound(name: string): Error {
  return virtError("NO_INTERFACE", `couldn't find interface named '${name}'`);
}

/** The host's interfaces: the kernel's links, and the definitions that virtbus has been given. */
export class Interfaces {
  readonly #parsed = new WeakMap<Definition, HostInterface>();
  readonly #keep = (link: KernelLink): Link => this.links.snapshot(link);

  constructor(
    private readonly links: HostLinks,
    private readonly journal: Journal,
  ) {}

  definitionOf(name: string): HostInterface | undefined {
    const record = this.journal.definitions.get(name);
    if (!record) return undefined;
    const definition = this.#parsed.get(record) ?? hostInterfaceXml.parse(record.xml);
    this.#parsed.set(record, definition);
    return definition;
  }

  definitions(): HostInterface[] {
    return [...this.journal.definitions.keys()].flatMap((name) => this.definitionOf(name) ?? []);
  }

  async all(): Promise<Listed[]> {
    const links = await this.links.list();
    return [...new Set([...links.keys(), ...this.journal.definitions.keys()])].sort().map((name) => {
      const link = links.get(name);
      const absent = link ? undefined : this.definitionOf(name);
      const mac = link?.mac ?? (absent?.type === "ethernet" ? absent.mac : undefined) ?? "";
      const hidden = link !== undefined && isTap(link) && !this.journal.definitions.has(name);
      return { ref: { name, mac }, active: link?.up ?? false, hidden };
    });
  }

  async named(name: string): Promise<Listed> {
    const found = (await this.all()).find(({ ref }) => ref.name === name);
    if (!found) throw notFound(name);
    return found;
  }

  async describe(name: string, inactive: boolean): Promise<HostInterface> {
    const links = await this.links.read();
    const [link, definition] = [links.get(name), this.definitionOf(name)];
    if (definition && (inactive || !link?.up)) return definition;
    if (!link) throw notFound(name);
    return describe(link, links, inactive ? "definition" : "live");
  }

  async define(definition: HostInterface): Promise<InterfaceRef> {
    const { name } = definition;
    requireNoLoopback([name], await this.links.list());
    await this.journal.define(name, { xml: hostInterfaceXml.format(definition) });
    return (await this.named(name)).ref;
  }

  /** Its links stay as they are. */
  async undefine(name: string): Promise<void> {
    if (this.journal.definitions.has(name)) return this.journal.define(name, null);
    await this.named(name);
    throw virtError(
      "OPERATION_INVALID",
      `interface '${name}' is one of the host's own, and has no definition`,
    );
  }

  /** A link that something else brought up can still be given its definition. `again` allows it for ours too. */
  async start(name: string, again?: "again"): Promise<void> {
    const current = await this.links.read();
    const [link, definition] = [current.get(name), this.definitionOf(name)];
    if (link?.up && !again && (this.journal.statusOf(name) || !definition))
      throw virtError("OPERATION_INVALID", `interface '${name}' is already running`);
    if (!definition) {
      if (!link) throw notFound(name);
      return this.#change(current, new Map([[name, { ...this.#keep(link), up: true }]]));
    }
    requireSupported(definition, "CONFIG_UNSUPPORTED");
    const parts = partsOf(definition).map((part) => part.name);
    // It takes over from its members: their links are now its own to delete.
    const ours = parts.flatMap((part) => this.#madeFor(part, current));
    await this.#change(current, started(definition, current, this.#keep), (after) => {
      const made = parts
        .filter((part) => ours.includes(part) || !current.has(part))
        .map((part) => ({ name: part, index: after.get(part)?.index ?? 0 }));
      const status = { xml: hostInterfaceXml.format(definition), bootId: BOOT_ID, made };
      return parts.map((part) => [part, part === name ? status : null]);
    });
  }

  async stop(name: string): Promise<void> {
    const current = await this.links.read();
    const [link, status] = [current.get(name), this.journal.statusOf(name)];
    const definition = status ? hostInterfaceXml.parse(status.xml) : this.definitionOf(name);
    if (!link && !definition) throw notFound(name);
    // One of ours that something else took down still has links to clear away.
    if (!link || (!link.up && !status))
      throw virtError("OPERATION_INVALID", `interface '${name}' is not running`);
    if (definition) {
      const wanted = stopped(definition, this.#madeFor(name, current), current, this.#keep);
      return this.#change(current, wanted, () => [[name, null]]);
    }
    // virsh's iface-unbridge would go on to fail at the undefine, and leave the host cut off.
    if (link.type === "bridge")
      throw virtError(
        "OPERATION_INVALID",
        `the bridge '${name}' has no definition. Define it before stopping it`,
      );
    const addresses = this.#keep(link).addresses.filter(({ address }) => !address.includes(":"));
    await this.#change(current, new Map([[name, { ...this.#keep(link), up: false, addresses, routes: [] }]]));
  }

  /** Going by number, since another program may have made a link of the same name since. */
  #madeFor(name: string, current: Links): string[] {
    const made = this.journal.statusOf(name)?.made ?? [];
    return made.filter((link) => current.get(link.name)?.index === link.index).map((link) => link.name);
  }

  #change(
    current: Links<KernelLink>,
    wanted: Wanted,
    statuses: (after: Links) => [string, Status | null][] = () => [],
  ): Promise<void> {
    requireNoLoopback([...wanted.keys()], current);
    return this.journal.change(current, wanted, statuses);
  }
}

function requireNoLoopback(names: string[], links: Links<KernelLink>): void {
  const loopback = names.find((name) => links.get(name)?.loopback);
  if (loopback)
    throw virtError(
      "OPERATION_INVALID",
      `'${loopback}' is the loopback, which virtbus needs for its own bus`,
    );
}
