import { machine } from "node:os";
import type { DomainDefinition } from "@virtbus/conf";
import { findProgram } from "@virtbus/host";
import { virtError } from "@virtbus/protocol";

/** The host's own first. */
export function runnableArches(): string[] {
  return machine() === "x86_64" ? ["x86_64", "i686"] : [machine()];
}

/** What stands in <emulator>. */
export function runtimePath(): string {
  return findProgram("runc") ?? "/usr/sbin/runc";
}

function refuse(why: string): never {
  throw virtError("CONFIG_UNSUPPORTED", why);
}

/** Fills in a container's defaults, and refuses what libvirt refuses when one is defined. */
export function completeForLxc({ type, os, devices }: DomainDefinition): void {
  if (type !== "lxc") refuse(`the lxc driver runs domains of type 'lxc', not '${type}'`);
  if (os.type.name !== "exe") refuse(`a container has the os type 'exe', not '${os.type.name}'`);
  if (!os.init) throw virtError("XML_ERROR", "init binary must be specified");
  const arches = runnableArches();
  os.type.arch ??= arches[0];
  if (!arches.includes(os.type.arch ?? ""))
    refuse(`this host cannot run a container of arch '${os.type.arch}'`);
  // Definitions that come from libvirt name its own helper.
  if (!devices.emulator || devices.emulator.endsWith("/libvirt_lxc")) devices.emulator = runtimePath();
  for (const [port, { target }] of devices.consoles.entries()) {
    target.type ??= "lxc";
    target.port = port;
  }
}

/** Gives a definition the names that hold for one run. */
export function assignLiveNames({ devices }: DomainDefinition): void {
  for (const [index, device] of devices.consoles.entries()) device.alias ??= `console${index}`;
  const taken = new Set(devices.interfaces.map(({ guest }) => guest?.dev));
  let number = 0;
  for (const nic of devices.interfaces.filter(({ guest }) => !guest?.dev)) {
    while (taken.has(`eth${number}`)) number++;
    nic.guest = { dev: `eth${number++}` };
  }
}
