import { NetworkSection, NetworkUpdateCommand, virtError } from "@virtbus/protocol";
import { copyOf } from "../xml/copy.js";
import { DocumentFormat } from "../xml/document.js";
import type { ElementField } from "../xml/schema.js";
import { contains, familyOf } from "./ip.js";
import { type NetworkDefinition, type NetworkIp, networkXml, subnetOf } from "./network.js";
import { dhcpHost, dhcpRange, dnsHost, dnsService, dnsText, forwardInterface, portGroup } from "./parts.js";

export interface NetworkChange {
  command: number;
  section: number;
  /** Which <ip> a DHCP section is of, or -1 for the one that fits. */
  parentIndex: number;
  xml: string;
}

interface Section<T> {
  noun: string;
  field: ElementField<T>;
  /** The list that the item belongs in, which is made if need be. */
  list(network: NetworkDefinition, item: T, parentIndex: number): T[];
  /** Whether two cannot both be there. */
  collides(existing: T, given: T): boolean;
  /** For `modify`. By default, it replaces the one that it collides with. */
  identifies?(existing: T, given: T): boolean;
  /** For `delete`. By default, all attributes that are given must match. */
  describes?(existing: T, given: T): boolean;
}

type Edit = (network: NetworkDefinition, change: NetworkChange) => void;

const same = <T>(a: T | undefined, b: T | undefined): boolean => a !== undefined && a === b;

function hasAllOf<T extends object>(existing: T, given: T): boolean {
  return Object.entries(given).every(
    ([key, value]) => typeof value === "object" || Reflect.get(existing, key) === value,
  );
}

function editOf<T extends object>({
  noun,
  field,
  list,
  collides,
  identifies = collides,
  describes = hasAllOf,
}: Section<T>): Edit {
  const format = new DocumentFormat(field, "network_update_xml");
  return (network, { command, parentIndex, xml }) => {
    const item = format.parse(xml);
    const items = list(network, item, parentIndex);
    const refuse = (why: string): never => {
      throw virtError(
        "OPERATION_INVALID",
        `${why} ${noun} in network '${network.name}' that matches "${format.format(item).trim()}"`,
      );
    };
    const only = (test: typeof collides): number => {
      const [found, another] = items.filter((existing) => test(existing, item));
      if (another) refuse("there is more than one");
      return items.indexOf(found ?? refuse("couldn't locate a matching"));
    };
    switch (command) {
      case NetworkUpdateCommand.ADD_FIRST:
      case NetworkUpdateCommand.ADD_LAST:
        if (items.some((existing) => collides(existing, item))) refuse("there is an existing");
        items.splice(command === NetworkUpdateCommand.ADD_FIRST ? 0 : items.length, 0, item);
        break;
      case NetworkUpdateCommand.MODIFY:
        items[only(identifies)] = item;
        break;
      case NetworkUpdateCommand.DELETE:
        if (Object.values(item).every((value) => Array.isArray(value) && value.length === 0))
          refuse("say which is the");
        items.splice(only(describes), 1);
        break;
      default:
        throw virtError("OPERATION_UNSUPPORTED", `unrecognized network update command code ${command}`);
    }
  };
}

function dhcpOf(
  { name, ips }: NetworkDefinition,
  address: string | undefined,
  parentIndex: number,
): NonNullable<NetworkIp["dhcp"]> {
  const kin = ips.filter((ip) => address === undefined || familyOf(ip.address) === familyOf(address));
  const fitting =
    kin.find((ip) => ip.dhcp) ?? kin.find((ip) => address && contains(subnetOf(ip), address)) ?? kin[0];
  const ip = parentIndex < 0 ? fitting : ips[parentIndex];
  if (!ip) {
    const where = parentIndex < 0 ? "" : ` at index ${parentIndex}`;
    throw virtError(
      "OPERATION_INVALID",
      `couldn't update dhcp host entry - no <ip> element found${where} in network '${name}'`,
    );
  }
  ip.dhcp ??= { ranges: [], hosts: [] };
  return ip.dhcp;
}

