import { chainOf, type DomainDefinition } from "@virtbus/conf";
import { formatSocketAddress, isWildcard, outwardAddresses, userFiles } from "@virtbus/host";
import { type Domain, ENDINGS, endRun, startDomain } from "@virtbus/lifecycle";
import type { QemuGuest } from "../guest/guest.js";
import { type Live, requireLive, requireTop } from "../history/scope.js";
import { createImage } from "../images/creation.js";
import { formatNode } from "../images/nodes.js";
import type { Arrival } from "./arrival.js";
import { addTlsKey, atFreePort, setCapabilities, TLS_ID } from "./channels.js";
import type { Offer, Ticket } from "./cookies.js";
import { topPath } from "./offer.js";
import type { Options } from "./options.js";
import type { MigrationSite } from "./site.js";

/** Makes the images that disks are to be copied to, where there are none. */
async function makeTargets(
  { qemu }: MigrationSite,
  arrival: Arrival,
  { devices }: DomainDefinition,
  offer: Offer,
  options: Options,
): Promise<void> {
  for (const disk of devices.disks.filter((one) => one.type === "file" && options.copies(one))) {
    const [chain, path] = [chainOf(disk), topPath(chainOf(disk))];
    if (!path || (await userFiles.exists(path))) continue;
    await arrival.note({ created: [...arrival.record.created, path] });
    const base = options.has("COPY_TOP_IMAGES") ? chain[1] : undefined;
    await createImage(
      qemu.images,
      requireTop(chain, disk),
      offer.disks[disk.target.dev]?.capacity ?? 0,
      base,
    );
  }
}

/** A disk's export takes writes, so it always asks for the key. */
async function openPorts(
  { run: { guest }, qemu }: Live,
  { secret }: Arrival["record"],
  host: string,
  options: Options,
  taken: Set<number>,
): Promise<{ memory: number; disks?: number }> {
  const { monitor } = guest;
  const copied = guest.definition.devices.disks.filter(options.copies);
  if (options.has("TLS") || copied.length > 0) await addTlsKey(guest, qemu.account, secret, "server");
  // Until it is resumed, QEMU leaves the disks to the source.
  await setCapabilities(guest, { "late-block-activate": true, xbzrle: options.compressed });
  if (options.has("TLS")) await monitor.execute("migrate-set-parameters", { "tls-creds": TLS_ID });
  const serveDisks = (port: number): Promise<unknown> =>
    monitor.execute("nbd-server-start", {
      addr: { type: "inet", data: { host, port: String(port) } },
      "tls-creds": TLS_ID,
    });
  const disks = copied.length > 0 ? await atFreePort(options.disksPort, taken, serveDisks) : undefined;
  for (const disk of copied) {
    const node = formatNode(requireTop(chainOf(disk), disk));
    await monitor.execute("block-export-add", {
      type: "nbd",
      id: `migration-${disk.target.dev}`,
      name: disk.target.dev,
      "node-name": node,
      writable: true,
    });
  }
  const memory = await atFreePort(options.address?.port, taken, (port) =>
    monitor.execute("migrate-incoming", { uri: `tcp:${formatSocketAddress({ host, port })}` }),
  );
  return { memory, disks };
}

export interface Reception {
  arrival: Arrival;
  definition: DomainDefinition;
  offer: Offer;
  options: Options;
  /** The ports that other arrivals may come back to after a restart. */
  taken: Set<number>;
}

/** The second step: starts a QEMU that waits for the guest. Call it within a job. If it fails, nothing is left. */
export async function receive(
  site: MigrationSite,
  domain: Domain<QemuGuest>,
  { arrival, definition, offer, options, taken }: Reception,
): Promise<Ticket> {
  const { domains } = site;
  const { token, secret, loans } = arrival.record;
  try {
    let host = "";
    for (const port of [options.address?.port, options.disksPort]) if (port) taken.add(port);
    const control = await atFreePort(undefined, taken, async (port) => {
      host = await arrival.listen(port);
    });
    await arrival.note({});
    await makeTargets(site, arrival, definition, offer, options);
    const follows = offer.token ?? "";
    await startDomain(domains, domain, definition, {
      paused: true,
      incoming: { token, follows, addresses: offer.addresses },
    });
    const ports = await openPorts(requireLive({ ...site, domain }), arrival.record, host, options, taken);
    const addresses = options.address
      ? [options.address.host]
      : isWildcard(host)
        ? outwardAddresses()
        : [host];
    return {
      id: arrival.id,
      secret,
      token: follows,
      addresses: [...new Set(addresses)],
      ports: { ...ports, control },
      inherited: loans.map(({ path }) => path),
    };
  } catch (error) {
    if (domain.run?.identity.token === token) await endRun(domains, domain, domain.run, ENDINGS.failed);
    await arrival.abandon();
    throw error;
  }
}
