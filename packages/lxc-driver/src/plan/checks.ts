import { isAbsolute, normalize } from "node:path";
import {
  type DomainDefinition,
  deviceNode,
  type Filesystem,
  filesystemSource,
  type IdRange,
  sourcePath,
} from "@virtbus/conf";
import { checkLabels, refuseAny, unsupported } from "@virtbus/lifecycle";
import { virtError } from "@virtbus/protocol";
import { linkCommands } from "./links.js";

function refuse(why: string): never {
  throw virtError("CONFIG_UNSUPPORTED", why);
}

function requireAbsolute(what: string, path: string | undefined): void {
  if (path !== undefined && !isAbsolute(path)) refuse(`${what} '${path}' must be an absolute path`);
}

export function isRoot({ target }: Filesystem): boolean {
  return normalize(target) === "/";
}

function checkFilesystem(filesystem: Filesystem, path: string): void {
  const { type, driver, source, target } = filesystem;
  if (type === "template") unsupported(`${path}/@type`, type);
  if (type === "volume" && !(source.pool && source.volume)) throw virtError("NO_SOURCE", target);
  if (!["default", type === "file" ? "loop" : "path"].includes(driver?.type ?? "default"))
    unsupported(`${path}/driver/@type`, driver?.type);
  if ((driver?.format ?? "raw") !== "raw") unsupported(`${path}/driver/@format`, driver?.format);
  requireAbsolute("the filesystem target", target);
  requireAbsolute("the filesystem source", filesystemSource(filesystem));
  if (isRoot(filesystem) && (type === "ram" || type === "bind"))
    refuse(`a container's root cannot be of type '${type}'`);
}

function checkDevices({ devices }: DomainDefinition): void {
  const {
    filesystems = [],
    hostDevices = [],
    serials,
    channels,
    inputs,
    graphics,
    audios,
    videos,
    rngs,
    panics,
    balloon,
  } = devices;
  refuseAny("devices", {
    ...{
      serial: serials,
      channel: channels,
      input: inputs,
      graphics,
      audio: audios,
      video: videos,
      rng: rngs,
      panic: panics,
    },
    memballoon: balloon?.model === "none" ? undefined : balloon,
  });
  for (const [index, one] of filesystems.entries()) checkFilesystem(one, `devices/filesystem[${index + 1}]`);
  if (filesystems.filter(isRoot).length > 1) refuse("a container can have only one root filesystem");
  for (const [index, device] of hostDevices.entries()) {
    const node =
      deviceNode(device) ?? unsupported(`devices/hostdev[${index + 1}]`, `${device.mode} ${device.type}`);
    if (!normalize(node).startsWith("/dev/")) refuse(`the host device '${node}' must be under /dev`);
  }
  for (const [index, disk] of devices.disks.entries()) {
    const path = `devices/disk[${index + 1}]`;
    if (disk.type !== "block") unsupported(`${path}/@type`, disk.type);
    if (disk.driver.type !== "raw") unsupported(`${path}/driver/@type`, disk.driver.type);
    requireAbsolute("the disk", sourcePath(disk) ?? "");
  }
  for (const [index, { type, target }] of devices.consoles.entries()) {
    if (type !== "pty") refuse("Only PTY console types are supported");
    if (target.type !== "lxc") unsupported(`devices/console[${index + 1}]/target/@type`, target.type);
  }
  for (const [index, nic] of devices.interfaces.entries()) {
    const path = `devices/interface[${index + 1}]`;
    if (!["network", "bridge", "direct", "ethernet"].includes(nic.type))
      unsupported(`${path}/@type`, nic.type);
    if (nic.target?.managed === false) unsupported(`${path}/target/@managed`, "no");
    refuseAny(path, { rom: nic.rom, boot: nic.bootOrder });
    linkCommands(nic);
  }
}

function checkIdRanges(kind: "uid" | "gid", ranges: IdRange[]): void {
  if (!ranges.some(({ start, count }) => start === 0 && count > 0))
    refuse(`You must map the root user of container: no <${kind}> of <idmap> starts at 0`);
  const overlap = (side: "start" | "target"): boolean =>
    ranges.some((one) =>
      ranges.some(
        (other) => other !== one && one[side] <= other[side] && other[side] < one[side] + one.count,
      ),
    );
  if (overlap("start") || overlap("target")) refuse(`the <${kind}> ranges of <idmap> overlap`);
  if (ranges.some(({ start, target, count }) => count === 0 || Math.max(start, target) + count >= 2 ** 32))
    refuse(`a <${kind}> range of <idmap> is empty, or goes past the last id`);
}

/** Refuses what a start would not honour. */
export function checkContainer(definition: DomainDefinition): void {
  const { os, cpu, pm, qemuCommandLine, clock, vcpu, idMap, resource } = definition;
  refuseAny("", { cpu, pm, "qemu:commandline": qemuCommandLine, "clock/timer": clock.timers });
  refuseAny("os", {
    kernel: os.kernel,
    initrd: os.initrd,
    boot: os.boot,
    bootmenu: os.bootmenu,
    bios: os.bios,
  });
  if (clock.offset !== "utc") unsupported("clock/@offset", clock.offset);
  if (vcpu.placement !== "static") unsupported("vcpu/@placement", vcpu.placement);
  const actions = {
    on_poweroff: definition.onPoweroff,
    on_reboot: definition.onReboot,
    on_crash: definition.onCrash,
  };
  for (const [event, action] of Object.entries(actions))
    if (action !== "destroy" && action !== "restart") unsupported(event, action);
  checkLabels(definition, false);
  requireAbsolute("the init directory", os.initDir);
  requireAbsolute("the resource partition", resource?.partition);
  const badName = os.initEnv?.find(({ name }) => !name || name.includes("="));
  if (badName) refuse(`'${badName.name}' cannot be the name of an environment variable`);
  if (idMap) {
    checkIdRanges("uid", idMap.uids);
    checkIdRanges("gid", idMap.gids);
  }
  checkDevices(definition);
}
