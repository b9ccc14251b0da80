/** QEMU's side of a migration's connections, on both ends. */

import { once } from "node:events";
// biome-ignore lint/style/noRestrictedImports: only virtbus's own folders
import { chownSync, mkdirSync, rmSync, writeFileSync } from "node:fs";
import { Socket } from "node:net";
import { join } from "node:path";
import {
  Descriptor,
  descriptorOf,
  failedTo,
  formatSocketAddress,
  limitStall,
  type SocketAddress,
} from "@virtbus/host";
import { messageOf, virtError } from "@virtbus/protocol";
import type { QemuAccount } from "../account.js";
import type { QemuGuest } from "../guest/guest.js";
import { handOver } from "../launch/couriers.js";
import { signature } from "./control.js";

export const TLS_ID = "migration-tls";
/** QEMU answers nothing while it sends a guest's last pages, so only the kernel can end a connection that hangs then. */
const STALL_MS = 15_000;
const CAPABILITIES = [
  "return-path",
  "late-block-activate",
  "pause-before-switchover",
  "auto-converge",
  "xbzrle",
] as const;
/** libvirt's, which firewalls are set up for. */
const PORTS = Array.from({ length: 64 }, (_, at) => 49_152 + at);

const keyFolder = ({ directory }: QemuGuest): string => join(directory, "migration");

/** Those that are not named are turned off. */
export async function setCapabilities(
  { monitor }: QemuGuest,
  on: Partial<Record<(typeof CAPABILITIES)[number], boolean>>,
): Promise<void> {
  const capabilities = CAPABILITIES.map((capability) => ({ capability, state: on[capability] ?? false }));
  await monitor.execute("migrate-set-capabilities", { capabilities });
}

/** A key that only this migration's two ends have takes the place of certificates. */
export async function addTlsKey(
  guest: QemuGuest,
  { uid, gid }: QemuAccount,
  secret: string,
  endpoint: "client" | "server",
): Promise<void> {
  const folder = keyFolder(guest);
  const file = join(folder, "keys.psk");
  rmSync(folder, { recursive: true, force: true });
  mkdirSync(folder, { mode: 0o711 });
  writeFileSync(file, `qemu:${signature(secret, "tls")}\n`, { mode: 0o400, flag: "wx" });
  chownSync(file, uid, gid);
  using opened = Descriptor.open(folder, "r");
  const dir = await handOver(guest, TLS_ID, opened.fd);
  await guest.monitor.execute("object-add", { "qom-type": "tls-creds-psk", id: TLS_ID, endpoint, dir });
}

/** Leaves QEMU as a save expects it, however far a migration got. */
export async function resetChannels(guest: QemuGuest): Promise<void> {
  await setCapabilities(guest, {});
  await guest.monitor.execute("migrate-set-parameters", { "tls-creds": "", "tls-hostname": "" });
  await guest.monitor.glance("object-del", { id: TLS_ID });
  for (const fdname of [TLS_ID, "migration"]) await guest.monitor.glance("closefd", { fdname });
  rmSync(keyFolder(guest), { recursive: true, force: true });
}

/** Gives QEMU a connection, under the name "migration". */
export async function connectFor(
  { monitor }: QemuGuest,
  to: SocketAddress,
  signal: AbortSignal,
): Promise<string> {
  // Paused, so that nothing that is meant for QEMU is read here.
  const socket = new Socket().pause().on("error", () => {});
  try {
    const within = AbortSignal.any([signal, AbortSignal.timeout(STALL_MS)]);
    await once(socket.connect(to), "connect", { signal: within }).catch((error: unknown) => {
      signal.throwIfAborted();
      return failedTo(`unable to connect to server at '${formatSocketAddress(to)}'`)(error);
    });
    limitStall(socket.setNoDelay(), STALL_MS);
    await monitor.execute("getfd", { fdname: "migration" }, { fd: descriptorOf(socket) });
    return "migration";
  } finally {
    socket.destroy();
  }
}

/** Listens at the port that is wanted, or else at the first usual one that is free and not `taken`. */
export async function atFreePort(
  wanted: number | undefined,
  taken: Set<number>,
  listen: (port: number) => Promise<unknown>,
): Promise<number> {
  let failure: unknown = virtError(
    "RESOURCE_BUSY",
    `all the ports from ${PORTS[0]} to ${PORTS.at(-1)} are in use`,
  );
  for (const port of wanted ? [wanted] : PORTS) {
    if (!wanted && taken.has(port)) continue;
    try {
      await listen(port);
      taken.add(port);
      return port;
    } catch (error) {
      if (!/EADDRINUSE|Address already in use/.test(messageOf(error))) throw error;
      failure = error;
    }
  }
  throw failure;
}
