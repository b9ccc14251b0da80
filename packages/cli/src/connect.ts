import { Bus, createLogger, locateLocalBus, type Peer } from "@virtbus/bus";
import { hostUuidOf, layoutOf } from "@virtbus/host";

/** Joins the bus of a root for as long as a command needs it. */
export async function withBus<T>(root: string | undefined, use: (bus: Bus) => Promise<T>): Promise<T> {
  const layout = layoutOf(root);
  const address = locateLocalBus(layout);
  const bus = await Bus.connect({
    locate: () => address,
    host: await hostUuidOf(layout),
    log: createLogger("error"),
  });
  try {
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
