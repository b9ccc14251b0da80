import { constants, existsSync } from "node:fs";
import { release } from "node:os";
import { dirname } from "node:path";
import { locateLocalBus } from "@virtbus/bus";
import { requireFreeSocket, socketPaths } from "@virtbus/gateway";
import {
  canAccess,
  cgroupVersion,
  findProgram,
  hasCgroups,
  isPrivileged,
  type Layout,
  layoutOf,
  ownFolders,
  readIfPresent,
  run,
} from "@virtbus/host";
import { droppingChains } from "@virtbus/network-driver";
import { messageOf } from "@virtbus/protocol";
import { hasIommu, installedFirmware, KVM_DEVICE, mayUseKvm, qemuAccount } from "@virtbus/qemu-driver";

import { ISO_MAKERS } from "./run/seed.js";
import { INSTALLER_SCRATCH } from "./serve.js";

export interface DoctorOptions {
  root?: string;
  qemuUser?: string;
}

/** "missing" stops virtbus from working. "note" does not. */
type Finding = [verdict: "ok" | "note" | "missing", text: string];

const install = (debianPackage: string): string => `On Debian: apt-get install ${debianPackage}`;

function isAtLeast(version: string, least: string): boolean {
  return version.localeCompare(least, "en", { numeric: true }) >= 0;
}

async function checkProgram(
  name: string,
  debianPackage: string,
  least: string,
  lack: Finding[0] = "missing",
): Promise<Finding> {
  const path = findProgram(name);
  if (!path) return [lack, `not found. ${install(debianPackage)}`];
  const version = (await run(path, ["--version"])).match(/\d+\.\d+(\.\d+)?/)?.[0] ?? "0";
  return isAtLeast(version, least)
    ? ["ok", `${version} at ${path}`]
    : [lack, `${version} is older than ${least}. ${install(debianPackage)}`];
}

async function checkKvm(qemuUser: string | undefined): Promise<Finding> {
  const account = qemuAccount(qemuUser);
  if (await mayUseKvm(account)) return ["ok", KVM_DEVICE];
  const grant = account.separate ? "Give that the group kvm and the mode 660" : "Join the group kvm";
  const way = existsSync(KVM_DEVICE)
    ? grant
    : "Turn on virtualization in the firmware, and load kvm_intel or kvm_amd";
  return ["note", `${account.name} has no usable ${KVM_DEVICE}, so guests are emulated and slow. ${way}`];
}

function checkIommu(): Finding {
  if (hasIommu()) return ["ok", "PCI devices can be given to guests"];
  return [
    "note",
    "none, so no PCI device can be given to a guest. Turn it on in the firmware, and on Intel with intel_iommu=on",
  ];
}

function checkContainers(): Finding {
  if (!isPrivileged()) return ["note", "only a virtbus that runs as root can start them"];
  if (!isAtLeast(release(), "5.12")) return ["note", "they need Linux 5.12"];
  if (!hasCgroups()) return ["note", "they need cgroups at /sys/fs/cgroup"];
  return ["ok", `on cgroups v${cgroupVersion()}`];
}

async function checkFirewalls(): Promise<Finding> {
  if (!isPrivileged() || !findProgram("nft")) return ["note", "not checked, which takes root and nft"];
  const legacy =
    findProgram("iptables-legacy") && readIfPresent("/proc/net/ip_tables_names").includes("filter")
      ? await run("iptables-legacy", ["-S"])
      : "";
  const chains = [
    ...(await droppingChains()),
    ...[...legacy.matchAll(/^-P (INPUT|FORWARD) DROP/gm)].map(([, name]) => `iptables-legacy ${name}`),
  ];
  if (chains.length === 0) return ["ok", "none drops guests' packets"];
  return [
    "note",
    `guests are cut off unless these chains accept their bridge, such as virbr0: ${chains.join(", ")}`,
  ];
}

function checkAccount(wanted: string | undefined): Finding {
  const { name, uid } = qemuAccount(wanted);
  if (uid !== 0 && name !== "nobody") return ["ok", name];
  return [
    "note",
    `${name}, which is not QEMU's alone. Make one: useradd --system --no-create-home virtbus-qemu`,
  ];
}

