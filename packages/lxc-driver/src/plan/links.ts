import { bitsOf, familyOf, ipAddress, linkName, type NetworkInterface } from "@virtbus/conf";
import { virtError } from "@virtbus/protocol";

function invalid(what: string, value: string | number | undefined): never {
  throw virtError("XML_ERROR", `Invalid ${what} '${value ?? ""}' in a container's interface`);
}

function address(what: string, text: string | undefined): string {
  return ipAddress.parse(text ?? "") ?? invalid(what, text);
}

function number(what: string, text: string | number, most: number): number {
  return /^\d+$/.test(String(text)) && Number(text) <= most ? Number(text) : invalid(what, text);
}

/** Without a prefix, an IPv4 address has that of its class. */
function subnet(ip: string, prefix: string | number | undefined): string {
  if (prefix !== undefined) return `${ip}/${number("prefix", prefix, bitsOf(familyOf(ip)))}`;
  if (ip === "0.0.0.0" || ip === "::") return `${ip}/0`;
  const first = Number.parseInt(ip, 10);
  return `${ip}/${familyOf(ip) === "ipv6" ? 64 : first < 128 ? 8 : first < 192 ? 16 : 24}`;
}

export function guestLinkName({ guest }: NetworkInterface): string {
  const name = guest?.dev ?? "eth0";
  return linkName.parse(name) ?? invalid("guest device name", name);
}

/** The lines for `ip -batch` inside the container. As with libvirt, a link without an address is left for it to bring up. */
export function linkCommands(nic: NetworkInterface): string[] {
  const { ips, routes = [], link } = nic;
  const dev = `dev ${guestLinkName(nic)}`;
  const up = link === "up" || (link === undefined && ips.length + routes.length > 0);
  const addresses = ips.map((ip) => {
    const own = address("address", ip.address);
    return `address add ${subnet(own, ip.prefix)} ${familyOf(own) === "ipv4" ? "broadcast + " : ""}${dev}`;
  });
  const ways = routes.map((route) => {
    const via = address("route gateway", route.gateway);
    const to = address("route address", route.address ?? (familyOf(via) === "ipv4" ? "0.0.0.0" : "::"));
    const metric =
      route.metric === undefined ? "" : ` metric ${number("route metric", route.metric, 2 ** 32 - 1)}`;
    return `route add ${subnet(to, route.prefix)} via ${via} ${dev}${metric}`;
  });
  // The kernel keeps no route over a link that is down.
  return up ? [...addresses, `link set ${dev} up`, ...ways] : addresses;
}
