import { isIPv6 } from "node:net";
import type { NetworkInterface } from "@virtbus/conf";
import { type Command, type Properties, unsupported } from "../command.js";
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

export function addInterface(command: Command, nic: NetworkInterface, path: string): void {
  const { type, model = "", mac, rom } = nic;
  if (type !== "user") unsupported(`${path}/@type`, type);
  const netdev = `host${nic.alias}`;
  command.json("-netdev", { ...userNetwork(nic), id: netdev });
  command.device(CARDS.has(model) ? model : virtioDevice("virtio-net", model, `${path}/model/@type`), {
    ...placed(command, nic, path),
    netdev,
    mac,
    bootindex: bootIndex(command, nic),
    romfile: rom?.enabled === false ? "" : undefined,
    rombar: rom?.bar === undefined ? undefined : Number(rom.bar),
  });
}
