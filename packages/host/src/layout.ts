import { randomUUID } from "node:crypto";
import { chmodSync, existsSync, linkSync, mkdirSync, rmSync } from "node:fs";
import { homedir, hostname } from "node:os";
import { join, resolve } from "node:path";
import { virtError } from "@virtbus/protocol";
import * as v from "valibot";
import { isPrivileged } from "./accounts.js";
import { renameDurably, syncDirectory, writeDurably } from "./durable-file.js";
import { hasCode, systemError } from "./libc.js";
import { formatRecord, parseRecord, recordIfPresent } from "./record-store.js";

/** Where one virtbus host keeps its files. */
export interface Layout {
  /** The scripts that are run when things start and stop. It need not exist. */
  hooks: string;
  /** What must survive a reboot. */
  state: string;
  /** What means nothing after a reboot. */
  run: string;
  log: string;
  /** What can be computed again. */
  cache: string;
  /** Where libvirt's clients connect. */
  sockets: string;
}

const cacheHome = (): string => process.env.XDG_CACHE_HOME || join(homedir(), ".cache");

/** The user's folder of run-time files. */
export function runtimeHome(): string {
  return process.env.XDG_RUNTIME_DIR || cacheHome();
}

/** Where a program's settings are: the system's place for root, and the user's own for others. */
export function configFolderOf(program: string): string {
  return join(isPrivileged() ? "/etc" : process.env.XDG_CONFIG_HOME || join(homedir(), ".config"), program);
}

/** Everything under `root`; without one, the system's or the user's usual places. */
export function layoutOf(root: string | undefined): Layout {
  if (root !== undefined) {
    const under = (name: string): string => resolve(root, name);
    return {
      hooks: under("etc/hooks"),
      state: under("lib"),
      run: under("run"),
      log: under("log"),
      cache: under("cache"),
      sockets: under("run"),
    };
  }
  if (isPrivileged()) {
    return {
      hooks: "/etc/libvirt/hooks",
      state: "/var/lib/virtbus",
      run: "/run/virtbus",
      log: "/var/log/virtbus",
      cache: "/var/cache/virtbus",
      sockets: "/run/libvirt",
    };
  }
  const cache = cacheHome();
  const state = process.env.XDG_STATE_HOME || join(homedir(), ".local/state");
  const run = runtimeHome();
  return {
    hooks: join(configFolderOf("libvirt"), "hooks"),
    state: join(state, "virtbus/lib"),
    run: join(run, "virtbus/run"),
    log: join(state, "virtbus/log"),
    cache: join(cache, "virtbus/cache"),
    sockets: join(run, "libvirt"),
  };
}

/** The folders that virtbus writes to. */
export function ownFolders({ state, run, log, cache, sockets }: Layout): string[] {
  return [state, run, log, cache, sockets];
}

/** Makes the layout's folders. Others may enter them, since each service closes what is private inside. */
export function prepareLayout(layout: Layout): void {
  for (const directory of ownFolders(layout)) {
    try {
      if (mkdirSync(directory, { recursive: true, mode: 0o755 })) chmodSync(directory, 0o755);
    } catch (error) {
      throw systemError(`Cannot create '${directory}'`, error);
    }
  }
}

const HostRecord = v.object({ uuid: v.pipe(v.string(), v.uuid()) });

/** The UUID by which this host is known on the bus. It is made on first use. */
export async function hostUuidOf(layout: Layout): Promise<string> {
  const path = join(layout.state, "host.json");
  if (!existsSync(path)) {
    const draft = `${path}.${process.pid}`;
    await writeDurably(draft, formatRecord({ uuid: randomUUID() }), 0o644);
    try {
      // Unlike a rename, a link fails if another service got there first.
      linkSync(draft, path);
    } catch (error) {
      if (!hasCode(error, "EEXIST")) throw error;
    } finally {
      rmSync(draft);
    }
    await syncDirectory(layout.state);
  }
  try {
    return parseRecord(path, HostRecord).uuid;
  } catch (error) {
    throw systemError(`Cannot read '${path}'`, error);
  }
}

const NameRecord = v.object({ name: v.string() });
const nameFile = ({ state }: Layout): string => join(state, "host-name.json");

/** What people call this host: the name that it was given, or else the machine's. */
export function hostNameOf(layout: Layout): string {
  return recordIfPresent(nameFile(layout), NameRecord)?.name ?? hostname();
}

export async function nameHost(layout: Layout, name: string): Promise<void> {
  if (!/^[A-Za-z0-9][\w.-]{0,63}$/.test(name) || v.is(HostRecord.entries.uuid, name)) {
    const rule = "up to 64 letters, digits, dots, dashes and underscores, and is no UUID";
    throw virtError("INVALID_ARG", `'${name}' cannot name a host. A name has ${rule}`);
  }
  if (recordIfPresent(nameFile(layout), NameRecord)?.name === name) return;
  // Services that run apart may all be given the name at once.
  const draft = `${nameFile(layout)}.${process.pid}`;
  await writeDurably(draft, formatRecord({ name }), 0o644);
  await renameDurably(draft, nameFile(layout));
}
