import {
  Bus,
  createLogger,
  findHost,
  listHosts,
  locateLocalBus,
  membershipOf,
  type Peer,
  silentHostError,
} from "@virtbus/bus";
import { hostUuidOf, layoutOf } from "@virtbus/host";
import type { FleetHost } from "@virtbus/protocol";

const FLEET_PATIENCE_MS = 4000;

/** Joins the bus of a root for as long as a command needs it, and that of its fleet if `fleet`. */
export async function withBus<T>(
  root: string | undefined,
  use: (bus: Bus) => Promise<T>,
  fleet = false,
): Promise<T> {
  const layout = layoutOf(root);
  const address = locateLocalBus(layout);
  const bus = await Bus.connect({
    locate: () => address,
    host: await hostUuidOf(layout),
    log: createLogger("error"),
    membership: () => (fleet ? membershipOf(layout) : undefined),
  });
  try {
    await bus.fleet.reached(FLEET_PATIENCE_MS);
    return await use(bus);
  } finally {
    await bus.close();
  }
}

export function withService<T>(
  root: string | undefined,
  service: string,
  use: (peer: Peer) => Promise<T>,
): Promise<T> {
  return withBus(root, (bus) => use(bus.peer(service)));
}

/** For a command about one host of the fleet, by its name or UUID. */
export function withHost<T>(
  root: string | undefined,
  key: string,
  use: (bus: Bus, host: FleetHost) => Promise<T>,
): Promise<T> {
  const found = async (bus: Bus): Promise<T> => {
    const host = findHost(await listHosts(bus), key);
    if (host.silent) throw silentHostError(host);
    return use(bus, host);
  };
  return withBus(root, found, true);
}
