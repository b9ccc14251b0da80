import { randomBytes } from "node:crypto";
// biome-ignore lint/style/noRestrictedImports: only virtbus's own folders
import { rmSync } from "node:fs";
import { join } from "node:path";
// biome-ignore lint/style/noRestrictedImports: only virtbus's own folders
import { acceptConnection, listenOn, whenReady } from "@virtbus/host";
import type { Domains } from "@virtbus/lifecycle";
import { type DomainGraphics, type Handlers, hasFlag, OpenGraphicsFlag, virtError } from "@virtbus/protocol";
import type { QemuGuest } from "../guest/guest.js";
import { MonitorCourier } from "../launch/couriers.js";

const OFFER_MS = 10_000;

/** Hands the first client of a new socket to QEMU's server. */
async function offer(
  guest: QemuGuest,
  path: string,
  client: { protocol: string; skipauth: boolean },
): Promise<void> {
  using listener = listenOn(path, 0o600);
  try {
    await new Promise<void>((resolve, reject) => {
      const timer = setTimeout(() => {
        watch[Symbol.dispose]();
        reject(new Error("nobody came"));
      }, OFFER_MS);
      const watch = whenReady(listener.fd, "readable", () => resolve(clearTimeout(timer)));
    });
    using connection = acceptConnection(listener);
    await using courier = new MonitorCourier(guest);
    await guest.monitor.execute("add_client", { ...client, fdname: await courier.descriptor(connection.fd) });
  } finally {
    rmSync(path, { force: true });
  }
}

export function graphicsHandlers(domains: Domains<QemuGuest>): Handlers<typeof DomainGraphics, unknown> {
  return {
    domainOpenGraphicsFD({ dom, index, flags }) {
      const guest = domains.guest(dom);
      const protocol = guest.definition.devices.graphics[index]?.type;
      if (!protocol) throw virtError("INTERNAL_ERROR", `No graphics backend with index ${index}`);
      if (protocol !== "vnc" && protocol !== "spice")
        throw virtError(
          "CONFIG_UNSUPPORTED",
          `Can only open VNC or SPICE graphics backends, not ${protocol}`,
        );
      const socket = join(guest.directory, `viewer-${randomBytes(6).toString("hex")}`);
      const skipauth = hasFlag(flags, OpenGraphicsFlag.SKIP_AUTH);
      domains.inBackground(`a viewer of '${dom.name}'`, offer(guest, socket, { protocol, skipauth }));
      return { socket };
    },
  };
}
