/** One device by itself, as clients attach, detach and update it. */
import { virtError } from "@virtbus/protocol";
import { DocumentFormat } from "../../xml/document.js";
import { parseXml } from "../../xml/parse.js";
import type { ElementField } from "../../xml/schema.js";
import { isElement } from "../../xml/tree.js";
import { memoryDevice } from "../memory.js";
import type { Device } from "./address.js";
import { channel, guestConsole, parallel, serial } from "./character.js";
import { controller } from "./controller.js";
import { DEVICE_LISTS, type DeviceList, type Devices } from "./devices.js";
import { disk } from "./disk.js";
import { filesystem } from "./filesystem.js";
import { graphics } from "./graphics.js";
import { hostDevice, hostDeviceKey } from "./host-device.js";
import { networkInterface } from "./interface.js";
import { lease } from "./lease.js";
import { input, panic, rng, sharedMemory, sound, tpm, vsock, watchdog } from "./peripherals.js";
import { hub, redirection, smartcard } from "./usb.js";
import { video } from "./video.js";

export type DeviceKind = DeviceList | "leases" | "graphics";
export type DeviceOf<Kind extends DeviceKind> = NonNullable<Devices[Kind]>[number];
export type SomeDevice<Kind extends DeviceKind = DeviceKind> = {
  [K in Kind]: { kind: K; device: DeviceOf<K> };
}[Kind];

/** A device in a client's request. An interface gets a MAC address even if it was given none. */
export type GivenDevice<Kind extends DeviceKind = DeviceKind> = SomeDevice<Kind> & { hasMac?: boolean };

interface Form<T> {
  element: ElementField<T>;
  /** What tells it from the others of its kind. Without this, all that a client says of it must match. */
  key?(device: T): object;
}

const port = ({ target }: { target: { type?: string; port?: number } }): object => ({
  target: { type: target.type, port: target.port },
});

const FORMS: { [Kind in DeviceKind]: Form<DeviceOf<Kind>> } = {
  controllers: { element: controller, key: ({ type, index }) => ({ type, index }) },
  hubs: { element: hub },
  disks: { element: disk, key: ({ target }) => ({ target: { dev: target.dev } }) },
  leases: { element: lease, key: ({ key, lockspace }) => ({ key, lockspace }) },
  filesystems: { element: filesystem, key: ({ target }) => ({ target }) },
  interfaces: { element: networkInterface, key: ({ mac }) => ({ mac }) },
  smartcards: { element: smartcard },
  serials: { element: serial, key: port },
  parallels: { element: parallel, key: port },
  consoles: { element: guestConsole, key: port },
  channels: { element: channel, key: ({ target: { type, name } }) => ({ target: { type, name } }) },
  inputs: { element: input },
  tpms: { element: tpm },
  graphics: { element: graphics, key: ({ type }) => ({ type }) },
  sounds: { element: sound },
  videos: { element: video },
  hostDevices: { element: hostDevice, key: hostDeviceKey },
  redirections: { element: redirection },
  watchdogs: { element: watchdog },
  rngs: { element: rng },
  panics: { element: panic },
  sharedMemories: { element: sharedMemory, key: ({ name }) => ({ name }) },
  memories: {
    element: memoryDevice,
    key: ({ alias: _, address: __, ...rest }) => ({
      ...rest,
      target: { ...rest.target, requested: undefined, current: undefined },
    }),
  },
  vsocks: { element: vsock },
};
const KINDS: DeviceKind[] = [...DEVICE_LISTS, "leases", "graphics"];
/** No two of these have one key, so it counts for more than an address, which may differ while the guest runs. */
const KEYED: DeviceKind[] = ["disks", "interfaces", "filesystems", "leases"];

export function elementName(kind: DeviceKind): string {
  return FORMS[kind].element.name;
}

