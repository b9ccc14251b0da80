import { join } from "node:path";
import { parseXml } from "@virtbus/conf";
import { layoutOf } from "@virtbus/host";
import { messageOf } from "@virtbus/protocol";
import { audit } from "../audit.js";
import type { OutputOptions } from "../listing.js";
import { readText } from "../text-file.js";
import { adoptDomain, type Run } from "./domains.js";
import { domains, filters, type Kind, networks, pools } from "./kinds.js";
import { Ledger } from "./ledger.js";
import { type Entry, printReport } from "./report.js";
import { adoptResource } from "./resources.js";
import { adoptSecret } from "./secrets.js";
import { inCopyOfRoot, inRoot, type SiteOptions } from "./site.js";
import { FOLDERS, isAutostarted, type KindName, openSource, xmlFilesIn } from "./source.js";

export interface ImportOptions extends SiteOptions, OutputOptions {
  state?: string;
  dryRun?: boolean;
  replace?: boolean;
}

const BOTH_AUTOSTART =
  "libvirtd still has its autostart marks. Disable it before the host next boots, or it will start these too.";

/** Gives each file of a kind to `take`. One that fails is named, and the rest go on. */
async function importFolder(
  { source }: Run,
  kind: KindName,
  stop: AbortSignal,
  take: (xml: string, entry: Entry) => Promise<void>,
): Promise<Entry[]> {
  const folder = join(source.config, FOLDERS[kind]);
  const entries: Entry[] = [];
  const begin = (file: string): Entry => {
    const entry: Entry = { kind, file, outcome: "failed", errors: [], blockers: [], warnings: [] };
    entries.push(entry);
    return entry;
  };
  const files = await xmlFilesIn(folder).catch(
    (error: unknown) => void begin(folder).errors.push(messageOf(error)),
  );
  for (const file of files ?? []) {
    stop.throwIfAborted();
    const entry = begin(file);
    await readText(file)
      .then((xml) => take(xml, entry))
      .catch((error: unknown) => entry.errors.push(messageOf(error)));
    Object.assign(entry, { blockers: [...new Set(entry.blockers)], warnings: [...new Set(entry.warnings)] });
  }
  return entries;
}

async function importAll(run: Run, stop: AbortSignal): Promise<Entry[]> {
  const { bus } = run;
  const named = (name: KindName, kind: Kind, take: typeof adoptResource): Promise<Entry[]> => {
    const files = new Map<string, string>();
    return importFolder(run, name, stop, (xml, entry) => {
      entry.name = kind.parse(xml).name;
      // With --replace, a backup beside the real file would otherwise win.
      if (files.has(entry.name)) throw new Error(`'${files.get(entry.name)}' has the same name`);
      files.set(entry.name, entry.file);
      return take(run, kind, parseXml(xml, name), entry);
    });
  };
  const entries = await importFolder(run, "secret", stop, (xml, entry) =>
    adoptSecret(bus, xml, entry, run.replace),
  );
  for (const [name, kind] of [
    ["filter", filters(bus)],
    ["pool", pools(bus)],
    ["network", networks(bus)],
  ] as const) {
    const taken = await named(name, kind, adoptResource);
    for (const ref of await kind.list()) {
      const { active, autostart } = kind.setAutostart
        ? await kind.read(ref)
        : { active: true, autostart: false };
      const blocked = taken.some(({ uuid, blockers }) => uuid === ref.uuid && blockers.length > 0);
      run.inventory.set(`${name} ${ref.name}`, { idle: !active && !autostart, blocked });
    }
    entries.push(...taken);
  }
  entries.push(...(await named("domain", await domains(bus, "qemu"), adoptDomain)));
  entries.push(...(await named("container", await domains(bus, "lxc"), adoptDomain)));
  return entries;
}

/** Exits with 1 if anything was left out. What is taken over and will not start does not count. */
export async function importFromLibvirt(folder: string, options: ImportOptions): Promise<void> {
  const { root, qemuUser, secretKey, dryRun = false, replace = false } = options;
  const source = await openSource(folder, options.state);
  const stop = new AbortController();
  for (const signal of ["SIGINT", "SIGTERM"])
    process.once(signal, () => stop.abort(new Error("the import was stopped. It is safe to repeat")));

  await (dryRun ? inCopyOfRoot : inRoot)({ root, qemuUser, secretKey }, async (bus, layout) => {
    const run = {
      bus,
      source,
      dryRun,
      replace,
      root: layoutOf(root),
      ledger: new Ledger(layout),
      inventory: new Map(),
    };
    const objects = await importAll(run, stop.signal);
    const changed = objects.filter(({ outcome }) => outcome === "imported" || outcome === "replaced");
    if (!dryRun && changed.length > 0)
      await audit(
        options,
        ...changed.map(({ kind, name, uuid, file, outcome }) => ({
          action: "Import",
          kind,
          name,
          uuid,
          detail: `${outcome} from ${file}`,
        })),
      );
    const marked = objects.some(({ file, uuid }) => uuid !== undefined && isAutostarted(file));
    printReport(options, {
      source: source.config,
      dryRun,
      objects,
      warnings: marked ? [BOTH_AUTOSTART] : [],
    });
    if (objects.some(({ errors }) => errors.length > 0)) process.exitCode = 1;
  });
}
