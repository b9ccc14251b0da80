import { dirname } from "node:path";
import { isDeepStrictEqual } from "node:util";
import { chainOf, type Disk, type DomainDefinition } from "@virtbus/conf";
import { userFiles } from "@virtbus/host";
import { missingOnHost, obstacle } from "@virtbus/lifecycle";
import { virtError } from "@virtbus/protocol";
import { acceleratorOf } from "../emulators/emulator.js";
import { hostModelCpu } from "../emulators/host-model.js";
import type { Offer } from "./cookies.js";
import { identify, topPath } from "./offer.js";
import type { Options } from "./options.js";
import type { MigrationSite } from "./site.js";

export interface Findings {
  obstacles: string[];
  /** What --unsafe overrides. */
  unsafe: string[];
}

export const overlap = (one: string[], other: string[]): boolean => one.some((key) => other.includes(key));

/** Only a feature that the source could offer can be one that the guest relies on. */
async function lackingFeatures(
  { qemu }: MigrationSite,
  definition: DomainDefinition,
  { hostModel: theirs }: Offer,
): Promise<string | false> {
  const { cpu, type } = definition;
  const emulator = await qemu.emulatorOf(definition);
  const { vendor: _, ...ours } = acceleratorOf(emulator, type).hostModel ?? {};
  if (!theirs || !cpu || (cpu.mode === "custom" && !cpu.model?.name) || isDeepStrictEqual(theirs, ours))
    return false;
  const { catalogue, best } = await qemu.emulators.cpus(emulator, type);
  const offered = catalogue.describe(hostModelCpu(theirs)).features;
  const used =
    cpu.mode === "custom"
      ? [...catalogue.describe(cpu).features].filter((name) => offered.has(name))
      : [...offered];
  const lacking = used.filter((name) => !best.features.has(name));
  return lacking.length > 0 && `the CPU lacks features that the guest has: ${lacking.join(", ")}`;
}

async function diskFindings(
  site: MigrationSite,
  disk: Disk,
  offer: Offer,
  options: Options,
): Promise<Partial<Findings>> {
  const { dev } = disk.target;
  const located = await site.qemu.images.locate(disk).then(
    () => true,
    () => false,
  );
  const path = topPath(chainOf(disk));
  const [{ keys } = { keys: [] }] = await identify(site, [path]);
  const theirs = offer.disks[dev]?.keys ?? [];
  if (!options.copies(disk)) {
    const differs = keys.length > 0 && theirs.length > 0 && !overlap(keys, theirs) && !disk.readonly;
    return {
      unsafe: differs
        ? [
            `disk ${dev} is not on shared storage: '${path}' is another file on the destination. If one host serves it to the other, see --shared-folder`,
          ]
        : [],
    };
  }
  if (overlap(keys, theirs))
    return { obstacles: [`disk ${dev} cannot be copied onto itself: both hosts have '${path}'`] };
  const makeable = disk.type === "file" && path && (await userFiles.exists(dirname(path)));
  const there = disk.type === "network" || (located && keys.length > 0);
  return {
    obstacles:
      there || makeable
        ? []
        : [`there is nowhere to copy disk ${dev} to: '${path ?? disk.source?.volume}' cannot be made`],
  };
}

function identityObstacle(
  { domains: { registry }, bus }: MigrationSite,
  { name, uuid }: DomainDefinition,
  offer: Offer,
): string | undefined {
  const [same, namesake] = [registry.find(uuid), registry.findNamed(name)];
  if (offer.host === bus.host) return "it cannot migrate to the host that it is on";
  if (same && same.name !== name) return `domain '${same.name}' is already defined with uuid ${uuid}`;
  if (namesake && namesake !== same) return `domain '${name}' already exists with uuid ${namesake.uuid}`;
  if (same?.run) return `domain '${name}' is already active on the destination`;
  return same?.managedSave ? `domain '${name}' has a managed save on the destination` : undefined;
}

/** All that stands in the way, at both ends. Unless `thorough`, a stopped domain need not be able to start here. */
export async function findObstacles(
  site: MigrationSite,
  given: DomainDefinition,
  offer: Offer,
  options: Options,
  thorough: boolean,
): Promise<Findings> {
  const definition = structuredClone(given);
  const obstacles = [...offer.obstacles, identityObstacle(site, definition, offer) ?? []].flat();
  if (options.has("OFFLINE") && !thorough) return { obstacles, unsafe: [] };
  const [ofDisks, ...others] = await Promise.all([
    Promise.all(
      structuredClone(definition.devices.disks).map((disk) => diskFindings(site, disk, offer, options)),
    ),
    obstacle(() => site.qemu.check(definition)),
    obstacle(() => lackingFeatures(site, definition, offer), "the CPU"),
    missingOnHost(site.bus, definition, options.copies),
  ]);
  return {
    obstacles: [...obstacles, ...others.flat(), ...ofDisks.flatMap((found) => found.obstacles ?? [])],
    unsafe: options.has("UNSAFE") ? [] : [...offer.unsafe, ...ofDisks.flatMap((found) => found.unsafe ?? [])],
  };
}

export function requireNone({ obstacles, unsafe }: Findings, name: string): void {
  const all = [...obstacles, ...unsafe.map((one) => (obstacles.length > 0 ? `unsafe: ${one}` : one))];
  if (all.length === 0) return;
  const list =
    all.length === 1
      ? all.join()
      : `${all.length} things keep '${name}' from migrating:${all.map((one) => `\n  - ${one}`).join("")}`;
  throw virtError(obstacles.length > 0 ? "OPERATION_INVALID" : "MIGRATE_UNSAFE", list);
}
