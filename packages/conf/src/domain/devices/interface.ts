import { randomInt } from "node:crypto";
import { virtError } from "@virtbus/protocol";
import { bandwidthElement } from "../../network/bandwidth.js";
import { linkName } from "../../network/names.js";
import { macvtapMode } from "../../network/port.js";
import { portForward } from "../../network/port-forward.js";
import { functionAddress, vlan } from "../../network/virtual-function.js";
import { filterReference } from "../../nwfilter/filter.js";
import { DocumentFormat } from "../../xml/document.js";
import { macAddress, oneOf, onOff, string, uint, uuid, yesNo } from "../../xml/scalars.js";
import {
  attribute,
  element,
  leaf,
  many,
  optional,
  refine,
  restOf,
  type Value,
  whenAbsent,
} from "../../xml/schema.js";
import { ofMachines } from "../container.js";
import { bootOptions, bootOrder, placement } from "./address.js";
import { notifications, virtioOptions } from "./virtio.js";

// biome-ignore format: a plain list
const interfaceType = oneOf(
  "user", "network", "bridge", "direct", "ethernet", "hostdev", "vhostuser", "vdpa", "server", "client", "mcast", "udp",
  "internal", "null", "vds",
);

/** In the range that is set aside for QEMU's guests. */
export function randomMac(): string {
  return `52:54:00${randomInt(2 ** 24)
    .toString(16)
    .padStart(6, "0")
    .replace(/../g, ":$&")}`;
}

const offload = optional(attribute(onOff));
const segmentation = { csum: offload, tso4: offload, tso6: offload, ecn: offload, ufo: offload };

const declared = element("interface", {
  type: attribute(interfaceType),
  /** For a virtual function, as for a <hostdev>. */
  managed: optional(attribute(yesNo)),
  trustsGuestFilters: ofMachines(attribute(yesNo, "trustGuestRxFilters")),
  mac: whenAbsent(leaf("mac", macAddress, "address"), randomMac),
  source: optional(
    element("source", {
      network: optional(attribute(string)),
      portgroup: optional(attribute(string)),
      portid: optional(attribute(uuid)),
      bridge: optional(attribute(linkName)),
      dev: optional(
        attribute({
          ...linkName,
          parse: (name) => (/^\/dev\/vhost-vdpa-\d+$/.test(name) ? name : linkName.parse(name)),
        }),
      ),
      /** These two are for a vhost-user socket, and the next three for a tunnel over IP. */
      socketType: ofMachines(attribute(oneOf("unix"), "type")),
      path: ofMachines(attribute(string)),
      host: ofMachines(attribute(string, "address")),
      port: ofMachines(attribute(uint)),
      local: ofMachines(element("local", { host: attribute(string, "address"), port: attribute(uint) })),
      mode: optional(attribute(string)),
      address: optional(element("address", functionAddress)),
    }),
  ),
  vlan: optional(vlan),
  isolated: optional(leaf("port", yesNo, "isolated")),
  bandwidth: optional(bandwidthElement(true)),
  ips: many(
    element("ip", {
      address: attribute(string),
      family: optional(attribute(oneOf("ipv4", "ipv6"))),
      prefix: optional(attribute(uint)),
    }),
  ),
  /** Like `guest`, only for a container, whose driver checks the values. */
  routes: optional(
    many(
      element("route", {
        family: optional(attribute(string)),
        address: optional(attribute(string)),
        prefix: optional(attribute(string)),
        gateway: optional(attribute(string)),
        metric: optional(attribute(string)),
      }),
    ),
  ),
  portForwards: many(portForward),
  script: optional(leaf("script", string, "path")),
  target: optional(
    element("target", { dev: optional(attribute(linkName)), managed: optional(attribute(yesNo)) }),
  ),
  guest: optional(element("guest", { dev: optional(attribute(string)) })),
  model: optional(leaf("model", string, "type")),
  driver: optional(leaf("driver", string, "name")),
  tuning: ofMachines(
    restOf("driver", {
      transmitMode: optional(attribute(oneOf("iothread", "timer"), "txmode")),
      ...notifications,
      queues: optional(attribute(uint)),
      receiveQueueSize: optional(attribute(uint, "rx_queue_size")),
      transmitQueueSize: optional(attribute(uint, "tx_queue_size")),
      ...virtioOptions,
      host: optional(element("host", { ...segmentation, gso: offload, mrg_rxbuf: offload })),
      guest: optional(element("guest", segmentation)),
    }),
  ),
  filter: optional(filterReference),
  link: optional(leaf("link", oneOf("up", "down"), "state")),
  mtu: optional(leaf("mtu", uint, "size")),
  bootOrder,
  bootOptions,
  rom: optional(
    element("rom", {
      enabled: optional(attribute(yesNo)),
      bar: optional(attribute(onOff)),
      file: ofMachines(attribute(string)),
    }),
  ),
  /** A Linux guest names the card after it. */
  acpiIndex: ofMachines(leaf("acpi", uint, "index")),
  ...placement,
});

export const networkInterface = refine(declared, (given) => {
  if (Number.parseInt(given.mac, 16) % 2 === 1) {
    throw virtError("XML_ERROR", `expected unicast mac address, found multicast '${given.mac}'`);
  }
  const { type, source } = given;
  const needed =
    type === "network" ? "network" : type === "bridge" ? "bridge" : type === "direct" ? "dev" : undefined;
  if (needed && !source?.[needed]) {
    throw virtError(
      "XML_ERROR",
      `Missing required attribute '${needed}' in element 'source' of <interface type='${type}'/>`,
    );
  }
  if (type === "direct" && source) {
    source.mode ??= "vepa";
    if (!macvtapMode.parse(source.mode))
      throw virtError(
        "XML_ERROR",
        `Invalid value for attribute 'mode' in element 'source': '${source.mode}'`,
      );
  }
  if (given.bandwidth?.inbound?.floor && !source?.network) {
    throw virtError(
      "CONFIG_UNSUPPORTED",
      "floor attribute is supported only for interfaces of type 'network'",
    );
  }
  return given;
});

export type NetworkInterface = Value<typeof networkInterface>;

export const interfaceXml: DocumentFormat<NetworkInterface> = new DocumentFormat(
  networkInterface,
  "device_definition",
);

/** Only a virtio card can have more than one pair. */
export function queuePairs({ model, tuning }: NetworkInterface): number {
  return (model?.startsWith("virtio") && tuning?.queues) || 1;
}

/** An interface without what its port gave it for one run. */
export function withoutPort(live: NetworkInterface): NetworkInterface {
  const { source, target } = live;
  const generated = target?.managed !== false && /^(vnet|macvtap|macvlan)\d+$/.test(target?.dev ?? "");
  const nic = { ...live, target: generated ? undefined : target };
  if (!source?.network || (live.type !== "network" && !source.portid)) return nic;
  return {
    ...nic,
    type: "network",
    managed: undefined,
    source: { network: source.network, portgroup: source.portgroup, unmodelled: source.unmodelled },
  };
}
