import type { Peer } from "@virtbus/bus";
import { domainLabels } from "@virtbus/conf";
import { AddressSource, DomainReplication, DomainState, messageOf } from "@virtbus/protocol";
import { addressesOf } from "./addresses.js";
import { withBus } from "./connect.js";
import { type OutputOptions, printList, readableSize } from "./listing.js";
import type { RootOptions } from "./options.js";

interface Guest {
  name: string;
  uuid: string;
  driver: string;
  state: string;
  cpus: number;
  memoryBytes: number;
  autostart: boolean;
  addresses: string[];
  labels: Record<string, string>;
}

/** In virsh's words, by DomainState. */
const STATES = ["no state", "running", "idle", "paused", "in shutdown", "shut off", "crashed", "pmsuspended"];

async function guestsOf(peer: Peer, driver: string): Promise<Guest[]> {
  const { records } = await peer.call(DomainReplication.listDomainRecords, {});
  return Promise.all(
    records.map(async ({ dom, state, vcpus, memoryKib, autostart, xml }) => ({
      name: dom.name,
      uuid: dom.uuid,
      driver,
      state: STATES[state] ?? String(state),
      cpus: vcpus,
      memoryBytes: Number(memoryKib) * 1024,
      autostart,
      // It may stop meanwhile.
      addresses:
        state === DomainState.SHUTOFF
          ? []
          : await addressesOf(peer, dom, AddressSource.LEASE).catch(() => []),
      labels: Object.fromEntries(domainLabels(xml)),
    })),
  );
}

export async function listGuests(options: RootOptions & OutputOptions): Promise<void> {
  const answers = await withBus(options.root, (bus) =>
    Promise.allSettled(["qemu", "lxc"].map((driver) => guestsOf(bus.peer(`${driver}-driver`), driver))),
  );
  const failures = answers.flatMap((answer) => (answer.status === "rejected" ? [answer.reason] : []));
  if (failures.length === answers.length) throw failures[0];
  for (const failure of failures) console.error(`virtbus: some guests may be missing: ${messageOf(failure)}`);
  const guests = answers.flatMap((answer) => (answer.status === "fulfilled" ? answer.value : []));
  printList(
    options,
    guests.sort((one, other) => one.name.localeCompare(other.name)),
    {
      NAME: ({ name }) => name,
      DRIVER: ({ driver }) => driver,
      STATE: ({ state }) => state,
      CPUS: ({ cpus }) => String(cpus),
      MEMORY: ({ memoryBytes }) => readableSize(memoryBytes),
      ADDRESSES: ({ addresses }) => addresses.join(),
      LABELS: ({ labels }) =>
        Object.entries(labels)
          .map((label) => label.join("="))
          .join(),
    },
  );
}
