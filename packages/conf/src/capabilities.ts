import type { Cpu } from "./domain/cpu.js";
import { formatXml } from "./xml/format.js";
import { tag, type XmlElement } from "./xml/tree.js";

export interface HostDescription {
  uuid: string;
  arch: string;
  cpuModel: string | undefined;
  /** What it has beyond that model. */
  cpuFeatures?: string[];
  vendor: string | undefined;
  sockets: number;
  cores: number;
  threads: number;
  sleepStates: string[];
  hasIommu: boolean;
  cells: {
    id: number;
    memoryKib: number;
    pages?: { kib: number; count: number }[];
    cpus: { id: number; socket: number; core: number; siblings: string }[];
  }[];
  /** The user and group that guests run as, if they have one: "+107:+107". */
  dacLabel?: string;
}

export interface GuestSupport {
  arch: string;
  wordSize: number;
  emulator: string;
  machines: { name: string; canonical?: string; maxCpus: number }[];
  domainTypes: string[];
  /** By default "hvm". */
  osType?: "hvm" | "exe";
}

export interface DomainSupport {
  emulator: string;
  domainType: string;
  machine: string;
  arch: string;
  maxVcpus: number;
  /** The UEFI firmware for this machine. */
  firmware?: { code: string; secure: boolean }[];
  hostPassthrough: boolean;
  hostModel: Cpu | undefined;
  cpuModels: { name: string; usable: boolean; deprecated: boolean }[];
  /** For each kind of device, the values that each of its attributes can take. */
  devices: Record<string, Record<string, readonly string[]>>;
}

const supported = (yes: boolean): { supported: string } => ({ supported: yes ? "yes" : "no" });

function choices(name: string, values: readonly string[]): XmlElement {
  return tag(
    "enum",
    { name },
    values.map((value) => tag("value", {}, value)),
  );
}

function hostElement(host: HostDescription): XmlElement {
  const { sockets, cores, threads } = host;
  const cells = host.cells.map(({ id, memoryKib, pages = [], cpus }) =>
    tag(
      "cell",
      { id },
      tag("memory", { unit: "KiB" }, memoryKib),
      pages.map(({ kib, count }) => tag("pages", { unit: "KiB", size: kib }, count)),
      tag(
        "cpus",
        { num: cpus.length },
        cpus.map((cpu) =>
          tag("cpu", {
            id: cpu.id,
            socket_id: cpu.socket,
            die_id: 0,
            core_id: cpu.core,
            siblings: cpu.siblings,
          }),
        ),
      ),
    ),
  );
  const securityModel = (model: string, ...labels: XmlElement[]): XmlElement =>
    tag("secmodel", {}, tag("model", {}, model), tag("doi", {}, 0), labels);
  return tag(
    "host",
    {},
    tag("uuid", {}, host.uuid),
    tag(
      "cpu",
      {},
      tag("arch", {}, host.arch),
      host.cpuModel !== undefined && [
        tag("model", {}, host.cpuModel),
        host.vendor !== undefined && tag("vendor", {}, host.vendor),
        tag("topology", { sockets, dies: 1, cores, threads }),
        // The schema allows no dot here, and QEMU knows sse4.1 as sse4_1 too.
        ...(host.cpuFeatures ?? []).map((name) => tag("feature", { name: name.replace(".", "_") })),
        ...(host.cells[0]?.pages ?? []).map(({ kib }) => tag("pages", { unit: "KiB", size: kib })),
      ],
    ),
    tag(
      "power_management",
      {},
      host.sleepStates.map((state) => tag(`suspend_${state}`)),
    ),
    tag("iommu", { support: host.hasIommu ? "yes" : "no" }),
    tag("topology", {}, tag("cells", { num: cells.length }, cells)),
    securityModel("none"),
    host.dacLabel !== undefined &&
      securityModel("dac", ...["kvm", "qemu"].map((type) => tag("baselabel", { type }, host.dacLabel))),
  );
}