export function deviceFormat<Kind extends DeviceKind>(kind: Kind): DocumentFormat<DeviceOf<Kind>> {
  const { element }: Form<DeviceOf<Kind>> = FORMS[kind];
  return new DocumentFormat(element, "device_definition");
}

function some<Kind extends DeviceKind>(kind: Kind, device: DeviceOf<Kind>): SomeDevice<Kind> {
  return { kind, device };
}

export function parseDevice(xml: string): GivenDevice {
  const { name, children } = parseXml(xml, "device_definition");
  const kind = KINDS.find((one) => elementName(one) === name);
  if (!kind)
    throw virtError("OPERATION_UNSUPPORTED", `a device of type '${name}' cannot be changed by itself`);
  const hasMac = children.some(
    (child) => isElement(child) && child.name === "mac" && child.attributes.has("address"),
  );
  return { ...some(kind, deviceFormat(kind).parse(xml)), hasMac };
}

/** The list itself, which is made if the definition has none. */
export function listOf<Kind extends DeviceKind>(devices: Devices, kind: Kind): DeviceOf<Kind>[] {
  const list: DeviceOf<Kind>[] = devices[kind] ?? [];
  Object.assign(devices, { [kind]: list });
  return list;
}

export function everyDevice(devices: Devices): SomeDevice[] {
  return KINDS.flatMap((kind) => (devices[kind] ?? []).map((device) => some(kind, device)));
}

/** Leases and displays have neither alias nor address. */
export function placeOf({ device }: SomeDevice): Device {
  return "alias" in device || "address" in device ? device : {};
}

/** Whether `whole` has all that `part` has. */
function covers(whole: unknown, part: unknown): boolean {
  if (typeof part !== "object" || part === null) return part === undefined || whole === part;
  return Object.entries(part).every(
    ([key, value]) => key === "unmodelled" || covers(Reflect.get(Object(whole), key), value),
  );
}

function keyOf<Kind extends DeviceKind>({ kind, device }: SomeDevice<Kind>): object {
  const { key }: Form<DeviceOf<Kind>> = FORMS[kind];
  return key?.(device) ?? { ...device, alias: undefined, address: undefined };
}

function nameOf({ kind, device, hasMac }: GivenDevice): string {
  if (kind === "disks") return `disk '${device.target.dev}'`;
  if (kind === "controllers") return `controller ${device.type}:${device.index ?? "any"}`;
  return kind === "interfaces" && hasMac
    ? `interface with MAC address '${device.mac}'`
    : `such ${elementName(kind)}`;
}

/** The devices that a client may mean. */
export function matchingDevices(devices: Devices, wanted: GivenDevice): SomeDevice[] {
  const key = wanted.kind === "interfaces" && !wanted.hasMac ? undefined : keyOf(wanted);
  const alike = everyDevice(devices).filter(
    ({ kind, device }) => kind === wanted.kind && covers(device, key),
  );
  if (alike.length === 1 && key && KEYED.includes(wanted.kind)) return alike;
  const { alias, address } = placeOf(wanted);
  return alike.filter((one) => {
    const place = placeOf(one);
    return covers(place.address, address) && (place.alias === undefined || covers(place.alias, alias));
  });
}

export function findDevice(devices: Devices, wanted: GivenDevice): SomeDevice {
  const [found, ...others] = matchingDevices(devices, wanted);
  if (!found) throw virtError("DEVICE_MISSING", `the domain has no ${nameOf(wanted)}`);
  // Of several that are the same but for their place, any will do.
  const same = ({ device }: SomeDevice): boolean =>
    covers(device, { ...found.device, alias: undefined, address: undefined });
  if (!others.every(same))
    throw virtError(
      "OPERATION_FAILED",
      `multiple devices match this ${elementName(wanted.kind)}: give its address or alias`,
    );
  return found;
}

export function deviceByAlias(devices: Devices, alias: string): SomeDevice | undefined {
  return everyDevice(devices).find((one) => placeOf(one).alias === alias);
}
