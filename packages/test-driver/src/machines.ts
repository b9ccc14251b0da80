import {
  assignAliases,
  chipsetOf,
  completeMachine,
  type DomainDefinition,
  mirrorSerialConsole,
} from "@virtbus/conf";
import { virtError } from "@virtbus/protocol";

export const HOST_ARCH = "x86_64";
export const MAX_VCPUS = 255;
/** It stands in the XML, and is never run. */
export const EMULATOR = "/usr/bin/test-hv";

/** By arch. The first is the default, and each stands for its versions too. */
export const MACHINES: ReadonlyMap<string, string[]> = new Map([
  [HOST_ARCH, ["pc", "q35"]],
  ["i686", ["pc", "q35"]],
  ["aarch64", ["virt"]],
  ["s390x", ["s390-ccw-virtio"]],
]);

const DOMAIN_TYPES = ["test", "qemu", "kvm"];

interface Machine {
  type: string;
  arch: string;
  machine: string;
}

function refuse(what: string): never {
  throw virtError("CONFIG_UNSUPPORTED", `the test driver does not simulate ${what}`);
}

/** Fills in what a client left open, and refuses what is not simulated. */
export function chooseMachine({ type = "test", arch = HOST_ARCH, machine }: Partial<Machine>): Machine {
  if (!DOMAIN_TYPES.includes(type)) refuse(`domains of type '${type}'`);
  const [usual = refuse(`the arch '${arch}'`), ...others] = MACHINES.get(arch) ?? [];
  if (machine !== undefined && ![usual, ...others].map(chipsetOf).includes(chipsetOf(machine)))
    refuse(`the machine type '${machine}' on ${arch}`);
  return { type, arch, machine: machine ?? usual };
}

/** Gives a definition the devices and addresses that it would get for QEMU. */
export function completeForTest(definition: DomainDefinition, running = false): void {
  const { type, os, vcpu, devices } = definition;
  const { arch, machine } = chooseMachine({ ...os.type, type });
  if (os.type.name !== "hvm") refuse(`the os type '${os.type.name}'`);
  if (vcpu.count > MAX_VCPUS) refuse(`more than ${MAX_VCPUS} vCPUs`);
  Object.assign(os.type, { arch, machine });
  devices.emulator ??= EMULATOR;
  const chipset = chipsetOf(machine);
  if (chipset) completeMachine(definition, chipset, running);
}

export function nameDevices(definition: DomainDefinition): void {
  assignAliases(definition);
  mirrorSerialConsole(definition.devices);
}
