// biome-ignore lint/style/noRestrictedImports: the credentials are read once, before anything is served
import { readFileSync } from "node:fs";
import { Bus, isCredentials, type Logger, type Membership, PATIENT, publicKeyOf } from "@virtbus/bus";
import { formatSocketAddress, isLoopback, parseSocketAddress, systemError } from "@virtbus/host";
import { Cluster, messageOf, VirtError, virtError } from "@virtbus/protocol";
import { HUB_NAME, HUB_PORT } from "./hub.js";
import { parseToken } from "./token.js";

/** Spends a token on a host, and returns how that host reaches the fleet from now on. */
export async function joinAs(
  host: { uuid: string; name: string; seed: string },
  token: string,
  log: Logger,
): Promise<Membership> {
  const { id, keeper, servers, ca, seed, expires } = parseToken(token);
  const membership = { servers, tls: { ca, servername: HUB_NAME }, seed: host.seed, keeper };
  // The bus drops those who are just connecting whenever its users change, as when several hosts join at once.
  const visit = (): Promise<Bus> => Bus.visit({ ...membership, seed }, id, log);
  const bus = await visit()
    .catch(visit)
    .catch(visit)
    .catch((error: unknown) => {
      if (expires <= Date.now())
        throw virtError("AUTH_FAILED", `the token expired at ${new Date(expires).toISOString()}`);
      const onLoopback = servers.every((server) => isLoopback(parseSocketAddress(server, 0)?.host ?? ""));
      const hint = ". It is open to other machines only if its host runs with --bus-listen";
      throw onLoopback ? new VirtError(VirtError.from(error).code, messageOf(error) + hint) : error;
    });
  const request = { invitation: seed, uuid: host.uuid, name: host.name, key: publicKeyOf(host.seed) };
  await bus
    .peer("cluster", keeper)
    .call(Cluster.clusterJoin, request, PATIENT)
    .finally(() => bus.close());
  return membership;
}

export interface OwnBusSettings {
  /** The servers of a NATS cluster to use as the fleet's bus, with commas between. */
  busUrl?: string;
  /** The file of the authority that signed their certificates. */
  busCa?: string;
  /** A NATS credentials file, for a cluster that does not list the host's key. */
  busCreds?: string;
}

function read(path: string): string {
  try {
    return readFileSync(path, "utf8");
  } catch (error) {
    throw systemError(`Cannot read '${path}'`, error);
  }
}

function readCredentials(path: string): string {
  // The library reads only lines that end in a line feed alone.
  const text = `${read(path).trim().replace(/\r\n?/g, "\n")}\n`;
  if (!isCredentials(text))
    throw virtError("INVALID_ARG", `'${path}' is not a NATS credentials file, with a user's JWT and seed`);
  return text;
}

/** A membership with what the settings say of where the bus is. Beyond loopback it always has TLS. */
export function withOwnBus(before: Membership, { busUrl, busCa, busCreds }: OwnBusSettings): Membership {
  const urls = busUrl?.split(",") ?? before.servers;
  const addresses = urls.map((url) => {
    const address = parseSocketAddress(url.trim().replace(/^(tls|nats):\/\//, ""), HUB_PORT);
    if (address?.host && address.port) return address;
    throw virtError(
      "INVALID_ARG",
      `--bus-url takes servers such as tls://HOST:PORT, and not '${url.replace(/\/\/.*@/, "//…@")}'`,
    );
  });
  const plain =
    addresses.every(({ host }) => isLoopback(host)) && !urls.some((url) => url.trim().startsWith("tls:"));
  return {
    ...before,
    servers: addresses.map(formatSocketAddress),
    tls: busCa === undefined ? (before.tls ?? (plain ? undefined : {})) : { ...before.tls, ca: read(busCa) },
    creds: busCreds === undefined ? before.creds : readCredentials(busCreds),
  };
}
