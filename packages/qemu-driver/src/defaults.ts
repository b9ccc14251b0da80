import { randomUUID } from "node:crypto";
import { characterDevices, chipsetOf, completeMachine, type DomainDefinition } from "@virtbus/conf";
import { virtError } from "@virtbus/protocol";
import { acceleratorOf, type Emulator, findMachine } from "./emulators/emulator.js";
import { hostModelCpu } from "./emulators/host-model.js";

function refuse(why: string): never {
  throw virtError("CONFIG_UNSUPPORTED", why);
}

export function checkActions({ onPoweroff, onReboot, onCrash }: DomainDefinition): void {
  if ([onPoweroff, onReboot, onCrash].includes("rename-restart")) {
    refuse(
      "qemu driver doesn't support the 'rename-restart' action for 'on_reboot'/'on_poweroff'/'on_crash'",
    );
  }
  if ([onPoweroff, onReboot].includes("preserve")) {
    refuse("qemu driver doesn't support the 'preserve' action for 'on_reboot'/'on_poweroff'");
  }
  if (onPoweroff === "restart" && onReboot === "destroy") {
    refuse("qemu driver doesn't support 'on_reboot' set to 'destroy' with 'on_poweroff' set to 'restart'");
  }
}

/** Whether a socket's path was made up for one run, by virtbus or by libvirt. */
function isGeneratedPath(path: string | undefined): boolean {
  return /\/qemu\/([\da-f-]{36}|(channel\/(target\/)?)?(domain-)?\d+-[^/]*)\/(display\/)?[^/]+$/.test(
    path ?? "",
  );
}

function forgetGeneratedPaths({ devices }: DomainDefinition): void {
  for (const device of characterDevices(devices)) {
    if (device.type === "unix" && device.source?.mode === "bind" && isGeneratedPath(device.source.path))
      device.source = undefined;
  }
  for (const display of devices.graphics) {
    if (!isGeneratedPath(display.listens[0]?.socket)) continue;
    for (const holder of [display, ...display.listens]) holder.socket = undefined;
  }
}

/** Fills in what depends on the emulator, and refuses what libvirt refuses when a domain is defined. */
export function completeForQemu(definition: DomainDefinition, emulator: Emulator): void {
  const { devices, os, vcpu } = definition;
  const lacks = (what: string): never => refuse(`Emulator '${emulator.path}' does not support ${what}`);
  acceleratorOf(emulator, definition.type);
  if (os.type.name !== "hvm") lacks(`os type '${os.type.name}'`);
  os.type.arch ??= emulator.arch;
  if (os.type.arch !== emulator.arch && !(os.type.arch === "i686" && emulator.arch === "x86_64"))
    lacks(`arch '${os.type.arch}'`);
  const machine =
    findMachine(emulator, os.type.machine) ?? lacks(`machine type '${os.type.machine ?? "default"}'`);
  if (vcpu.count > machine.maxCpus)
    refuse(`Maximum CPUs greater than specified machine type limit ${machine.maxCpus}`);
  checkActions(definition);
  const claimed = definition.sysinfo
    ?.flatMap(({ system }) => system?.entries ?? [])
    .find(({ name }) => name === "uuid")?.value;
  const digits = (uuid: string): string => uuid.replace(/[\s-]/g, "").toLowerCase();
  if (claimed && digits(claimed) !== digits(definition.uuid))
    throw virtError("XML_ERROR", "UUID mismatch between <uuid> and <sysinfo>");
  if ((devices.memories?.length ?? 0) > (definition.maxMemory?.slots ?? Number.POSITIVE_INFINITY))
    refuse(
      `memory device count '${devices.memories?.length}' exceeds slots count '${definition.maxMemory?.slots}'`,
    );
  if (definition.genid) definition.genid.value ??= randomUUID();
  devices.emulator = emulator.path;
  os.type.machine = machine.name;

  const cpu = definition.cpu ?? { mode: "custom", features: [] };
  if (cpu.mode === "custom" && !cpu.model?.name && machine.defaultCpu) {
    const name = os.type.arch === "i686" ? "qemu32" : machine.defaultCpu;
    definition.cpu = {
      ...cpu,
      match: "exact",
      check: cpu.check ?? "none",
      model: { fallback: "forbid", name },
    };
  }
  if (definition.cpu?.mode === "custom")
    definition.cpu.check ??= definition.type === "kvm" ? "partial" : "none";
  forgetGeneratedPaths(definition);
  const chipset = chipsetOf(machine.name);
  if (chipset) completeMachine(definition, chipset);
  if (
    devices.controllers.some(
      ({ type, index }) => type === "ide" && ((chipset && chipset !== "i440fx") || index !== 0),
    )
  ) {
    refuse(
      chipset !== "i440fx"
        ? "IDE controllers are unsupported for this QEMU binary or machine type"
        : "Only a single IDE controller is supported for this machine type",
    );
  }
}

export function resolveHostModel(definition: DomainDefinition, emulator: Emulator): void {
  if (definition.cpu?.mode !== "host-model") return;
  const { hostModel } = acceleratorOf(emulator, definition.type);
  definition.cpu = hostModelCpu(
    hostModel ?? refuse("CPU mode 'host-model' is not supported by hypervisor"),
    definition.cpu,
  );
}
