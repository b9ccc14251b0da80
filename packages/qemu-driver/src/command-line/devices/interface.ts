import { isIPv6 } from "node:net";
import type { NetworkInterface } from "@virtbus/conf";
import { queuePairs } from "@virtbus/conf";
import { needsPlug, refuseAny, unsupported } from "@virtbus/lifecycle";
import { virtError } from "@virtbus/protocol";
import type { Command, Properties } from "../command.js";
import { choose } from "../command.js";
import { isMemoryShared } from "../memory.js";
import { chardevId } from "./character.js";
import { bootIndex, placed } from "./placement.js";
import { virtioDevice, virtioProperties } from "./virtio.js";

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

const endpoint = (end: { host?: string; port?: number } | undefined): string | undefined =>
  end?.port === undefined ? undefined : `${end.host ?? ""}:${end.port}`;

/** Ethernet frames over a socket of QEMU's own. */
function tunnel({ type, source }: NetworkInterface, path: string): Properties {
  const key = choose(
    { server: "listen", client: "connect", mcast: "mcast", udp: "udp" },
    type,
    `${path}/@type`,
  );
  const far = endpoint(source) ?? unsupported(`${path} without source/@port, of the type`, type);
  return {
    type: "socket",
    [key]: far,
    localaddr: type === "mcast" ? source?.local?.host : endpoint(source?.local),
  };
}

/** A switch in another process, which reads the guest's memory itself. */
function vhostUser(command: Command, nic: NetworkInterface, path: string): Properties {
  const { definition, wiring } = command.plan;
  const socket = nic.source?.path ?? unsupported(`${path} without source/@path, of the type`, nic.type);
  const serves = choose({ server: true, client: false }, nic.source?.mode, `${path}/source/@mode`);
  if (!isMemoryShared(definition))
    throw virtError("CONFIG_UNSUPPORTED", "'vhostuser' requires shared memory");
  const id = chardevId(nic);
  command.list("-chardev", "socket", {
    id,
    ...(serves
      ? { ...wiring.listener(socket), server: true }
      : { path: wiring.file({ path: socket, access: "write", what: "socket" }) }),
  });
  return { type: "vhost-user", chardev: id, queues: nic.tuning?.queues };
}

function backend(command: Command, nic: NetworkInterface, path: string): Properties {
  const { type, ips, driver, portForwards, filter, bandwidth, script, source, isolated } = nic;
  if (driver !== undefined && driver !== "qemu" && driver !== "vhost")
    unsupported(`${path}/driver/@name`, driver);
  refuseAny(path, { route: nic.routes, guest: nic.guest });
  if (type === "direct" && nic.trustsGuestFilters) unsupported(`${path}/@trustGuestRxFilters`, "yes");
  if (ips.length > 0 && type !== "user") unsupported(`${path}/ip`);
  if (needsPlug(nic)) return { type: "tap", ...command.plan.wiring.tap(nic) };
  const ofLinks = {
    ...{ portForward: portForwards[0], filterref: filter, bandwidth, script, port: isolated, vlan: nic.vlan },
    source: type === "user" ? source : undefined,
  };
  const [given] = Object.entries(ofLinks).find(([, value]) => value !== undefined) ?? [];
  if (given) unsupported(`${path}/${given} on an interface of type`, type);
  if (type === "vhostuser") return vhostUser(command, nic, path);
  return type === "user" ? userNetwork(nic) : tunnel(nic, path);
}

function virtioCard(nic: NetworkInterface): Properties {
  const { tuning, address, mtu } = nic;
  const { host, guest } = tuning ?? {};
  const pairs = queuePairs(nic);
  return {
    host_mtu: mtu,
    ...virtioProperties(tuning),
    tx: tuning?.transmitMode && (tuning.transmitMode === "timer" ? "timer" : "bh"),
    ...{ rx_queue_size: tuning?.receiveQueueSize, tx_queue_size: tuning?.transmitQueueSize },
    // An interrupt for each queue, one for the control queue and one for changes.
    ...(pairs > 1 && { mq: true, vectors: address?.type === "pci" ? 2 * pairs + 2 : undefined }),
    ...{ csum: host?.csum, gso: host?.gso, mrg_rxbuf: host?.mrg_rxbuf, guest_csum: guest?.csum },
    ...{ host_tso4: host?.tso4, host_tso6: host?.tso6, host_ecn: host?.ecn, host_ufo: host?.ufo },
    ...{ guest_tso4: guest?.tso4, guest_tso6: guest?.tso6, guest_ecn: guest?.ecn, guest_ufo: guest?.ufo },
  };
}

export function addInterface(command: Command, nic: NetworkInterface, path: string): void {
  const { model = "", mac, rom } = nic;
  const netdev = `host${nic.alias}`;
  command.json("-netdev", { ...backend(command, nic, path), id: netdev });
  command.device(CARDS.has(model) ? model : virtioDevice("virtio-net", nic, model, `${path}/model/@type`), {
    ...placed(command, nic, path),
    netdev,
    mac,
    bootindex: bootIndex(command, nic),
    ...(!CARDS.has(model) && virtioCard(nic)),
    "acpi-index": nic.acpiIndex,
    romfile:
      rom?.enabled === false
        ? ""
        : rom?.file && command.plan.wiring.file({ path: rom.file, access: "read", what: "ROM file" }),
    rombar: rom?.bar === undefined ? undefined : Number(rom.bar),
  });
}
