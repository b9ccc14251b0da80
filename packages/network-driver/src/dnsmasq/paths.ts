import { resolve } from "node:path";
import type { NetworkDefinition } from "@virtbus/conf";

/** The options of dnsmasq whose value begins with a file or a folder. */
const PATH_OPTIONS: ReadonlySet<string> = new Set([
  ...["conf-file", "conf-dir", "conf-script", "servers-file", "resolv-file", "addn-hosts", "hostsdir"],
  ...["dhcp-hostsfile", "dhcp-hostsdir", "dhcp-optsfile", "dhcp-optsdir", "dhcp-leasefile"],
  ...["dhcp-script", "dhcp-luascript", "tftp-root", "log-facility", "pid-file", "dumpfile"],
]);

function pathsIn(line: string): string[] {
  const [, option = "", value = ""] = line.match(/^\s*([\w-]+)\s*=\s*(.*)/) ?? [];
  if (!PATH_OPTIONS.has(option)) return [];
  const quoted = value.match(/^"((?:[^"\\]|\\.)*)"/)?.[1];
  if (quoted !== undefined) return [quoted.replace(/\\(["\\])/g, "$1")];
  // Some options take more after a comma, and for the others it belongs to the path.
  const whole = value.replace(/\s+#.*/, "").trim();
  return [whole, whole.replace(/\s*,.*/, "")];
}

/** The paths that a definition points dnsmasq at. Its working directory is the root. */
export function namedPaths({ ips, dnsmasqOptions }: NetworkDefinition): string[] {
  const paths = [
    ...ips.flatMap(({ tftpRoot }) => tftpRoot ?? []),
    ...(dnsmasqOptions?.options ?? []).flatMap(({ value }) => pathsIn(value)),
  ];
  return [...new Set(paths.map((path) => resolve("/", path)))];
}
