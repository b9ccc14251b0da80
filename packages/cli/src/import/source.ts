import { existsSync, lstatSync } from "node:fs";
import { readdir } from "node:fs/promises";
import { basename, dirname, join, resolve } from "node:path";
import { failedTo, ifMissing } from "@virtbus/host";
import { readText } from "../text-file.js";

/** Where libvirt keeps its files. Nothing under these is ever written to. */
export interface Source {
  config: string;
  state: string;
}

/** In the order in which they depend on each other. */
export const FOLDERS = {
  secret: "secrets",
  filter: "nwfilter",
  pool: "storage",
  network: "qemu/networks",
  domain: "qemu",
  container: "lxc",
} as const;

export type KindName = keyof typeof FOLDERS;

/** A copy of a host's whole tree has the state beside etc/. A user's session has it among the configuration. */
export async function openSource(folder: string, state?: string): Promise<Source> {
  const config = resolve(folder);
  const entries = await readdir(config).catch(failedTo(`Cannot read libvirt's folder '${config}'`));
  if (!Object.values(FOLDERS).some((name) => entries.includes(name)))
    throw new Error(
      `'${config}' is not libvirt's configuration: it has no qemu, lxc, storage, nwfilter or secrets`,
    );
  if (state !== undefined) {
    await readdir(state).catch(failedTo(`Cannot read libvirt's state in '${state}'`));
    return { config, state: resolve(state) };
  }
  const beside = join(config, "../../var/lib/libvirt");
  return { config, state: config.endsWith("/etc/libvirt") && existsSync(beside) ? beside : config };
}

/** The definitions in a folder, which need not exist. */
export async function xmlFilesIn(folder: string): Promise<string[]> {
  const names = await readdir(folder)
    .catch(ifMissing)
    .catch(failedTo(`Cannot read '${folder}'`));
  return (names ?? [])
    .filter((name) => /\.xml$/i.test(name))
    .sort()
    .map((name) => join(folder, name));
}

/** The link's target is absolute, and so leads nowhere in a copy of the folder. */
export function isAutostarted(file: string): boolean {
  return lstatSync(join(dirname(file), "autostart", basename(file)), { throwIfNoEntry: false }) !== undefined;
}

export async function secretValueOf(file: string): Promise<Buffer | undefined> {
  const path = file.replace(/xml$/i, "base64");
  if (!existsSync(path)) return undefined;
  const text = (await readText(path).catch(failedTo(`its value, '${path}'`))).replace(/\s/g, "");
  const value = Buffer.from(text, "base64");
  if (value.toString("base64").replace(/=+$/, "") !== text.replace(/=+$/, ""))
    throw new Error(`its value, '${path}', is not base64`);
  return value;
}
