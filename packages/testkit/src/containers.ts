import { existsSync, readdirSync, readFileSync, rmdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { CHECKOUT } from "./files.js";
import { escapeXml } from "./guests.js";
import { execute } from "./processes.js";
import { eventually } from "./waiting.js";

const CGROUPS = "/sys/fs/cgroup";

/** Makes a root of the sample container that a test may change. */
export async function containerRoot(path: string): Promise<string> {
  await execute("cp", "-r", "--preserve=mode", join(CHECKOUT, ".cache/guest/container"), path);
  return path;
}

export function filesystemXml(type: string, source: string, target: string, more = ""): string {
  const attribute = { file: "file", block: "dev", ram: "usage" }[type] ?? "dir";
  return `<filesystem type='${type}'><source ${attribute}='${escapeXml(source)}'/><target dir='${escapeXml(target)}'/>${more}</filesystem>`;
}

export interface ContainerOptions {
  /** Without it the container is on the host's root. */
  root?: string;
  /** The program and its arguments. By default a shell on the console. */
  init?: string[];
  /** More children of <os>, <devices> and <domain>. */
  os?: string;
  devices?: string;
  more?: string;
}

/** A definition with one console. */
export function containerXml(name: string, options: ContainerOptions = {}): string {
  const { root, init: [init = "", ...args] = ["/bin/sh", "-l"], os = "", devices = "", more = "" } = options;
  return `<domain type='lxc'>
  <name>${escapeXml(name)}</name>
  <memory unit='MiB'>64</memory>
  <os><type>exe</type><init>${escapeXml(init)}</init>${args.map((arg) => `<initarg>${escapeXml(arg)}</initarg>`).join("")}${os}</os>
  ${more}
  <devices>${root ? filesystemXml("mount", root, "/") : ""}<console type='pty'/>${devices}</devices>
</domain>`;
}

/** The folders that a cgroup has, in every hierarchy. */
export function cgroupFolders(path: string): string[] {
  return ["", ...readdirSync(CGROUPS)].map((name) => join(CGROUPS, name, path)).filter(existsSync);
}

/** Ends the containers that have their folders here, and removes their cgroups, which no namespace would. */
export async function removeContainers(runFolder: string): Promise<void> {
  for (const uuid of existsSync(runFolder) ? readdirSync(runFolder) : []) {
    const record = join(runFolder, uuid, "run.json");
    if (!existsSync(record)) continue;
    const { cgroup }: { cgroup: string } = JSON.parse(readFileSync(record, "utf8"));
    await removeCgroup(cgroup);
  }
}

/** Ends what is in it first. */
export async function removeCgroup(cgroup: string): Promise<void> {
  await eventually(() => {
    for (const folder of cgroupFolders(cgroup)) {
      if (existsSync(join(folder, "freezer.state"))) writeFileSync(join(folder, "freezer.state"), "THAWED");
      for (const pid of readFileSync(join(folder, "cgroup.procs"), "utf8").match(/^[1-9]\d*$/gm) ?? [])
        process.kill(Number(pid), "SIGKILL");
    }
    for (const folder of cgroupFolders(cgroup)) {
      for (const entry of readdirSync(folder, { withFileTypes: true }))
        if (entry.isDirectory()) rmdirSync(join(folder, entry.name));
      rmdirSync(folder);
    }
  });
}
