/** The table in docs/compatibility.md of libvirt's functions that virtbus does not serve. */
import { services } from "@virtbus/protocol";
import { execute, PYTHON } from "@virtbus/testkit";

/** The client's library answers these by itself. */
const LOCAL = [
  /^vir(Event|Stream|Get|Reset|Register|Initialize|Conn(Get|Reset))|Free$/,
  /(?<!Bridge)Get(Name|ID|UUID|UUIDString|MACString|Key|UsageID|UsageType|FilterName|PortDev)$/,
  /^virConnect(IsAlive|IsEncrypted|SetKeepAlive)$|LxcEnterCGroup/,
];

/** A function sends the procedure of its own name, but for these. */
const SENDS: [RegExp, number][] = [
  [/^virConnectOpen/, 1],
  [/^virDomainCreateLinux$/, 10],
  [/^virConnectListDomainsID$/, 37],
  [/^virDomainMigrate(ToURI)?\d?$/, 305],
  [/^virDomainListGetStats$/, 344],
];

/** The virsh commands that need a function, and a remark. A function that nothing here matches gets a row of its own. */
const GROUPS: [RegExp, string, string][] = [
  [/StartPostCopy/, "migrate-postcopy", ""],
  [/AbortJobFlags/, "", "`virDomainAbortJob` is served."],
  [
    /WithFiles|FDAssociate/,
    "dom-fd-associate",
    "Also `--pass-fds`. virtbus takes no descriptors from a client.",
  ],
  [/OpenGraphics$/, "", "`virDomainOpenGraphicsFD` is served."],
  [/LaunchSecurity|SEV/, "domlaunchsecinfo domsetlaunchsecstate nodesevinfo", "No encrypted guests."],
  [/PerfEvents/, "perf", ""],
  [
    /NodeDevice/,
    "nodedev-create nodedev-define nodedev-start nodedev-autostart nodedev-destroy nodedev-undefine",
    "No mediated devices or virtual HBAs.",
  ],
  [/NodeSuspend/, "nodesuspend", ""],
  [/XMLFromNative|QemuAttach/, "domxml-from-native qemu-attach", "libvirtd refuses them for QEMU too."],
  [/SetIdentity/, "", "It is for libvirt's own proxy."],
];

const LIST = `
import libvirtmod, libvirtmod_lxc, libvirtmod_qemu
print(*(name for module in (libvirtmod, libvirtmod_lxc, libvirtmod_qemu) for name in dir(module)))`;

function isServed(name: string): boolean {
  const procedure = SENDS.find(([pattern]) => pattern.test(name))?.[1];
  const own = name.replace(/^vir|(?<=ByUUID)String$/g, "");
  return Object.values(services)
    .flatMap((service) => Object.values(service))
    .some((call) => (procedure ? call.procedure === procedure : call.procedure && call.name === own));
}

/** From the functions that the installed python3-libvirt binds. */
export async function coverageTable(): Promise<string> {
  const remote = (await execute(PYTHON, "-c", LIST))
    .split(/\s+/)
    .filter((name) => /^vir[^_]+$/.test(name) && !LOCAL.some((pattern) => pattern.test(name)))
    .sort();
  const missing = remote.filter((name) => !isServed(name));
  const groupOf = (name: string) => GROUPS.find(([pattern]) => pattern.test(name));
  const code = (names: string[]): string => names.map((name) => name && `\`${name}\``).join(", ");
  const rows = new Set(
    missing.map((name) => {
      const group = groupOf(name);
      const [, commands = "", remark = ""] = group ?? [];
      const names = group ? missing.filter((other) => groupOf(other) === group) : [name];
      return `| ${code(names)} | ${code(commands.split(" "))} | ${remark} |\n`;
    }),
  );
  const served = remote.length - missing.length;
  return `Of the ${remote.length} functions of python3-libvirt that need a daemon, virtbus serves ${served}. These are the others.

| Functions | virsh | Remark |
| --- | --- | --- |
${[...rows].join("")}`;
}
