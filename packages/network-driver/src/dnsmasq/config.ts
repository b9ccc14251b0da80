import {
  bitsOf,
  type DhcpHost,
  type DhcpRange,
  familyOf,
  firstAddress,
  ipToNumber,
  leaseSeconds,
  maskOf,
  type NetworkDefinition,
  type NetworkIp,
  numberToIp,
  subnetOf,
} from "@virtbus/conf";
import { virtError } from "@virtbus/protocol";
import { namedPaths } from "./paths.js";

/** The most that one string of a TXT record, and one line of dnsmasq's configuration, can hold. */
const MAX_TEXT_BYTES = 255;
const MAX_LINE_BYTES = 1024;

export interface DnsmasqConfig {
  /** Lines that take a restart to change. */
  settings: string[];
  /** In the form of a dhcp-hostsfile. */
  fixedLeases: string[];
  /** Each an address and its names. */
  hosts: [address: string, names: string[]][];
  /** The users' files and folders that the settings name. */
  paths: string[];
}

/** Inside quotes, dnsmasq reads commas and "#" as text. */
function quoted(text: string): string {
  const escapes: Record<string, string> = { "\n": "\\n", "\r": "\\r", "\t": "\\t" };
  return `"${text.replace(/["\\\n\r\t]/g, (character) => escapes[character] ?? `\\${character}`)}"`;
}

function leaseTime({ lease }: Pick<DhcpRange, "lease">): string[] {
  return lease ? [lease.expiry === 0 ? "infinite" : String(leaseSeconds(lease))] : [];
}

/** "122.168.192.in-addr.arpa" */
function reverseZone(ip: NetworkIp): string {
  const subnet = subnetOf(ip);
  const v4 = familyOf(ip.address) === "ipv4";
  const step = v4 ? 8 : 4;
  if (subnet.prefix % step !== 0) {
    throw virtError(
      "CONFIG_UNSUPPORTED",
      `PTR domain for ${ip.address}/${subnet.prefix} cannot be automatically created`,
    );
  }
  const labels = v4
    ? ip.address.split(".")
    : [
        ...ipToNumber(ip.address)
          .toString(16)
          .padStart(bitsOf("ipv6") / 4, "0"),
      ];
  return [...labels.slice(0, subnet.prefix / step).reverse(), v4 ? "in-addr.arpa" : "ip6.arpa"].join(".");
}

function textRecord(name: string, value = ""): string {
  // As in libvirt, a comma begins the record's next string.
  const strings = value.split(",");
  if (strings.some((text) => Buffer.byteLength(text) > MAX_TEXT_BYTES)) {
    throw virtError(
      "CONFIG_UNSUPPORTED",
      `the TXT record '${name}' has a string of more than ${MAX_TEXT_BYTES} bytes: split it with commas`,
    );
  }
  return `txt-record=${[name, ...strings.map(quoted)].join(",")}`;
}

function dnsSettings({ dns, domain, ips, forward }: NetworkDefinition): string[] {
  const { enable = true, forwardPlainNames = true, forwarders = [], texts = [], services = [] } = dns ?? {};
  const named = domain ? [`domain=${domain.name}`, "expand-hosts"] : [];
  if (!enable) return ["port=0", ...named];
  // An isolated network must not get a way out through DNS.
  const hostsResolvers =
    forward !== undefined && forwarders.every((forwarder) => forwarder.domain !== undefined);
  return [
    ...named,
    ...(hostsResolvers ? [] : ["no-resolv"]),
    ...forwarders.map(({ domain: only, addr = "" }) => `server=${only ? `/${only}/` : ""}${addr}`),
    ...(domain?.localOnly ? [`local=/${domain.name}/`] : []),
    ...ips.filter(({ localPtr }) => localPtr).map((ip) => `local=/${reverseZone(ip)}/`),
    ...(forwardPlainNames ? [] : ["domain-needed", "local=//"]),
    ...texts.map(({ name, value }) => textRecord(name, value)),
    ...services.map(({ service, protocol, domain: zone, target, port = 1, priority = 0, weight = 0 }) => {
      const name = [`_${service}`, `_${protocol}`, zone ?? []].flat().join(".");
      return `srv-host=${[name, ...(target ? [target, port, priority, weight] : [])].join(",")}`;
    }),
  ];
}