function checkFolders(layout: Layout): Finding {
  const nearest = (path: string): string => (existsSync(path) ? path : nearest(dirname(path)));
  const closed = ownFolders(layout)
    .map(nearest)
    .find((path) => !canAccess(path, constants.W_OK));
  return closed ? ["missing", `cannot write to ${closed}. Choose another --root`] : ["ok", layout.state];
}

async function checkSockets(layout: Layout): Promise<Finding> {
  const paths = socketPaths(layout);
  try {
    locateLocalBus(layout);
    return ["ok", `virtbus is running for ${paths.readWrite}`];
  } catch {
    await Promise.all(Object.values(paths).map(requireFreeSocket));
    return ["ok", `${paths.readWrite} is free`];
  }
}

/** Prints a line for each thing that virtbus needs, and fails if one is missing. */
export async function doctor({ root, qemuUser }: DoctorOptions): Promise<void> {
  const layout = layoutOf(root);
  // Only root can start networks.
  const forNetworks = isPrivileged() ? "missing" : "note";
  const checks: Record<string, () => Finding | Promise<Finding>> = {
    Linux: () =>
      isAtLeast(release(), "5.3") ? ["ok", release()] : ["missing", `${release()} is older than 5.3`],
    "nats-server": () => checkProgram("nats-server", "nats-server", "2.9"),
    "qemu-system-x86_64": () => checkProgram("qemu-system-x86_64", "qemu-system-x86", "7.1"),
    "qemu-img": () => checkProgram("qemu-img", "qemu-utils", "7.1"),
    setpriv: () => checkProgram("setpriv", "util-linux", "2.33"),
    virsh: () => checkProgram("virsh", "libvirt-clients", "1.3", "note"),
    "virt-install's folder": () =>
      existsSync(INSTALLER_SCRATCH)
        ? ["ok", INSTALLER_SCRATCH]
        : ["note", `its --location and --install need: mkdir -p ${INSTALLER_SCRATCH}`],
    dnsmasq: () => checkProgram("dnsmasq", "dnsmasq-base", "2.80", forNetworks),
    nft: () => checkProgram("nft", "nftables", "1.0", forNetworks),
    dhcpcd: () => checkProgram("dhcpcd", "dhcpcd-base", "9.4", "note"),
    "ip and tc": () =>
      findProgram("ip") && findProgram("tc")
        ? ["ok", "found"]
        : [forNetworks, `not found. ${install("iproute2")}`],
    runc: () => checkProgram("runc", "runc", "1.1", "note"),
    sfdisk: () => checkProgram("sfdisk", "fdisk", "2.33", "note"),
    lvm: () => (findProgram("lvm") ? ["ok", "found"] : ["note", `logical pools need it. ${install("lvm2")}`]),
    xorrisofs: () =>
      ISO_MAKERS.some(findProgram)
        ? ["ok", "found"]
        : ["note", `'virtbus run' needs it. ${install("xorriso")}`],
    UEFI: async () =>
      (await installedFirmware()).length > 0
        ? ["ok", "found"]
        : ["note", `guests with firmware='efi' need it. ${install("ovmf")}`],
    swtpm: () => checkProgram("swtpm", "swtpm", "0.7", "note"),
    containers: checkContainers,
    "other firewalls": checkFirewalls,
    KVM: () => checkKvm(qemuUser),
    IOMMU: checkIommu,
    "QEMU's user": () => checkAccount(qemuUser),
    folders: () => checkFolders(layout),
    sockets: () => checkSockets(layout),
  };
  for (const [subject, check] of Object.entries(checks)) {
    const [verdict, text] = await Promise.resolve()
      .then(check)
      .catch((error: unknown): Finding => ["missing", messageOf(error)]);
    console.log(`${verdict.padEnd(8)} ${subject.padEnd(22)} ${text}`);
    if (verdict === "missing") process.exitCode = 1;
  }
}
