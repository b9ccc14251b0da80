import { type Bus, findHost, listHosts, silentHostError } from "@virtbus/bus";
import {
  domainXml,
  formatXml,
  PLACEMENT_URI,
  type Placement,
  placementElement,
  placementOf,
} from "@virtbus/conf";
import {
  AffectFlag,
  DomainDefinitions,
  type DomainRecord,
  DomainReplication,
  type FleetHost,
  isActive,
  Leases,
  MetadataType,
  migrationObstacles,
  moveDomain,
  Scheduler,
  ShutoffReason,
  type Verdict,
  virtError,
  wholeMove,
  willingHosts,
} from "@virtbus/protocol";
import type { Command } from "commander";
import { withBus } from "../connect.js";
import { type OutputOptions, print, printList } from "../listing.js";
import { listing, type RootOptions, repeated, withRoot } from "../options.js";
import { parseLabel } from "./hosts.js";
import { type MoveOptions, moveFlags, printMoves, withMoveOptions } from "./moves.js";

interface Found {
  host: FleetHost;
  hypervisor: string;
  record: DomainRecord;
}

/** By name or UUID, on any host that answers. Where it runs comes first. */
async function copiesOf(bus: Bus, key: string): Promise<Found[]> {
  const asked = (await listHosts(bus))
    .filter(({ silent }) => !silent)
    .flatMap((host) =>
      ["qemu", "lxc"].map(async (hypervisor) => {
        const { records } = await bus
          .peer(`${hypervisor}-driver`, host.uuid)
          .call(DomainReplication.listDomainRecords, {})
          .catch(() => ({ records: [] }));
        return records
          .filter(({ dom, incoming }) => !incoming && [dom.name, dom.uuid].includes(key))
          .map((record) => ({ host, hypervisor, record }));
      }),
    );
  const copies = (await Promise.all(asked)).flat();
  if (new Set(copies.map(({ record }) => record.dom.uuid)).size > 1)
    throw virtError("INVALID_ARG", `several guests are named '${key}'. Give the UUID of one`);
  const rank = ({ record }: Found): number =>
    isActive(record) ? 2 : record.reason === ShutoffReason.MIGRATED ? 0 : 1;
  return copies.sort((one, other) => rank(other) - rank(one));
}

async function findGuest(bus: Bus, key: string): Promise<Found> {
  const [found] = await copiesOf(bus, key);
  if (!found) throw virtError("NO_DOMAIN", `no host that answers has a domain '${key}'`);
  return found;
}

async function verdictsOn(
  bus: Bus,
  { hypervisor, record }: Found,
  notOn: string[],
  bringsDisks = false,
): Promise<Verdict[]> {
  const request = { hypervisor, xml: record.xml, starts: isActive(record), bringsDisks, notOn };
  return (await bus.peer("scheduler").call(Scheduler.schedulerRank, request)).verdicts;
}

const placementIn = ({ xml }: DomainRecord): Placement => placementOf(domainXml.parseStored(xml));

async function changePlacement(
  bus: Bus,
  { host, hypervisor, record }: Found,
  change: Partial<Placement>,
): Promise<void> {
  await bus.peer(`${hypervisor}-driver`, host.uuid).call(DomainDefinitions.domainSetMetadata, {
    ...{ dom: record.dom, type: MetadataType.ELEMENT, prefix: "virtbus", uri: PLACEMENT_URI },
    metadata: formatXml(placementElement({ ...placementIn(record), ...change })),
    flags: (isActive(record) ? AffectFlag.LIVE : 0) | (record.persistent ? AffectFlag.CONFIG : 0),
  });
}