function guestElement(guest: GuestSupport): XmlElement {
  return tag(
    "guest",
    {},
    tag("os_type", {}, guest.osType ?? "hvm"),
    tag(
      "arch",
      { name: guest.arch },
      tag("wordsize", {}, guest.wordSize),
      tag("emulator", {}, guest.emulator),
      guest.machines.map(({ name, canonical, maxCpus }) => tag("machine", { canonical, maxCpus }, name)),
      guest.domainTypes.map((type) => tag("domain", { type })),
    ),
    guest.osType !== "exe" &&
      tag(
        "features",
        {},
        guest.wordSize === 32 && [tag("pae"), tag("nonpae")],
        guest.arch !== "s390x" && tag("acpi", { default: "on", toggle: "yes" }),
        /^(x86_64|i686)$/.test(guest.arch) && tag("apic", { default: "on", toggle: "no" }),
        tag("cpuselection"),
        tag("deviceboot"),
      ),
  );
}

export function formatCapabilities(host: HostDescription, guests: GuestSupport[]): string {
  return formatXml(tag("capabilities", {}, hostElement(host), guests.map(guestElement)));
}

function cpuElement({ hostPassthrough, hostModel, cpuModels }: DomainSupport): XmlElement {
  const mode = (name: string, yes: boolean, content: XmlElement[]): XmlElement =>
    tag("mode", { name, ...supported(yes) }, yes && content);
  return tag(
    "cpu",
    {},
    mode("host-passthrough", hostPassthrough, [choices("hostPassthroughMigratable", ["on", "off"])]),
    mode("maximum", true, [choices("maximumMigratable", ["on", "off"])]),
    mode("host-model", hostModel !== undefined, [
      tag("model", { fallback: "forbid" }, hostModel?.model?.name),
      ...(hostModel?.vendor ? [tag("vendor", {}, hostModel.vendor)] : []),
      ...(hostModel?.features ?? []).map(({ policy, name }) => tag("feature", { policy, name })),
    ]),
    mode(
      "custom",
      true,
      cpuModels.map(({ name, usable, deprecated }) =>
        tag(
          "model",
          { usable: usable ? "yes" : "no", deprecated: deprecated ? "yes" : undefined, vendor: "unknown" },
          name,
        ),
      ),
    ),
  );
}

function osElement({ firmware = [] }: DomainSupport): XmlElement {
  return tag(
    "os",
    supported(true),
    choices("firmware", firmware.length > 0 ? ["efi"] : []),
    tag(
      "loader",
      supported(true),
      firmware.map(({ code }) => tag("value", {}, code)),
      choices("type", ["rom", "pflash"]),
      choices("readonly", ["yes", "no"]),
      choices("secure", firmware.some(({ secure }) => secure) ? ["yes", "no"] : ["no"]),
    ),
  );
}

export function formatDomainCapabilities(support: DomainSupport): string {
  const devices = Object.entries(support.devices).map(([device, attributes]) =>
    tag(
      device,
      supported(true),
      Object.entries(attributes).map(([name, values]) => choices(name, values)),
    ),
  );
  return formatXml(
    tag(
      "domainCapabilities",
      {},
      tag("path", {}, support.emulator),
      tag("domain", {}, support.domainType),
      tag("machine", {}, support.machine),
      tag("arch", {}, support.arch),
      tag("vcpu", { max: support.maxVcpus }),
      tag("iothreads", supported(true)),
      osElement(support),
      cpuElement(support),
      tag("memoryBacking", supported(true), choices("sourceType", ["file", "anonymous", "memfd"])),
      tag("devices", {}, devices),
      tag(
        "features",
        {},
        tag(
          "gic",
          supported(support.arch === "aarch64"),
          support.arch === "aarch64" && choices("version", ["2", "3"]),
        ),
        ["vmcoreinfo", "genid", "backingStoreInput", "backup", "sev"].map((feature) =>
          tag(feature, supported(feature !== "sev")),
        ),
      ),
    ),
  );
}
