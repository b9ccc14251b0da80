import { virtError } from "@virtbus/protocol";
import { firstClash } from "../domain/rules.js";
import { contains, familyOf, firstAddress, ipToNumber } from "./ip.js";
import { carrierOf, type NetworkDefinition, type NetworkIp, subnetOf } from "./network.js";
import type { DhcpHost, DhcpRange } from "./parts.js";

const MAX_RANGE = 65536n;
/** dnsmasq gives no shorter lease. */
const MIN_LEASE_SECONDS = 120;

function invalid(why: string): never {
  throw virtError("XML_ERROR", why);
}

function unsupported(why: string): never {
  throw virtError("CONFIG_UNSUPPORTED", why);
}

export function leaseSeconds({ expiry, unit }: NonNullable<DhcpRange["lease"]>): number {
  return expiry * { seconds: 1, minutes: 60, hours: 3600 }[unit];
}

function checkRange({ start, end }: DhcpRange, ip: NetworkIp): void {
  const subnet = subnetOf(ip);
  const refuse = (why: string): never => {
    throw virtError("INTERNAL_ERROR", `range ${start} - ${end} ${why}`);
  };
  if (!contains(subnet, start) || !contains(subnet, end))
    refuse(`is not entirely within network ${ip.address}/${subnet.prefix}`);
  const count = ipToNumber(end) - ipToNumber(start) + 1n;
  if (count <= 0n) refuse("is reversed");
  if (count > MAX_RANGE) refuse(`is too large (> ${MAX_RANGE - 1n})`);
  if (familyOf(start) === "ipv6") return;
  if (start === firstAddress(subnet)) refuse("begins with the network address");
  if ((ipToNumber(end) + 1n) % (1n << BigInt(32 - subnet.prefix)) === 0n)
    refuse("ends with the broadcast address");
}

function checkHost({ mac, id, name, ip }: DhcpHost, parent: NetworkIp, network: string): void {
  const v6 = familyOf(parent.address) === "ipv6";
  if (v6 && mac)
    invalid(`Invalid to specify MAC address '${mac}' in network '${network}' IPv6 static host definition`);
  if (!(v6 ? id : mac) && !name) {
    invalid(
      `Static host definition in ${v6 ? "IPv6" : "IPv4"} network '${network}' must have ${v6 ? "id" : "mac"} or name attribute`,
    );
  }
  if (!ip) invalid(`Missing IP address in static host definition for network '${network}'`);
  if (familyOf(ip) !== familyOf(parent.address))
    invalid(
      "the address family of a host entry IP must match the address family of the dhcp element's parent",
    );
  if (mac && Number.parseInt(mac, 16) % 2 === 1)
    invalid(`expected unicast mac address, found multicast '${mac}' in network '${network}'`);
}

function checkAddresses({ name, ips, routes }: NetworkDefinition): void {
  for (const item of [...ips, ...routes]) {
    if ((item.family ?? "ipv4") !== familyOf(item.address)) {
      unsupported(
        `family '${item.family ?? "ipv4"}' does not fit the address '${item.address}' in network '${name}'`,
      );
    }
    subnetOf(item);
  }
  for (const ip of ips) {
    const { ranges = [], hosts = [] } = ip.dhcp ?? {};
    for (const range of ranges) checkRange(range, ip);
    for (const host of hosts) checkHost(host, ip, name);
    const twice = firstClash(hosts, (host) => host.ip);
    if (twice) invalid(`the address ${twice[0].ip} is given to two hosts in network '${name}'`);
    for (const { lease } of [...ranges, ...hosts]) {
      if (lease?.expiry && leaseSeconds(lease) < MIN_LEASE_SECONDS)
        invalid("The minimum lease time should be greater than 2 minutes");
    }
  }
  const served = ips.filter(({ dhcp }) => dhcp && dhcp.ranges.length + dhcp.hosts.length > 0);
  if (firstClash(served, ({ address }) => familyOf(address))) {
    unsupported(
      "Multiple dhcp sections found -- dhcp is supported only for a single IPv4 and a single IPv6 address on each network",
    );
  }
  for (const route of routes) {
    if (firstAddress(subnetOf(route)) !== route.address)
      invalid(`the route to ${route.address} in network '${name}' is not to a network address`);
    if (!ips.some((ip) => contains(subnetOf(ip), route.gateway)))
      unsupported(`unreachable static route gateway '${route.gateway}' specified for network '${name}'`);
  }
}

