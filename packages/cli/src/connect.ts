import { Bus, createLogger, locateLocalBus, type Peer } from "@virtbus/bus";
import { hostUuidOf, layoutOf } from "@virtbus/host";

/** Joins the bus of a root for as long as a command needs one of its services. */
export async function withService<T>(
  root: string | undefined,
  service: string,
  use: (peer: Peer) => Promise<T>,
): Promise<T> {
  const layout = layoutOf(root);
  const address = locateLocalBus(layout);
  const bus = await Bus.connect({
    locate: () => address,
    host: await hostUuidOf(layout),
    log: createLogger("error"),
  });
  try {
    return await use(bus.peer(service));
  } finally {
    await bus.close();
  }
}
