import { chmodSync, cpSync, existsSync, mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import type { Bus } from "@virtbus/bus";
import { type Layout, layoutOf, PARTIAL, tryLock } from "@virtbus/host";
import { holdAutostart } from "@virtbus/lifecycle";
import { withBus } from "../connect.js";
import { type ServeOptions, serve } from "../serve.js";

export type SiteOptions = Pick<ServeOptions, "root" | "qemuUser" | "secretKey">;

/** `layout` is that of the services on `bus`, which in a dry run is not the root's. */
type Work = (bus: Bus, layout: Layout) => Promise<void>;

const DRIVERS = ["secret-driver", "storage-driver", "network-driver", "qemu-driver", "lxc-driver"];
/** The drivers need these to adopt guests that run. */
const SUPPORT = ["bus", "logd", "cluster", "lockd", "nodedev-driver"];

/** The definitions, and nothing that would make a service act on a guest or its disks. */
const DEFINITIONS = [
  ...["qemu", "lxc", "pools", "networks"].map((folder) => `${folder}/definitions`),
  ...["networks/first-run.json", "filters", "secrets", "imports"],
];

function isRunning({ run }: Layout, service: string): boolean {
  const path = join(run, "locks", service);
  if (!existsSync(path)) return false;
  using held = tryLock(path);
  return held === undefined;
}

/** Runs those of `services` that the root lacks for as long as `work` takes. */
async function serving(services: string[], options: SiteOptions, work: Work): Promise<void> {
  const layout = layoutOf(options.root);
  const missing = services.filter((service) => !isRunning(layout, service));
  const use = (): Promise<void> => withBus(options.root, (bus) => work(bus, layout));
  holdAutostart();
  await (missing.length === 0 ? use() : serve(missing, { ...options, logLevel: "error" }, use));
}

export function inRoot(options: SiteOptions, work: Work): Promise<void> {
  return serving([...SUPPORT, ...DRIVERS], options, work);
}

/** A dry run is a real import into a copy of the root, so that it meets every refusal that the real one would. */
export async function inCopyOfRoot({ root, qemuUser, secretKey }: SiteOptions, work: Work): Promise<void> {
  const folder = mkdtempSync(join(tmpdir(), "virtbus-"));
  try {
    chmodSync(folder, 0o755);
    const [real, copy] = [layoutOf(root), layoutOf(folder)];
    const take = (from: string, to: string): void => {
      if (!existsSync(from)) return;
      cpSync(from, to, { recursive: true, dereference: true, filter: (path) => !path.endsWith(PARTIAL) });
    };
    for (const part of DEFINITIONS) take(join(real.state, part), join(copy.state, part));
    take(secretKey ?? join(real.state, "secrets.key"), join(copy.state, "secrets.key"));
    take(real.cache, copy.cache);
    await serving(["bus", ...DRIVERS], { root: folder, qemuUser }, work);
  } finally {
    rmSync(folder, { recursive: true, force: true });
  }
}
