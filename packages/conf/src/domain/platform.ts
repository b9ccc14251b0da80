import { blank } from "../xml/document.js";
import { addControllers, numberControllers } from "./addresses/controllers.js";
import { assignDriveAddresses } from "./addresses/drive.js";
import { unusedNumbers } from "./addresses/numbers.js";
import { assignHotplugAddresses, assignPciAddresses } from "./addresses/pci.js";
import { assignVirtioSerialPorts } from "./addresses/ports.js";
import { assignS390Addresses, chooseTransports } from "./addresses/transports.js";
import { assignUsbPorts } from "./addresses/usb.js";
import { CHIPSETS, type Chipset, isPc } from "./chipsets.js";
import { cpusIn, formatCpuList } from "./cpu-list.js";
import { isSerialConsole, mirrorSerialConsole } from "./devices/character.js";
import type { Devices } from "./devices/devices.js";
import { diskNumber } from "./devices/disk.js";
import { completeHostDevices } from "./devices/host-device.js";
import { video } from "./devices/video.js";
import type { DomainDefinition } from "./domain.js";
import { bootableDevices } from "./rules.js";
import { firstVcpus } from "./vcpus.js";

const SPICE_CHANNEL = "com.redhat.spice.0";

/** By the type of the target. */
const SERIAL_MODELS: Record<string, string> = {
  "isa-serial": "isa-serial",
  "usb-serial": "usb-serial",
  "pci-serial": "pci-serial",
  "system-serial": "pl011",
  "sclp-serial": "sclpconsole",
};

/** Up to this many vCPUs, an emulated Arm machine gets the older interrupt controller, which all guests know. */
const GIC_2_VCPUS = 8;

function completeCharacterDevices(devices: Devices, chipset: Chipset): void {
  mirrorSerialConsole(devices);
  const ports = unusedNumbers(devices.serials.map(({ target }) => target.port));
  for (const { target } of devices.serials) {
    target.type ??= CHIPSETS[chipset].serial;
    if (Object.hasOwn(SERIAL_MODELS, target.type)) target.model ??= SERIAL_MODELS[target.type];
    target.port ??= ports();
  }
  mirrorSerialConsole(devices);
  for (const [index, { target }] of devices.consoles.filter((one) => !isSerialConsole(one)).entries()) {
    target.port ??= index;
  }
  for (const [index, { target }] of (devices.parallels ?? []).entries()) target.port ??= index;
  for (const { type, target } of devices.channels) if (type === "spicevmc") target.name ??= SPICE_CHANNEL;
}

function completePeripherals(devices: Devices, chipset: Chipset): void {
  const usual = CHIPSETS[chipset];
  for (const nic of devices.interfaces) if (nic.type !== "hostdev") nic.model ??= usual.card;
  for (const input of devices.inputs) {
    if (input.type === "passthrough") input.bus ??= "virtio";
    if (input.type !== "evdev") input.bus ??= input.type === "tablet" && isPc(chipset) ? "usb" : usual.input;
  }
  for (const type of isPc(chipset) ? (["mouse", "keyboard"] as const) : []) {
    if (!devices.inputs.some((input) => input.type === type && input.bus === "ps2"))
      devices.inputs.push({ type, bus: "ps2" });
  }
  if (chipset === "s390" && !devices.panics.some(({ model }) => model === "s390"))
    devices.panics.push({ model: "s390" });
  if (devices.audios.length === 0) {
    devices.audios.push({
      id: 1,
      type: devices.graphics.some(({ type }) => type === "spice") ? "spice" : "none",
    });
  }
  if (devices.graphics.length > 0 && devices.videos.length === 0)
    devices.videos.push(usual.video === "virtio" ? { model: { type: "virtio", heads: 1 } } : blank(video));
  devices.videos.sort((a, b) => Number(b.model.primary ?? false) - Number(a.model.primary ?? false));
  const [primary] = devices.videos;
  if (primary && primary.model.type !== "none") primary.model.primary = true;
  if (chipset !== "virt") devices.balloon ??= { model: "virtio" };
  completeHostDevices(devices.hostDevices ?? []);
  const { memories = [] } = devices;
  const slots = unusedNumbers(
    memories.map(({ address }) => (address?.type === "dimm" ? address.slot : undefined)),
  );
  for (const memory of memories)
    if (memory.model.endsWith("dimm")) memory.address ??= { type: "dimm", slot: slots() };
}

/** Disks of one bus stand in the order of their names. */
function sortDisks(devices: Devices): void {
  const buses = [...new Set(devices.disks.map(({ target }) => target.bus))];
  devices.disks.sort(
    (a, b) => buses.indexOf(a.target.bus) - buses.indexOf(b.target.bus) || diskNumber(a) - diskNumber(b),
  );
}

/** vCPUs that no NUMA cell names belong to the first. */
function completeCells({ cpu, vcpu }: DomainDefinition): void {
  const [first, ...others] = cpu?.numa?.cells ?? [];
  if (!first) return;
  const elsewhere = new Set(others.flatMap(({ cpus }) => (cpus ? cpusIn(cpus) : [])));
  const own = new Set([...(first.cpus ? cpusIn(first.cpus) : []), ...firstVcpus(vcpu.count)]);
  const cpus = [...own].filter((id) => !elsewhere.has(id)).sort((one, other) => one - other);
  first.cpus = formatCpuList(cpus) || undefined;
}

function completeArmFeatures(definition: DomainDefinition): void {
  const { features, type, vcpu } = definition;
  const usual = type === "kvm" ? "host" : vcpu.count > GIC_2_VCPUS ? "3" : "2";
  definition.features = { ...features, gic: { version: usual, ...features?.gic } };
}

/** Adds the devices that a machine has or that others need, and gives each its address. Doing it twice changes nothing. */
export function completeMachine(definition: DomainDefinition, chipset: Chipset, running = false): void {
  const { devices, os } = definition;
  const ordered = bootableDevices(devices).some((device) => device.bootOrder !== undefined);
  if (os.boot.length === 0 && !ordered) os.boot.push({ dev: "hd" });
  for (const label of definition.securityLabels) if (label.type === "dynamic") label.relabel ??= true;
  if (chipset === "virt") completeArmFeatures(definition);
  completeCells(definition);
  sortDisks(devices);
  completeCharacterDevices(devices, chipset);
  completePeripherals(devices, chipset);
  assignDriveAddresses(devices.disks);
  addControllers(devices, chipset, running);
  assignVirtioSerialPorts(devices);
  assignUsbPorts(devices);
  chooseTransports(devices, chipset);
  (running ? assignHotplugAddresses : assignPciAddresses)(devices, chipset);
  if (chipset === "s390") assignS390Addresses(devices);
  numberControllers(devices);
}

/** The name under which programs have known it since it served PCs alone. */
export const completePc: typeof completeMachine = completeMachine;