function dnsOf(network: NetworkDefinition): NonNullable<NetworkDefinition["dns"]> {
  network.dns ??= { forwarders: [], texts: [], services: [], hosts: [] };
  return network.dns;
}

const sharesName = (a: { names: { name: string }[] }, b: typeof a): boolean =>
  a.names.some(({ name }) => b.names.some((other) => other.name === name));

const EDITS: Record<number, Edit> = {
  [NetworkSection.IP_DHCP_HOST]: editOf({
    noun: "dhcp host entry",
    field: dhcpHost,
    list: (network, { ip }, parentIndex) => dhcpOf(network, ip, parentIndex).hosts,
    collides: (a, b) => same(a.mac, b.mac) || same(a.id, b.id) || same(a.name, b.name) || same(a.ip, b.ip),
  }),
  [NetworkSection.IP_DHCP_RANGE]: editOf({
    noun: "dhcp range entry",
    field: dhcpRange,
    list: (network, { start }, parentIndex) => dhcpOf(network, start, parentIndex).ranges,
    collides: (a, b) => a.start === b.start && a.end === b.end,
  }),
  [NetworkSection.FORWARD_INTERFACE]: editOf({
    noun: "interface entry",
    field: forwardInterface,
    list({ name, forward }) {
      if (!forward) throw virtError("OPERATION_INVALID", `network '${name}' does not forward`);
      if (forward.card)
        throw virtError(
          "OPERATION_INVALID",
          `the interfaces of network '${name}' are the functions of ${forward.card.dev}`,
        );
      forward.dev = undefined;
      return forward.interfaces;
    },
    collides: (a, b) => a.dev === b.dev,
  }),
  [NetworkSection.PORTGROUP]: editOf({
    noun: "portgroup entry",
    field: portGroup,
    list: ({ portGroups }) => portGroups,
    collides: (a, b) => a.name === b.name,
    describes: (a, b) => a.name === b.name,
  }),
  [NetworkSection.DNS_HOST]: editOf({
    noun: "DNS HOST record",
    field: dnsHost,
    list: (network) => dnsOf(network).hosts,
    // One name may have several addresses.
    collides: (a, b) => same(a.ip, b.ip),
    identifies: (a, b) => same(a.ip, b.ip) || sharesName(a, b),
    describes: (a, b) => hasAllOf(a, b) && (b.names.length === 0 || sharesName(a, b)),
  }),
  [NetworkSection.DNS_TXT]: editOf({
    noun: "DNS TXT record",
    field: dnsText,
    list: (network) => dnsOf(network).texts,
    collides: (a, b) => a.name === b.name,
    describes: (a, b) => a.name === b.name,
  }),
  [NetworkSection.DNS_SRV]: editOf({
    noun: "DNS SRV record",
    field: dnsService,
    list: (network) => dnsOf(network).services,
    collides: (a, b) =>
      a.service === b.service && a.protocol === b.protocol && a.domain === b.domain && a.target === b.target,
    identifies: (a, b) => a.service === b.service && a.protocol === b.protocol && a.domain === b.domain,
  }),
};

/** A changed copy, which has passed every rule that a whole definition must. */
export function updatedNetwork(network: NetworkDefinition, change: NetworkChange): NetworkDefinition {
  const edit = EDITS[change.section];
  if (!edit) {
    const name =
      Object.entries(NetworkSection).find(([, code]) => code === change.section)?.[0] ?? change.section;
    throw virtError(
      "OPERATION_UNSUPPORTED",
      `can't update '${String(name).toLowerCase()}' section of network '${network.name}'`,
    );
  }
  const copy = copyOf(network);
  edit(copy, change);
  const { dns } = copy;
  if (dns && Object.values(dns).every((value) => Array.isArray(value) && value.length === 0))
    copy.dns = undefined;
  return networkXml.parse(networkXml.format(copy));
}
