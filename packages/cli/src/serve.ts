import { mkdirSync } from "node:fs";
import { join, resolve } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import {
  Bus,
  createLogger,
  locateLocalBus,
  membershipOf,
  type RunningService,
  type ServiceContext,
  startLocalBus,
} from "@virtbus/bus";
import { type ClusterSettings, startCluster } from "@virtbus/cluster";
import {
  type GatewaySettings,
  httpUrlOf,
  requireFreeSocket,
  socketPaths,
  startGateway,
} from "@virtbus/gateway";
import {
  type Descriptor,
  hostUuidOf,
  isPrivileged,
  type Layout,
  layoutOf,
  nameHost,
  prepareLayout,
  Rollback,
  tryLock,
} from "@virtbus/host";
import { startInterfaceDriver } from "@virtbus/interface-driver";
import { Hooks } from "@virtbus/lifecycle";
import type { LockSettings } from "@virtbus/lockd";
import { startLockd } from "@virtbus/lockd";
import { startLogd } from "@virtbus/logd";
import { startLxcDriver } from "@virtbus/lxc-driver";
import { startNetworkDriver } from "@virtbus/network-driver";
import { startNodeDeviceDriver } from "@virtbus/nodedev-driver";
import { virtError } from "@virtbus/protocol";
import { type QemuSettings, startQemuDriver } from "@virtbus/qemu-driver";
import { startScheduler } from "@virtbus/scheduler";
import { type SecretSettings, startSecretDriver } from "@virtbus/secret-driver";
import { startStorageDriver } from "@virtbus/storage-driver";
import { startTestDriver } from "@virtbus/test-driver";

export interface ServeOptions
  extends GatewaySettings,
    ClusterSettings,
    LockSettings,
    QemuSettings,
    SecretSettings {
  root?: string;
  /** The name to give this host. */
  host?: string;
  hooks?: string;
  logLevel: string;
}

/** In the order of starting. They stop in reverse. */
const SERVICES: Record<string, (context: ServiceContext, options: ServeOptions) => Promise<RunningService>> =
  {
    logd: startLogd,
    cluster: startCluster,
    lockd: startLockd,
    "secret-driver": startSecretDriver,
    "storage-driver": startStorageDriver,
    "interface-driver": startInterfaceDriver,
    "nodedev-driver": startNodeDeviceDriver,
    "network-driver": startNetworkDriver,
    "qemu-driver": startQemuDriver,
    "lxc-driver": startLxcDriver,
    "test-driver": (context) => startTestDriver(context),
    scheduler: startScheduler,
    gateway: startGateway,
  };

export const SERVICE_NAMES: readonly string[] = ["bus", ...Object.keys(SERVICES)];

/** libvirt's packages make this folder, and virt-install cannot install from a kernel without it. */
export const INSTALLER_SCRATCH = "/var/lib/libvirt/boot";

/** A process that was just killed may take a moment to let go of its locks. */
const LOCK_PATIENCE_MS = 1000;
/** After this, a stop is as good as a kill, which the next start recovers from. */
const STOP_PATIENCE_MS = 10_000;

async function lock(layout: Layout, name: string): Promise<Descriptor> {
  const folder = join(layout.run, "locks");
  mkdirSync(folder, { recursive: true, mode: 0o700 });
  for (let waited = 0; waited <= LOCK_PATIENCE_MS; waited += 50) {
    const held = tryLock(join(folder, name));
    if (held) return held;
    await sleep(50);
  }
  throw virtError("RESOURCE_BUSY", `${name} is already running in ${layout.run}`);
}

function uriOf(layout: Layout, options: ServeOptions): string {
  const uri = `qemu:///${isPrivileged() ? "system" : "session"}`;
  const socket = encodeURIComponent(socketPaths(layout).readWrite).replaceAll("%2F", "/");
  return options.root === undefined ? uri : `${uri}?socket=${socket}`;
}

/** Runs the named services until SIGINT or SIGTERM, or only while `work` is done. */
export async function serve(
  names: readonly string[],
  options: ServeOptions,
  work?: () => Promise<void>,
): Promise<void> {
  const log = createLogger(options.logLevel);
  const layout = layoutOf(options.root);
  if (options.hooks !== undefined) layout.hooks = resolve(options.hooks);
  prepareLayout(layout);
  if (options.root === undefined && isPrivileged())
    mkdirSync(INSTALLER_SCRATCH, { recursive: true, mode: 0o711 });

  await using undo = new Rollback(log);
  for (const name of new Set(names)) {
    const held = await lock(layout, name);
    undo.add(() => held[Symbol.dispose]());
  }
  if (options.host !== undefined) await nameHost(layout, options.host);
  // Before anything starts a guest that libvirtd may also be running.
  if (names.includes("gateway")) await Promise.all(Object.values(socketPaths(layout)).map(requireFreeSocket));
  if (names.includes("bus")) undo.add((await startLocalBus(layout, log.child({ service: "bus" }))).stop);
  const bus = await Bus.connect({
    locate: () => locateLocalBus(layout),
    host: await hostUuidOf(layout),
    log,
    patient: true,
    membership: () => membershipOf(layout),
  });
  undo.add(() => bus.close());
  // To its clients the gateway is the daemon.
  if (names.includes("gateway")) {
    const hooks = new Hooks("daemon", { layout, log }, options);
    await hooks.notify(["-", "start", "-", "start"], () => "");
    undo.add(() => hooks.notify(["-", "shutdown", "-", "shutdown"], () => ""));
  }
  for (const [name, start] of Object.entries(SERVICES)) {
    if (!names.includes(name)) continue;
    const service = await start({ bus, layout, log: log.child({ service: name }) }, options);
    undo.add(() => service.stop());
  }

  if (work) return await work();
  const asked = new Promise((stop) => process.once("SIGINT", stop).once("SIGTERM", stop));
  const where = names.includes("gateway") ? `virsh -c '${uriOf(layout, options)}'` : names.join(", ");
  const url = names.includes("gateway") && httpUrlOf(layout);
  console.log(`virtbus is ready: ${where}${url ? `\nWeb console and HTTP API: ${url}` : ""}`);
  await asked;
  await Promise.race([undo.keep()(), sleep(STOP_PATIENCE_MS)]);
}
