import { randomUUID } from "node:crypto";
import { type VirtError, virtError } from "@virtbus/protocol";
import { checkName, identity } from "../identity.js";
import { DocumentFormat, implied } from "../xml/document.js";
import { int, oneOf, onOff, string, uint, uuid, yesNo } from "../xml/scalars.js";
import {
  attribute,
  element,
  type Field,
  fallback,
  leaf,
  many,
  opaque,
  optional,
  refine,
  text,
  type Value,
} from "../xml/schema.js";
import { childAt, childrenOf, textOf, type XmlElement } from "../xml/tree.js";
import { clock } from "./clock.js";
import { idMap, ofContainers, ofMachines } from "./container.js";
import { cpu, vcpu } from "./cpu.js";
import { devices } from "./devices/devices.js";
import { features } from "./features.js";
import { sysinfo } from "./firmware.js";
import { inKib, maxMemory, memoryBacking, size } from "./memory.js";
import { os, powerManagement } from "./os.js";
import { checkDevices } from "./rules.js";
import { blockTuning, cpuTuning, memoryTuning, numaTuning } from "./tuning.js";
import { countedVcpus, vcpuStates } from "./vcpus.js";

const STOP_ACTIONS = ["destroy", "restart", "preserve", "rename-restart"] as const;
const CRASH_ACTIONS = [...STOP_ACTIONS, "coredump-destroy", "coredump-restart"] as const;

function action<const T extends string>(name: string, choices: readonly T[], usual: T): Field<T> {
  const known = oneOf(...choices);
  const parse = (given: string): T => {
    const choice = known.parse(given);
    if (!choice) throw virtError("CONFIG_UNSUPPORTED", `unknown ${name} action: ${given}`);
    return choice;
  };
  return fallback(leaf(name, { ...known, parse }), usual);
}

/** A domain without a UUID takes the one that its guest is to see. */
function smbiosUuid(root: XmlElement): string | undefined {
  const entry = childrenOf(childAt(root, "sysinfo", "system"), "entry").find(
    ({ attributes }) => attributes.get("name") === "uuid",
  );
  return entry && uuid.parse(textOf(entry));
}

const threadPool = {
  poolMin: optional(attribute(uint, "thread_pool_min")),
  poolMax: optional(attribute(uint, "thread_pool_max")),
};

const noMemory = (): VirtError => virtError("XML_ERROR", "Memory size must be specified via <memory>");

const declared = element("domain", {
  type: attribute(string),
  id: optional(attribute(int)),
  ...identity,
  uuid: { ...identity.uuid, absent: (from) => smbiosUuid(from.root) ?? randomUUID() } satisfies Field<string>,
  genid: ofMachines(element("genid", { value: optional(text(uuid)) })),
  title: optional(leaf("title", string)),
  description: optional(leaf("description", string)),
  metadata: optional(opaque("metadata")),
  maxMemory: ofMachines(maxMemory),
  memory: optional(refine(element("memory", { dumpCore: optional(attribute(onOff)), ...size }), inKib)),
  currentMemory: optional(refine(element("currentMemory", size), inKib)),
  blockTuning: optional(blockTuning),
  memoryTuning: optional(memoryTuning),
  memoryBacking: ofMachines(memoryBacking),
  vcpu: implied(vcpu),
  vcpuStates: ofMachines(vcpuStates),
  ioThreads: ofMachines(leaf("iothreads", uint)),
  ioThreadIds: ofMachines(
    element("iothreadids", { threads: many(element("iothread", { id: attribute(uint), ...threadPool })) }),
  ),
  mainThread: ofMachines(element("defaultiothread", threadPool)),
  cpuTuning: optional(cpuTuning),
  numaTuning: ofMachines(numaTuning),
  resource: optional(element("resource", { partition: optional(leaf("partition", string)) })),
  sysinfo: ofMachines(many(sysinfo)),
  os,
  idMap: ofContainers(idMap),
  features: optional(features),
  cpu: optional(cpu),
  clock: implied(clock),
  onPoweroff: action("on_poweroff", STOP_ACTIONS, "destroy"),
  onReboot: action("on_reboot", STOP_ACTIONS, "restart"),
  onCrash: action("on_crash", CRASH_ACTIONS, "destroy"),
  /** A lock here lasts as long as the guest's process, so this never has cause to act. */
  onLockFailure: ofMachines(leaf("on_lockfailure", oneOf("poweroff", "restart", "pause", "ignore"))),
  pm: optional(powerManagement),
  devices: implied(devices),
  securityLabels: many(
    element("seclabel", {
      type: fallback(attribute(oneOf("dynamic", "static", "none")), "dynamic"),
      model: optional(attribute(string)),
      relabel: optional(attribute(yesNo)),
      label: optional(leaf("label", string)),
      imageLabel: optional(leaf("imagelabel", string)),
    }),
  ),
  qemuCommandLine: optional(
    element("qemu:commandline", {
      args: many(element("qemu:arg", { value: attribute(string) })),
      env: many(element("qemu:env", { name: attribute(string), value: optional(attribute(string)) })),
    }),
  ),
});

export const domain = refine(declared, (given) => {
  const { currentMemory } = given;
  const cells = given.cpu?.numa?.cells ?? [];
  const parts = [...cells, ...(given.devices.memories ?? []).map(({ target }) => target.size)];
  // With NUMA cells, the total follows from them.
  const memory =
    cells.length > 0
      ? { ...given.memory, unit: "KiB", kib: parts.reduce((sum, { kib }) => sum + kib, 0) }
      : given.memory;
  checkName(given.name);
  if (given.title?.includes("\n")) throw virtError("XML_ERROR", "Domain title can't contain newlines");
  if (!memory?.kib) throw noMemory();
  const topology = given.cpu?.topology;
  if (
    topology &&
    topology.sockets * topology.dies * (topology.clusters ?? 1) * topology.cores * topology.threads !==
      given.vcpu.count
  ) {
    throw virtError("CONFIG_UNSUPPORTED", "CPU topology doesn't match maximum vcpu count");
  }
  checkDevices(given.devices, given.os.boot.length > 0);
  const named = given.ioThreadIds?.threads.length ?? 0;
  if (named > (given.ioThreads ?? 0)) given.ioThreads = named;
  const kib = Math.min(currentMemory?.kib || memory.kib, memory.kib);
  return {
    ...given,
    vcpu: countedVcpus(given),
    memory,
    currentMemory: { ...currentMemory, unit: "KiB", kib },
  };
});

export type DomainDefinition = Value<typeof domain>;

export const domainXml: DocumentFormat<DomainDefinition> = new DocumentFormat(domain, "domain_definition", {
  qemu: "http://libvirt.org/schemas/domain/qemu/1.0",
});

export function activeVcpus({ vcpu }: DomainDefinition): number {
  return vcpu.current ?? vcpu.count;
}
