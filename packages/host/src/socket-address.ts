import { BlockList, isIP } from "node:net";
import { networkInterfaces } from "node:os";

export interface SocketAddress {
  /** Empty for every address. */
  host: string;
  port: number;
}

export function isLoopback(host: string): boolean {
  const loopback = new BlockList();
  loopback.addSubnet("127.0.0.0", 8);
  loopback.addAddress("::1", "ipv6");
  return isIP(host) !== 0 && loopback.check(host, isIP(host) === 6 ? "ipv6" : "ipv4");
}

export function isWildcard(host: string): boolean {
  return ["", "0.0.0.0", "::"].includes(host);
}

/** HOST, HOST:PORT or :PORT. Undefined for anything else. */
export function parseSocketAddress(text: string, usualPort: number): SocketAddress | undefined {
  if (isIP(text)) return { host: text, port: usualPort };
  const [whole, bracketed, plain, port = usualPort] = /^(?:\[(.+)\]|([\w.-]*))(?::(\d+))?$/.exec(text) ?? [];
  const host = bracketed ?? plain ?? "";
  const valid = whole && (bracketed ? isIP(host) : !/^\d+$/.test(host)) && Number(port) <= 65_535;
  return valid ? { host, port: Number(port) } : undefined;
}

export function formatSocketAddress({ host, port }: SocketAddress): string {
  return `${host.includes(":") ? `[${host}]` : host}:${port}`;
}

/** Those at which another machine might reach this one, IPv4 first. */
export function outwardAddresses(): string[] {
  return Object.values(networkInterfaces())
    .flatMap((addresses) => addresses ?? [])
    .filter(({ address }) => !isLoopback(address) && !address.startsWith("fe80:"))
    .sort((one, other) => one.family.localeCompare(other.family))
    .map(({ address }) => address);
}