function dhcpSettings(ip: NetworkIp): string[] {
  const { ranges = [], hosts = [], bootp } = ip.dhcp ?? {};
  const subnet = subnetOf(ip);
  const v4 = familyOf(ip.address) === "ipv4";
  const size = v4 ? numberToIp(maskOf(subnet.prefix, "ipv4"), "ipv4") : subnet.prefix;
  const lines = ranges.map(
    (range) => `dhcp-range=${[range.start, range.end, size, ...leaseTime(range)].join(",")}`,
  );
  if (ranges.length === 0 && hosts.length > 0) lines.push(`dhcp-range=${ip.address},static,${size}`);
  // Without DHCP, IPv6 guests make their own addresses from what is advertised.
  if (!v4 && lines.length === 0 && subnet.prefix >= 64)
    lines.push(`dhcp-range=${firstAddress(subnet)},ra-only,${size}`);
  if (ip.tftpRoot) lines.push("enable-tftp", `tftp-root=${quoted(ip.tftpRoot)}`);
  if (bootp) lines.push(`dhcp-boot=${quoted(bootp.file)}${bootp.server ? `,,${bootp.server}` : ""}`);
  return lines;
}

function fixedLease(host: DhcpHost): string {
  const { mac, id, name, ip = "" } = host;
  const client = [mac ?? [], id ? `id:${id}` : [], ip.includes(":") ? `[${ip}]` : ip, name ?? []];
  return [...client, ...leaseTime(host)].flat().join(",");
}

/** Undefined for a network that needs neither DNS, DHCP nor advertisements. */
export function dnsmasqConfig(network: NetworkDefinition, bridge: string): DnsmasqConfig | undefined {
  const { ips, dns, mtu, forward, dnsmasqOptions } = network;
  const dhcp = ips.flatMap(dhcpSettings);
  if (ips.length === 0 || (dns?.enable === false && dhcp.length === 0)) return undefined;
  const pooled = ips
    .flatMap((ip) => ip.dhcp?.ranges ?? [])
    .reduce((sum, { start, end }) => sum + ipToNumber(end) - ipToNumber(start) + 1n, 0n);
  const settings = [
    ...["strict-order", "bind-dynamic", "except-interface=lo", `interface=${bridge}`],
    ...dnsSettings(network),
    ...dhcp,
    // Room for fixed hosts, so that adding one needs no restart.
    ...["dhcp-authoritative", "dhcp-no-override", `dhcp-lease-max=${pooled + 65536n}`],
    // Its ping would hold up every first offer for 3 s, and the range is ours alone to give out.
    "no-ping",
    ...(mtu ? [`dhcp-option=option:mtu,${mtu}`] : []),
    ...(ips.some(({ address }) => familyOf(address) === "ipv6") ? ["enable-ra"] : []),
    // An isolated network offers no default route.
    ...(forward ? [] : ["dhcp-option=option:router", "ra-param=*,0,0"]),
    ...(dnsmasqOptions?.options ?? []).map(({ value }) => value),
  ];
  // dnsmasq would read the rest of a longer line as another setting.
  const tooLong = settings.find((line) => Buffer.byteLength(line) >= MAX_LINE_BYTES);
  if (tooLong)
    throw virtError(
      "CONFIG_UNSUPPORTED",
      `'${tooLong.slice(0, 40)}…' is longer than the ${MAX_LINE_BYTES} bytes that dnsmasq reads`,
    );
  return {
    settings,
    fixedLeases: ips.flatMap((ip) => ip.dhcp?.hosts ?? []).map(fixedLease),
    hosts: (dns?.hosts ?? []).map(({ ip = "", names }) => [ip, names.map(({ name }) => name)]),
    paths: namedPaths(network),
  };
}
