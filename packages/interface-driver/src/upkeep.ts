import type { Logger } from "@virtbus/bus";
import { type HostInterface, partsOf } from "@virtbus/conf";
import { linkIndex } from "@virtbus/host";
import { messageOf } from "@virtbus/protocol";
import type { DhcpClients } from "./dhcp-clients.js";
import type { Interfaces } from "./interfaces.js";
import { lowestFirst } from "./links/link.js";
import { linksNeededBy } from "./wanted.js";

/** Those that start by themselves, each after what it stands on. A member of another starts with that one. */
export function startOrder(definitions: HostInterface[]): HostInterface[] {
  const automatic = definitions.filter(({ start }) => start === "onboot" || start === "hotplug");
  const holderOf = (link: string): string =>
    automatic.find((other) => other.name !== link && partsOf(other).some(({ name }) => name === link))
      ?.name ?? link;
  return lowestFirst(
    automatic.filter(({ name }) => holderOf(name) === name),
    (definition) => linksNeededBy(definition).map(holderOf),
  );
}

/** What the service does unasked: it starts interfaces at boot and when their cards appear, and revives DHCP clients. */
export class Upkeep {
  /** The numbers that each hotplug interface's links had at the last look. A card that is plugged in gets a new one. */
  #seen = new Map<string, string>();

  constructor(
    private readonly interfaces: Interfaces,
    private readonly dhcp: DhcpClients,
    private readonly log: Logger,
  ) {}

  async boot(): Promise<void> {
    for (const definition of startOrder(this.interfaces.definitions())) {
      if (definition.start === "onboot" || cardsOf(definition) !== ABSENT) await this.#start(definition.name);
    }
  }

  async look(): Promise<void> {
    const before = this.#seen;
    const hotplug = startOrder(this.interfaces.definitions()).filter(({ start }) => start === "hotplug");
    this.#seen = new Map(hotplug.map((definition) => [definition.name, cardsOf(definition)]));
    for (const [name, cards] of this.#seen) {
      if (cards !== ABSENT && cards !== (before.get(name) ?? cards)) await this.#start(name);
    }
    for (const link of this.dhcp.abandoned()) {
      if (linkIndex(link) === undefined) await this.dhcp.stop(link);
      else {
        this.log.warn(`the DHCP client of '${link}' has ended, and is started again`);
        await this.dhcp.start(link, this.dhcp.familiesOn(link));
      }
    }
  }

  async #start(name: string): Promise<void> {
    try {
      await this.interfaces.start(name, "again");
    } catch (error) {
      this.log.error(`cannot start interface '${name}': ${messageOf(error)}`);
    }
  }
}

const ABSENT = "absent";

function cardsOf(definition: HostInterface): string {
  const numbers = linksNeededBy(definition).map(linkIndex);
  return numbers.includes(undefined) ? ABSENT : numbers.join();
}