function checkDns({ name, dns }: NetworkDefinition): void {
  if (!dns) return;
  const { enable, forwarders, texts, services, hosts } = dns;
  const lacks = (what: string): never => invalid(`missing required ${what} in network '${name}'`);
  if (enable === false && forwarders.length + texts.length + services.length + hosts.length > 0) {
    invalid(`Extra data in disabled network '${name}'`);
  }
  if (forwarders.some(({ addr, domain }) => !addr && !domain)) lacks("addr or domain of a DNS forwarder");
  if (texts.some(({ value }) => value === undefined)) lacks("value of a DNS TXT record");
  if (services.some(({ service, protocol }) => !service || !protocol))
    lacks("service or protocol of a DNS SRV record");
  if (services.some((one) => !one.target && (one.port ?? one.priority ?? one.weight) !== undefined))
    lacks("target of a DNS SRV record");
  if (hosts.some(({ ip, names }) => !ip || names.length === 0))
    lacks("IP address or hostname of a DNS HOST record");
}

function checkMode(network: NetworkDefinition): void {
  const { name, forward, bridge, ips } = network;
  const { mode = "none", interfaces = [], nat } = forward ?? {};
  const carrier = carrierOf(network);
  if (carrier === "own bridge") {
    if (forward && ips.length === 0)
      invalid(`${mode} forwarding requested, but no IP address provided for network '${name}'`);
    if (interfaces.length > (mode === "open" ? 0 : 1))
      invalid(`network '${name}' with forward mode='${mode}' has too many forwarding interfaces`);
    if (nat?.port && !(nat.port.start > 0 && nat.port.start <= nat.port.end && nat.port.end < 65536))
      invalid(`the NAT port range of network '${name}' is not valid`);
    if ([nat?.address?.start, nat?.address?.end].some((address) => address?.includes(":")))
      invalid(`the NAT addresses of network '${name}' must be IPv4`);
    return;
  }
  const ours = {
    ip: ips[0],
    dns: network.dns,
    domain: network.domain,
    mac: network.mac,
    mtu: network.mtu,
    bandwidth: carrier === "host bridge" ? undefined : network.bandwidth,
  };
  const [misplaced] = Object.entries(ours).find(([, value]) => value !== undefined) ?? [];
  if (misplaced)
    unsupported(`Unsupported <${misplaced}> element in network ${name} with forward mode='${mode}'`);
  if (bridge?.zone || bridge?.delay)
    invalid(
      `bridge delay/stp/zone options only allowed in open, route, nat, and isolated mode, not in ${mode} (network '${name}')`,
    );
  if (bridge?.name && (mode !== "bridge" || interfaces.length > 0)) {
    invalid(
      `A network with forward mode='${mode}' cannot have both a bridge name and a forward dev (network '${name}')`,
    );
  }
  const twice = firstClash(interfaces, ({ dev }) => dev);
  if (twice) invalid(`interface '${twice[0].dev}' can only be listed once in network ${name}`);
}

export function checkNetwork(network: NetworkDefinition): void {
  const { name, mac, mtu, portGroups } = network;
  checkMode(network);
  checkAddresses(network);
  checkDns(network);
  if (mac && Number.parseInt(mac, 16) % 2 === 1)
    invalid(`Invalid multicast bridge mac address '${mac}' in network '${name}'`);
  if (mtu !== undefined && (mtu < 68 || mtu > 65535))
    invalid(`the MTU of network '${name}' must be from 68 to 65535`);
  const twice = firstClash(portGroups, (group) => group.name);
  if (twice)
    unsupported(`multiple <portgroup> elements with the same name (${twice[0].name}) in network '${name}'`);
  if (portGroups.filter((group) => group.isDefault).length > 1) {
    unsupported(
      `network '${name}' has multiple default <portgroup> elements, but only one default is allowed`,
    );
  }
}
