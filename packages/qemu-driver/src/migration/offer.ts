// biome-ignore lint/style/noRestrictedImports: only /proc and /sys
import { readlinkSync } from "node:fs";
import { PATIENT } from "@virtbus/bus";
import {
  chainOf,
  type DomainDefinition,
  domainXml,
  type Image,
  requireSameHardware,
  sourcePath,
} from "@virtbus/conf";
import { BOOT_ID } from "@virtbus/host";
import { type Domain, needsPlug, obstacle, parsed } from "@virtbus/lifecycle";
import { DomainState, Leases, LockMode, Plugs, type ResourceIdentity, virtError } from "@virtbus/protocol";
import { queryNode } from "../block/graph.js";
import { acceleratorOf } from "../emulators/emulator.js";
import type { QemuGuest } from "../guest/guest.js";
import { passedDevices } from "../passthrough/wanted.js";
import type { Offer } from "./cookies.js";
import type { Options } from "./options.js";
import type { MigrationSite } from "./site.js";

export const ownNetwork = (): string => `${BOOT_ID} ${readlinkSync("/proc/self/ns/net")}`;

/** Which storage each path is. Where there is none, it has no keys. */
export async function identify(
  { bus }: MigrationSite,
  paths: (string | undefined)[],
): Promise<ResourceIdentity[]> {
  const given = paths.filter((path) => path !== undefined);
  const resources = given.map((name) => ({ name, mode: LockMode.SHARED }));
  const { identities } =
    given.length > 0
      ? await bus.peer("lockd").call(Leases.leasesIdentify, { resources }, PATIENT)
      : { identities: [] };
  return paths.map((path) => identities[given.indexOf(path ?? "")] ?? { keys: [], coherent: false });
}

export const topPath = ([top]: Image[]): string | undefined => top && sourcePath(top);

/** What keeps a domain on this host, wherever it would go. */
export async function sourceObstacles(
  { domains }: MigrationSite,
  domain: Domain<QemuGuest>,
  options: Options,
): Promise<string[]> {
  const offline = options.has("OFFLINE");
  const losesRecords = !offline || options.has("UNDEFINE_SOURCE");
  const counts = Object.entries(domains.history?.counts(domain.uuid) ?? {}).filter(
    ([, count]) => count > 0 && losesRecords,
  );
  const found = counts.map(([what, count]) => `cannot migrate domain with ${count} ${what}`);
  if (offline) return [...found, ...(domain.managedSave ? ["its managed save would stay behind"] : [])];
  const run = domain.requireRun();
  const { devices } = run.guest.definition;
  const fixed = [
    ...passedDevices(devices).map(({ alias }) => `the host device '${alias}' cannot move. Detach it first`),
    ...(devices.filesystems ?? []).map(({ alias }) => `the shared folder '${alias}' cannot move`),
  ];
  const unknown = options.disks.filter(
    (name) =>
      !devices.disks.some((disk) => disk.target.dev === name && options.copies(disk) && !disk.readonly),
  );
  return [
    ...found,
    ...(fixed.length > 0
      ? fixed
      : ((await run.guest.monitor.execute("query-migrate"))["blocked-reasons"] ?? [])),
    ...unknown.map((name) => `there is no writable disk '${name}' to copy`),
    ...(await obstacle(async () => domains.history?.requireIdle(run))),
    ...(run.incoming ? ["it has not finished migrating here"] : []),
    ...([DomainState.RUNNING, DomainState.PAUSED].some((state) => state === run.status.state)
      ? []
      : ["it is asleep, has crashed or is shutting down"]),
  ];
}

/** The first step, which changes nothing: the definition that the destination is to take, and what goes with it. */
export async function makeOffer(
  site: MigrationSite,
  domain: Domain<QemuGuest>,
  options: Options,
): Promise<{ xml: string; offer: Offer }> {
  const { domains, qemu, bus } = site;
  const run = options.has("OFFLINE") ? undefined : domain.requireRun();
  const own = run?.guest.definition ?? parsed(domain.config ?? domain.current);

  async function replacement(xml: string | undefined, ofRun: boolean): Promise<DomainDefinition | undefined> {
    if (xml === undefined) return undefined;
    const given = { ...(await domains.accept(xml)), name: domain.name };
    if (given.uuid !== domain.uuid)
      throw virtError(
        "CONFIG_UNSUPPORTED",
        `Target domain uuid ${given.uuid} does not match source ${domain.uuid}`,
      );
    if (ofRun) requireSameHardware(own, given);
    return given;
  }

  function travelling(definition: DomainDefinition): string {
    const copy = domains.portable(definition);
    // A whole copy has nothing below it, or whatever the destination's image says.
    for (const disk of copy.devices.disks)
      if (options.copies(disk) && !options.has("COPY_TOP_IMAGES")) disk.backingStore = undefined;
    return domainXml.format(copy);
  }

  const replaced = await replacement(options.xml, run !== undefined);
  const persistent =
    (await replacement(options.persistentXml, false)) ??
    replaced ??
    (domain.config ? parsed(domain.config) : own);
  const { disks, interfaces } = structuredClone(own.devices);
  for (const disk of disks) await qemu.images.locate(disk).catch(() => {});
  const loans = run ? qemu.loans.heldBy(run.identity.token) : [];
  const identities = await identify(site, [
    ...disks.map((disk) => topPath(chainOf(disk))),
    ...loans.map(({ path }) => path),
  ]);
  const offer: Offer = {
    ...{
      host: bus.host,
      network: ownNetwork(),
      token: run?.identity.token,
      running: run?.status.state === DomainState.RUNNING,
    },
    obstacles: await sourceObstacles(site, domain, options),
    unsafe: [],
    persistentXml: options.has("PERSIST") ? travelling(persistent) : undefined,
    disks: {},
    loans: loans.map((loan, at) => ({ ...loan, keys: identities[disks.length + at]?.keys ?? [] })),
    addresses:
      run && interfaces.some(needsPlug)
        ? (await bus.peer("network-driver").call(Plugs.interfacesGetLearnt, domain, PATIENT)).addresses
        : [],
    hostModel: run && acceleratorOf(await qemu.emulatorOf(own), own.type).hostModel,
    machineState: run ? {} : await qemu.machineState.pack(own),
  };
  for (const [at, disk] of disks.entries()) {
    const [[top], { keys = [], coherent = false } = {}] = [chainOf(disk), identities[at]];
    if (!top) continue;
    const capacity =
      run && options.copies(disk) ? (await queryNode(run.guest, top)).image["virtual-size"] : undefined;
    offer.disks[disk.target.dev] = { keys, capacity };
    const cached =
      !["none", "directsync"].includes(disk.driver.cache ?? "") && !coherent && top.source.protocol !== "rbd";
    if (run && cached && !disk.readonly && !disk.shareable && !options.copies(disk))
      offer.unsafe.push(
        `disk ${disk.target.dev} may be corrupted, since it has a cache other than 'none' or 'directsync'`,
      );
  }
  return { xml: travelling(replaced ?? own), offer };
}
