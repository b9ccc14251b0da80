import {
  checkDisk,
  type DeviceKind,
  type Devices,
  deviceByAlias,
  deviceFormat,
  elementName,
  findDevice,
  type GivenDevice,
  insertDevice,
  isUserAlias,
  listOf,
  parseDevice,
  placeOf,
  removeDevice,
  requireNewDevice,
  requireUnused,
  type SomeDevice,
} from "@virtbus/conf";
import {
  AffectFlag,
  DefinedDetail,
  DeviceUpdateFlag,
  type DomainDevices,
  type DomainRef,
  type DomainXmlRequest,
  type Handlers,
  hasFlag,
  Lifecycle,
  virtError,
} from "@virtbus/protocol";
import { changeDomain } from "./changes.js";
import { type Domains, lifecycleNotice } from "./domains.js";
import type { Hotplug } from "./hotplug.js";
import { changeInterface } from "./interface-changes.js";
import { vcpuHandlers } from "./vcpus.js";

const notices = [lifecycleNotice(Lifecycle.DEFINED, DefinedDetail.UPDATED)];

function hotplugOf({ hotplug }: Domains): Hotplug {
  if (hotplug) return hotplug;
  throw virtError(
    "OPERATION_UNSUPPORTED",
    "the devices of a running container cannot be changed: use --config",
  );
}

function requireModelled<Kind extends DeviceKind>({ kind, device }: SomeDevice<Kind>): void {
  deviceFormat(kind).requireModelled(device);
}

/** A drive that is there already, for which an attach is the old way to change its medium. */
function driveFor({ disks }: Devices, { kind, device }: SomeDevice): SomeDevice | undefined {
  if (kind !== "disks" || (device.device !== "cdrom" && device.device !== "floppy")) return undefined;
  const drive = disks.find((one) => one.target.dev === device.target.dev && one.device === device.device);
  return drive && { kind, device: drive };
}

/** A device keeps its place, unless the change says otherwise. */
function replace(devices: Devices, found: SomeDevice, changed: SomeDevice): void {
  const list: unknown[] = listOf(devices, found.kind);
  const [old, place] = [placeOf(found), placeOf(changed)];
  list[list.indexOf(found.device)] = {
    ...changed.device,
    alias: place.alias ?? old.alias,
    address: place.address ?? old.address,
  };
}

export function updateDevice(domains: Domains, { dom, xml, flags }: DomainXmlRequest): Promise<void> {
  const given = parseDevice(xml);
  if (given.kind === "interfaces")
    return changeInterface(domains, dom, given.device.mac, flags, () => given.device);
  const resizes = given.kind === "memories" && given.device.model === "virtio-mem";
  if (given.kind !== "disks" && given.kind !== "graphics" && !resizes)
    throw virtError(
      "OPERATION_UNSUPPORTED",
      `update of device '${elementName(given.kind)}' is not supported`,
    );
  return changeDomain(domains, dom, flags, "update device", {
    notices,
    config: ({ devices }) => replace(devices, findDevice(devices, given), given),
    live({ guest }, domain) {
      requireModelled(given);
      const found = findDevice(guest.definition.devices, given);
      return hotplugOf(domains).update(domain, found, given, hasFlag(flags, DeviceUpdateFlag.FORCE));
    },
  });
}

export function deviceHandlers(domains: Domains): Handlers<typeof DomainDevices, unknown> {
  function attach({ dom, xml, flags }: DomainXmlRequest): Promise<void> {
    // Read once, so that both definitions get the same MAC address.
    const given: GivenDevice = parseDevice(xml);
    if (given.kind === "disks") checkDisk(given.device);
    const place = placeOf(given);
    if (!isUserAlias(place.alias)) place.alias = undefined;
    return changeDomain(domains, dom, flags, "attach device", {
      notices,
      config(definition) {
        const drive = driveFor(definition.devices, given);
        if (drive) return replace(definition.devices, drive, given);
        requireNewDevice(definition, given);
        insertDevice(definition, given);
      },
      live({ guest }, domain) {
        requireModelled(given);
        const drive = driveFor(guest.definition.devices, given);
        if (drive) return hotplugOf(domains).update(domain, drive, given, false);
        requireNewDevice(guest.definition, given);
        return hotplugOf(domains).attach(domain, given);
      },
    });
  }

  function detach(dom: DomainRef, flags: number, find: (devices: Devices) => SomeDevice): Promise<void> {
    const unused = (devices: Devices): SomeDevice => {
      const found = find(devices);
      requireUnused(devices, found);
      return found;
    };
    return changeDomain(domains, dom, flags, "detach device", {
      notices,
      config: (definition) => removeDevice(definition, unused(definition.devices)),
      live: ({ guest }, domain) => hotplugOf(domains).detach(domain, unused(guest.definition.devices)),
    });
  }

  function detachGiven({ dom, xml, flags }: DomainXmlRequest): Promise<void> {
    const given = parseDevice(xml);
    return detach(dom, flags, (devices) => findDevice(devices, given));
  }

  return {
    ...vcpuHandlers(domains),
    domainAttachDeviceFlags: attach,
    domainAttachDevice: (request) => attach({ ...request, flags: AffectFlag.LIVE }),
    domainDetachDeviceFlags: detachGiven,
    domainDetachDevice: (request) => detachGiven({ ...request, flags: AffectFlag.LIVE }),
    domainDetachDeviceAlias: ({ dom, alias, flags }) =>
      detach(dom, flags, (devices) => {
        const found = deviceByAlias(devices, alias);
        if (found) return found;
        throw virtError("DEVICE_MISSING", `no device found with alias ${alias}`);
      }),
  };
}
