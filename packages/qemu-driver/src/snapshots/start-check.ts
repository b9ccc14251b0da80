/** Finds what would keep a definition from starting, before anything is given up for that start. */
import { basename, dirname, join } from "node:path";
import { PATIENT } from "@virtbus/bus";
import {
  chainOf,
  type Disk,
  type DomainDefinition,
  domainXml,
  imageName,
  setChain,
  sourcePath,
} from "@virtbus/conf";
import { requireNotInLibvirtd, requireProgram, userFiles } from "@virtbus/host";
import { missingOnHost, obstacle } from "@virtbus/lifecycle";
import { DeviceClaims, virtError } from "@virtbus/protocol";
import { buildCommandLine } from "../command-line/build.js";
import type { FileNeed } from "../command-line/command.js";
import { hostSysinfoFor } from "../firmware/host-smbios.js";
import { keepsVariables } from "../firmware/selection.js";
import { locateIfPresent } from "../history/image-notes.js";
import type { Scope } from "../history/scope.js";
import { cannotAccess } from "../launch/file-access.js";
import { Needs } from "../launch/host-wiring.js";
import { prepareLive } from "../launch/launch.js";
import { type Occasion, passedDevices, wantedDevice } from "../passthrough/wanted.js";

/** The name of a medium that virt-install makes for the first boot, and deletes at once. */
const INSTALLER_MEDIUM = /^virtinst-.+\.iso$/;

/** Whether a drive's medium is only meant for one run. `defined` is the domain's persistent definition of that time. */
export function isDispensable(disk: Disk, defined: DomainDefinition | undefined): boolean {
  const [medium] = chainOf(disk);
  if (!medium || !disk.readonly || (disk.device !== "cdrom" && disk.device !== "floppy")) return false;
  const policy = disk.source?.startupPolicy;
  if (policy !== undefined) return policy !== "mandatory";
  const name = imageName(medium);
  if (!defined) return INSTALLER_MEDIUM.test(basename(name));
  return defined.devices.disks.flatMap(chainOf).every((image) => imageName(image) !== name);
}

/** Empties the drives whose medium is gone and may be, such as the seed of `virt-install --cloud-init`. */
export async function ejectMissingMedia(
  scope: Scope,
  { devices }: DomainDefinition,
  defined: DomainDefinition | undefined,
): Promise<void> {
  for (const disk of devices.disks.filter((one) => one.type !== "network" && isDispensable(one, defined))) {
    const located = structuredClone(disk);
    await locateIfPresent(scope, located);
    const path = sourcePath(located);
    if (!path || !(await userFiles.exists(path))) setChain(disk, []);
  }
}

async function requireFile(need: FileNeed): Promise<void> {
  await userFiles.stat(need.create ? dirname(need.path) : need.path).catch(cannotAccess(need));
}

/** The files that QEMU will be given, but for those that the start itself makes. */
async function neededFiles(
  definition: DomainDefinition,
  needs: Needs,
  runFolder: string,
): Promise<FileNeed[]> {
  const outputs = [...needs.logs.values()].flatMap(({ files }) => files.map(({ path }) => path));
  const all: FileNeed[] = [
    ...needs.files.values(),
    ...needs.listeners.map((path): FileNeed => ({ path, access: "write", what: "socket", create: true })),
    ...outputs.map((path): FileNeed => ({ path, access: "write", what: "output file", create: true })),
    ...(definition.devices.filesystems ?? []).flatMap(({ binary }): FileNeed[] =>
      binary?.path ? [{ path: binary.path, access: "read", what: "virtiofsd" }] : [],
    ),
  ];
  const given = all.filter(({ path }) => !`${path}/`.startsWith(`${runFolder}/`));
  const { path: nvram, template } = definition.os.nvram ?? {};
  if (!nvram || !template || !keepsVariables(definition) || (await userFiles.exists(nvram))) return given;
  return [
    ...given.filter(({ path }) => path !== nvram),
    { path: template, access: "read", what: "NVRAM template" },
  ];
}

async function requireHostDevices(
  { context }: Scope,
  { name, uuid, devices }: DomainDefinition,
  occasion: Occasion,
): Promise<void> {
  const wanted = passedDevices(devices).map((device) => wantedDevice(device, occasion));
  if (wanted.length === 0) return;
  const request = { owner: { name, uuid, token: "" }, devices: wanted };
  await context.bus.peer("nodedev-driver").call(DeviceClaims.devicesCheck, request, PATIENT);
}

/** A hook may provide what a start needs, and has done so only while the guest runs. */
async function mayBePreparedByHook({ context, domain, qemu }: Scope): Promise<boolean> {
  if (domain.run) return false;
  const hook = join(context.layout.hooks, qemu.name);
  return (await userFiles.exists(hook)) || (await userFiles.exists(`${hook}.d`));
}

/** Refuses, with all the causes, a definition that names something which this host does not have now. */
export async function requireStartable(
  scope: Scope,
  given: DomainDefinition,
  occasion: Occasion,
): Promise<void> {
  const { context, domain, domains, qemu } = scope;
  const definition = await domains.accept(domainXml.format(given), true);
  requireNotInLibvirtd(qemu.name, domain);
  if (definition.devices.tpms?.some(({ backend }) => backend.type === "emulator")) requireProgram("swtpm");
  if (await mayBePreparedByHook(scope)) return;
  await qemu.resolveStorage(definition);
  await qemu.machineState.selectFirmware(definition);
  const directory = join(context.layout.run, qemu.name, domain.uuid);
  const emulator = await qemu.emulatorOf(definition);
  const needs = new Needs();
  prepareLive(definition, emulator, directory);
  const hostSysinfo = hostSysinfoFor(definition);
  buildCommandLine({ definition, emulator, directory, wiring: needs, now: new Date(), hostSysinfo });
  const files = await neededFiles(definition, needs, directory);
  // Its kernel, firmware and disks are among the files.
  const rest = {
    ...definition,
    os: { ...definition.os, kernel: undefined, initrd: undefined, loader: undefined },
  };
  const found = await Promise.all([
    ...files.map((need) => obstacle(() => requireFile(need))),
    ...[...needs.secrets.values()].map((secret) => obstacle(() => qemu.images.reveal(secret))),
    obstacle(() => requireHostDevices(scope, definition, occasion)),
    missingOnHost(context.bus, rest, () => true),
  ]);
  const obstacles = [...new Set(found.flat())];
  if (obstacles.length > 0)
    throw virtError("OPERATION_INVALID", `the snapshot could not be started: ${obstacles.join("; ")}`);
}
