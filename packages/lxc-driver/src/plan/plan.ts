import { normalize } from "node:path";
import { type DomainDefinition, type Filesystem, filesystemSource, type IdRange } from "@virtbus/conf";
import { capabilitiesOf } from "./capabilities.js";
import { isRoot } from "./checks.js";
import {
  type IdMapping,
  type MountOrder,
  type NodeOrder,
  type Plan,
  type RuntimeSpec,
  staged,
} from "./order.js";

const TTY_GID = 5;
const HOST_ROOT: MountOrder = { kind: "host", source: "/", target: "/", readOnly: false };

/** What a plan needs to know of the host. */
export interface Site {
  cgroup: string;
  nodes: NodeOrder[];
  /** A bit for each capability that can be given. */
  capabilities: bigint;
  /** A network namespace that was made ahead of the container. */
  network?: string;
}

/** As with libvirt, a container without interfaces shares the host's unless it asks not to. */
export function hasOwnNetwork({ devices, features }: DomainDefinition): boolean {
  return devices.interfaces.length > 0 || features?.privateNetwork === true;
}

function mountOrder(filesystem: Filesystem): MountOrder {
  const { type, source, target, readonly = false } = filesystem;
  const place = { target: normalize(target).replace(/(?<=.)\/$/, ""), readOnly: readonly };
  if (type === "ram") return { kind: "ram", sizeKib: source.usage ?? 0, ...place };
  const kind = type === "file" || type === "block" ? type : type === "bind" ? "inside" : "host";
  return { kind, source: filesystemSource(filesystem) ?? "", ...place };
}

export function mountOrders({ devices }: DomainDefinition): Pick<Plan, "root" | "mounts"> {
  const { filesystems = [] } = devices;
  return {
    root: filesystems.filter(isRoot).map(mountOrder)[0] ?? HOST_ROOT,
    mounts: filesystems.filter((one) => !isRoot(one)).map(mountOrder),
  };
}

function environment({ name, uuid, os, devices }: DomainDefinition): string[] {
  const otherConsoles = devices.consoles.slice(1).map((_, index) => `pts/${index + 1}`);
  const variables = new Map<string, string | undefined>([
    ["container", "lxc-libvirt"],
    ["container_uuid", uuid],
    ["container_ttys", otherConsoles.join(" ") || undefined],
    ["PATH", "/bin:/sbin"],
    ["TERM", "linux"],
    ["HOME", "/"],
    ["LIBVIRT_LXC_UUID", uuid],
    ["LIBVIRT_LXC_NAME", name],
    ["LIBVIRT_LXC_CMDLINE", os.cmdline],
    ...(os.initEnv ?? []).map(({ name, value }): [string, string] => [name, value]),
  ]);
  return [...variables].flatMap(([variable, value]) => (value === undefined ? [] : `${variable}=${value}`));
}

function hostId(ranges: IdRange[] | undefined, id: number): number | undefined {
  if (!ranges) return id;
  const range = ranges.find(({ start, count }) => start <= id && id < start + count);
  return range && range.target + id - range.start;
}

const mapping = ({ start, target, count }: IdRange): IdMapping => ({
  containerID: start,
  hostID: target,
  size: count,
});

function mountTable(
  definition: DomainDefinition,
  mounts: MountOrder[],
  capabilities: string[],
): RuntimeSpec["mounts"] {
  const inert = ["nosuid", "nodev", "noexec"];
  const bind = (destination: string, name: string | number): RuntimeSpec["mounts"][number] => ({
    destination,
    type: "bind",
    source: staged(name),
    options: ["rbind"],
  });
  return [
    { destination: "/proc", type: "proc", source: "proc", options: inert },
    bind("/proc/meminfo", "meminfo"),
    // A mapped root may only mount the sysfs of a network that is its own.
    definition.idMap && !hasOwnNetwork(definition)
      ? bind("/sys", "sys")
      : { destination: "/sys", type: "sysfs", source: "sysfs", options: [...inert, "ro"] },
    // systemd must write here. A container that could not mount it again must not, or it could lift its own limits.
    {
      ...{ destination: "/sys/fs/cgroup", type: "cgroup", source: "cgroup" },
      options: [...inert, capabilities.includes("CAP_SYS_ADMIN") ? "rw" : "ro"],
    },
    bind("/dev", "dev"),
    ...mounts.map(({ target }, index) => bind(target, index)),
  ];
}

/** From a definition to what the supervisor and runc are told, with no effects. */
export function planContainer(definition: DomainDefinition, site: Site): Plan {
  const { name, os, idMap, devices } = definition;
  const { root, mounts } = mountOrders(definition);
  const capabilities = capabilitiesOf(definition, site.capabilities);
  const [uid = 0, gid = 0] = [hostId(idMap?.uids, 0), hostId(idMap?.gids, 0)];
  const spec: RuntimeSpec = {
    ociVersion: "1.0.2",
    hostname: name.replace(/[^\w.-]/g, "").slice(0, 64) || "localhost",
    root: { path: staged("root"), readonly: root.readOnly },
    process: {
      terminal: true,
      args: [os.init ?? "", ...(os.initArgs ?? []).map(({ value }) => value)],
      env: environment(definition),
      cwd: os.initDir ?? "/",
      capabilities: { bounding: capabilities, effective: capabilities, permitted: capabilities },
    },
    mounts: mountTable(definition, mounts, capabilities),
    linux: {
      cgroupsPath: site.cgroup,
      namespaces: [
        ...["mount", "pid", "ipc", "uts", "cgroup", ...(idMap ? ["user"] : [])].map((type) => ({ type })),
        ...(hasOwnNetwork(definition) ? [{ type: "network", path: site.network }] : []),
      ],
      uidMappings: idMap?.uids.map(mapping),
      gidMappings: idMap?.gids.map(mapping),
      // runc adds the devices that every container has.
      resources: {
        devices: [
          { allow: false, access: "rwm" },
          ...site.nodes.map(({ type, major, minor, readOnly }) => ({
            allow: true,
            type,
            major,
            minor,
            access: readOnly ? "r" : "rw",
          })),
        ],
      },
      readonlyPaths: ["/proc/sys", "/proc/sysrq-trigger", "/proc/irq", "/proc/bus"],
    },
  };
  return {
    ...{ spec, root, mounts, nodes: site.nodes, user: os.initUser, group: os.initGroup },
    // Without a console of its own, init still needs somewhere to write.
    consoles: Math.max(devices.consoles.length, 1),
    owner: { uid, gid, ttyGid: hostId(idMap?.gids, TTY_GID) ?? gid },
  };
}
