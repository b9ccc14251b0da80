import { isIPv6 } from "node:net";
import type { NetworkInterface } from "@virtbus/conf";
import { needsPlug, refuseAny, unsupported } from "@virtbus/lifecycle";
import type { Command, Properties } from "../command.js";
import { bootIndex, placed, virtioDevice } from "./placement.js";

/** Cards that QEMU knows under libvirt's name. */
const CARDS = new Set([
  "rtl8139",
  "e1000",
  "e1000e",
  "ne2k_pci",
  "pcnet",
  "vmxnet3",
  "i82551",
  "i82557b",
  "i82559er",
  "tulip",
]);

function userNetwork({ ips }: NetworkInterface): Properties {
  const v6 = ips.find(({ address }) => isIPv6(address));
  const v4 = ips.find(({ address }) => !isIPv6(address));
  return {
    type: "user",
    net: v4 && (v4.prefix === undefined ? v4.address : `${v4.address}/${v4.prefix}`),
    "ipv6-prefix": v6?.address,
    "ipv6-prefixlen": v6?.prefix,
  };
}

function backend({ plan }: Command, nic: NetworkInterface, path: string): Properties {
  const { type, ips, driver, portForwards, filter, bandwidth, script, source, isolated } = nic;
  if (driver !== undefined && driver !== "qemu" && driver !== "vhost")
    unsupported(`${path}/driver/@name`, driver);
  refuseAny(path, { route: nic.routes, guest: nic.guest });
  if (needsPlug(nic)) {
    if (ips.length > 0) unsupported(`${path}/ip`);
    return { type: "tap", ...plan.wiring.tap(nic) };
  }
  if (type !== "user") unsupported(`${path}/@type`, type);
  const ofLinks = {
    portForward: portForwards[0],
    filterref: filter,
    bandwidth,
    script,
    source,
    port: isolated,
    vlan: nic.vlan,
  };
  const [given] = Object.entries(ofLinks).find(([, value]) => value !== undefined) ?? [];
  return given ? unsupported(`${path}/${given} on an interface of type`, type) : userNetwork(nic);
}

export function addInterface(command: Command, nic: NetworkInterface, path: string): void {
  const { model = "", mac, rom } = nic;
  const netdev = `host${nic.alias}`;
  command.json("-netdev", { ...backend(command, nic, path), id: netdev });
  command.device(CARDS.has(model) ? model : virtioDevice("virtio-net", model, `${path}/model/@type`), {
    ...placed(command, nic, path),
    netdev,
    mac,
    bootindex: bootIndex(command, nic),
    host_mtu: CARDS.has(model) ? undefined : nic.mtu,
    romfile: rom?.enabled === false ? "" : undefined,
    rombar: rom?.bar === undefined ? undefined : Number(rom.bar),
  });
}