async function migrateGuest(
  bus: Bus,
  key: string,
  to: string | undefined,
  options: OutputOptions & MoveOptions & { check?: boolean },
): Promise<void> {
  const found = await findGuest(bus, key);
  const { record, host } = found;
  const { name } = record.dom;
  if (found.hypervisor !== "qemu") throw virtError("OPERATION_UNSUPPORTED", "a container cannot migrate");
  const [best] =
    to === undefined
      ? willingHosts(await verdictsOn(bus, found, [host.uuid], options.copyStorage), name)
      : [];
  const other = findHost(await listHosts(bus), to ?? best?.host ?? "");
  if (other.silent) throw silentHostError(other);
  const [source, destination] = [bus.peer("qemu-driver", host.uuid), bus.peer("qemu-driver", other.uuid)];
  if (!options.check) {
    await moveDomain(source, destination, record, moveFlags(options));
    return printMoves(options, [
      { name, host: other.presence.name, reason: best?.reason ?? "it was asked for" },
    ]);
  }
  const obstacles = await migrationObstacles(source, destination, wholeMove(record, moveFlags(options)));
  print(
    options,
    obstacles,
    obstacles.join("\n") || `Nothing keeps '${name}' from migrating to '${other.presence.name}'.`,
  );
  if (obstacles.length > 0) process.exitCode = 1;
}

async function place(
  bus: Bus,
  key: string,
  options: OutputOptions & { require?: string[]; apart?: string[]; anywhere?: boolean },
): Promise<void> {
  const { require: labels, apart, anywhere } = options;
  const change = {
    ...(anywhere && { requires: [], apart: [] }),
    ...(labels && { requires: labels.map(parseLabel) }),
    ...(apart && { apart }),
  };
  if (Object.keys(change).length > 0) await changePlacement(bus, await findGuest(bus, key), change);
  const found = await findGuest(bus, key);
  printList(options, await verdictsOn(bus, found, []), {
    HOST: ({ name, host }) => (host === found.host.uuid ? `${name} (now)` : name),
    SCORE: ({ score }) => score?.toFixed(3),
    REASON: ({ reason }) => reason,
  });
}

/** A guest that waits to be restarted may be on no host that answers. */
async function disable(bus: Bus, key: string): Promise<void> {
  const lockd = bus.peer("lockd");
  const { guests } = bus.fleet.connected ? await lockd.call(Leases.leasesListOrphans, {}) : { guests: [] };
  const orphans = guests.filter(({ name, uuid }) => [name, uuid].includes(key));
  for (const { uuid } of orphans) await lockd.call(Leases.leasesForgetOrphan, { uuid });
  const copies = orphans.length > 0 ? await copiesOf(bus, key) : [await findGuest(bus, key)];
  for (const copy of copies) await changePlacement(bus, copy, { highlyAvailable: false });
}

export function addGuestCommands(virtbus: Command): void {
  const inFleet = ({ root }: RootOptions, use: (bus: Bus) => Promise<void>): Promise<void> =>
    withBus(root, use, true);

  withMoveOptions(virtbus.command("migrate"))
    .description("move a guest, with its definition, to another host of the fleet")
    .argument("<guest>", "its name or UUID")
    .argument("[host]", "where to (default: the best other host)")
    .option("--check", "only list all that stands in the way")
    .action((key, host, options) => inFleet(options, (bus) => migrateGuest(bus, key, host, options)));

  listing(virtbus.command("place"))
    .description("show how well each host suits a guest, and why; or first change what it asks of its host")
    .argument("<guest>", "its name or UUID")
    .option("--require <label>", "its host must have this KEY=VALUE (can be repeated)", repeated)
    .option(
      "--apart <group>",
      "it shares no host with another guest of this group (can be repeated)",
      repeated,
    )
    .option("--anywhere", "drop what it asked before")
    .action((key, options) => inFleet(options, (bus) => place(bus, key, options)));

  const ha = virtbus.command("ha").description("have guests restarted elsewhere when their host is lost");
  withRoot(ha.command("enable"))
    .description("make a guest highly available; its host then stops it when cut off from the fleet")
    .argument("<guest>", "its name or UUID")
    .action((key, options) =>
      inFleet(options, async (bus) => {
        const found = await findGuest(bus, key);
        if (!bus.fleet.membership)
          throw virtError("OPERATION_INVALID", "this host is in no fleet, so nobody could restart the guest");
        if (found.hypervisor !== "qemu")
          throw virtError("CONFIG_UNSUPPORTED", "a container cannot be highly available");
        await changePlacement(bus, found, { highlyAvailable: true });
      }),
    );
  withRoot(ha.command("disable"))
    .description("make it an ordinary guest again")
    .argument("<guest>", "its name or UUID")
    .action((key, options) => inFleet(options, (bus) => disable(bus, key)));
}
