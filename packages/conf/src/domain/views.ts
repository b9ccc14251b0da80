import { virtError } from "@virtbus/protocol";
import { copyOf } from "../xml/copy.js";
import type { DocumentFormat } from "../xml/document.js";
import { formatXml } from "../xml/format.js";
import { isElement, type XmlElement } from "../xml/tree.js";
import { allDevices, characterDevices } from "./devices/devices.js";
import { WEBSOCKET_OFFSET } from "./devices/graphics.js";
import { withoutPort } from "./devices/interface.js";
import type { BackingStore } from "./devices/storage-source.js";
import { type DomainDefinition, domainXml } from "./domain.js";
import { isUserAlias } from "./rules.js";

/** A copy without what only held for one run, so that live XML can be defined again. */
export function withoutRunState(live: DomainDefinition): DomainDefinition {
  const definition = copyOf(live);
  const { disks, consoles, channels, graphics, vsocks = [] } = definition.devices;
  definition.id = undefined;
  definition.devices.interfaces = definition.devices.interfaces.map(withoutPort);
  for (const device of allDevices(definition.devices)) {
    if (!isUserAlias(device.alias)) device.alias = undefined;
  }
  for (const disk of disks) {
    disk.mirror = undefined;
    if (disk.source) disk.source.index = undefined;
    for (let store: BackingStore | undefined = disk.backingStore; store; store = store.backingStore) {
      store.index = undefined;
    }
  }
  for (const device of characterDevices(definition.devices)) {
    if (device.type === "pty") device.source = undefined;
  }
  for (const { source } of definition.devices.hostDevices ?? []) source.missing = undefined;
  for (const device of consoles) device.tty = undefined;
  for (const { target } of channels) target.state = undefined;
  for (const display of graphics) {
    if (display.autoport && display.websocket === (display.port ?? 0) - WEBSOCKET_OFFSET)
      display.websocket = -1;
    if (display.type === "vnc" && display.autoport) display.port = -1;
    if (display.type === "spice" && display.autoport) display.port = undefined;
  }
  for (const { cid } of vsocks) if (cid.auto) cid.address = undefined;
  definition.securityLabels = definition.securityLabels
    .filter(({ type, model, label }) => !(type === "dynamic" && model === "dac" && label))
    .map((label) =>
      label.type === "dynamic" ? { ...label, label: undefined, imageLabel: undefined } : label,
    );
  return definition;
}

/** Works on the tree, so that it also reaches devices that are kept but not modelled. */
function redacted(element: XmlElement): XmlElement {
  if (element.foreign) return element;
  const attributes = new Map(element.attributes);
  attributes.delete("passwd");
  const children = element.children
    .filter((child) => !(isElement(child) && child.name === "cookies"))
    .map((child) => (isElement(child) ? redacted(child) : child));
  return { ...element, attributes, children };
}

/** If not, formatted XML is its own public form. */
export function mayHoldSecrets(xml: string): boolean {
  return xml.includes(" passwd=") || xml.includes("<cookies");
}

/** The XML that anyone may read: without passwords and cookies. */
export function publicXml<T>(format: DocumentFormat<T>, value: T): string {
  return formatXml(redacted(format.tree(value)));
}

export function publicDomainXml(definition: DomainDefinition): string {
  return publicXml(domainXml, definition);
}

/** The lines of a definition that a guest can notice. */
function hardwareLines(given: DomainDefinition): string[] {
  const { type, name, uuid, memory, vcpu, os, features, cpu, pm, devices } = withoutRunState(given);
  const hostSide = { type: "null", source: undefined, protocol: undefined, log: undefined } as const;
  return domainXml
    .format({
      ...{ type, name, uuid, memory, vcpu, cpu, pm },
      // Selecting firmware may have turned it on.
      features: features && { ...features, smm: undefined },
      currentMemory: { unit: "KiB", kib: 0 },
      os: { type: os.type, boot: [] },
      clock: { offset: "utc", timers: given.clock.timers },
      ...{ onPoweroff: "destroy", onReboot: "restart", onCrash: "destroy", securityLabels: [] },
      devices: {
        ...devices,
        emulator: undefined,
        graphics: [],
        disks: devices.disks.map((disk) => ({
          ...disk,
          type: "file",
          driver: { name: "qemu", type: "raw" },
          source: undefined,
          backingStore: undefined,
          ...{ snapshot: undefined, auth: undefined, encryption: undefined, ioTune: undefined },
        })),
        interfaces: devices.interfaces.map(({ mac, model, tuning, rom, acpiIndex, address }) => ({
          ...{ mac, model, tuning, rom, acpiIndex, address },
          type: "user",
          ips: [],
          portForwards: [],
        })),
        // Which of the host's devices stands behind one is on the host's side.
        hostDevices: devices.hostDevices?.map((device) => ({ ...device, managed: undefined, source: {} })),
        serials: devices.serials.map((device) => ({ ...device, ...hostSide })),
        consoles: devices.consoles.map((device) => ({ ...device, ...hostSide })),
        channels: devices.channels.map((device) => ({ ...device, ...hostSide })),
      },
    })
    .split("\n");
}

/** A saved guest can only go on under a definition that differs on the host's side. */
export function requireSameHardware(saved: DomainDefinition, target: DomainDefinition): void {
  const [before, after] = [hardwareLines(saved), hardwareLines(target)];
  const at = before.findIndex((line, index) => line !== after[index]);
  if (at < 0) return;
  const difference = `${after[at]?.trim()} does not match source ${before[at]?.trim()}`;
  throw virtError("CONFIG_UNSUPPORTED", `Target domain's ${difference}`);
}
