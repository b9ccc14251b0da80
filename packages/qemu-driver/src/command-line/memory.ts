import { cpusIn, type DomainDefinition, type MemoryDevice } from "@virtbus/conf";
import { unsupported } from "@virtbus/lifecycle";
import { virtError } from "@virtbus/protocol";
import type { Command, Options, Properties } from "./command.js";
import { choose } from "./command.js";
import { placed } from "./devices/placement.js";

const mib = (kib: number): number => Math.ceil(kib / 1024);

const SMALL_PAGE_KIB = 4;

/** A saved guest knows its memory by these names, which are QEMU's own. */
const MAIN_MEMORY = { i440fx: "pc.ram", q35: "pc.ram", virt: "mach-virt.ram", s390: "s390.ram" };

const POLICIES = { strict: "bind", preferred: "preferred", interleave: "interleave", restrictive: undefined };

/** The mode "restrictive" is left to the cgroup. */
function hostNodes({ numaTuning }: DomainDefinition, cell: number | undefined): Properties {
  const { memory, cells = [] } = numaTuning ?? {};
  if (memory?.placement === "auto") unsupported("numatune/memory/@placement", memory.placement);
  const { mode = "strict", nodeset } = cells.find(({ id }) => id === cell) ?? memory ?? {};
  return nodeset && POLICIES[mode] ? { "host-nodes": cpusIn(nodeset), policy: POLICIES[mode] } : {};
}

/** Huge pages, shared memory and memory in a file come from a memfd, which needs no mount and leaves no file. */
function addBackend(
  command: Command,
  id: string,
  kib: number,
  cell?: number,
  access?: string,
  own?: MemoryDevice["source"],
): void {
  const { memoryBacking: backing, memory } = command.plan.definition;
  const { hugePages, source, allocation, noSharePages } = backing ?? {};
  const share = (access ?? backing?.access) === "shared";
  const pages = hugePages?.pages ?? [];
  const page =
    own?.pageSize ??
    pages.find(({ nodeset }) => nodeset && cpusIn(nodeset).includes(cell ?? 0)) ??
    pages.find(({ nodeset }) => !nodeset);
  const huge = own?.pageSize
    ? own.pageSize.kib > SMALL_PAGE_KIB
    : hugePages && (pages.length === 0 || page !== undefined);
  command.json("-object", {
    "qom-type":
      huge || share || source === "memfd" || source === "file"
        ? "memory-backend-memfd"
        : "memory-backend-ram",
    id,
    size: mib(kib) * 1024 * 1024,
    ...(huge && { hugetlb: true, hugetlbsize: page && page.kib * 1024 }),
    ...(own?.nodes
      ? { "host-nodes": cpusIn(own.nodes), policy: "bind" }
      : hostNodes(command.plan.definition, cell)),
    share: share || ((access ?? backing?.access) === "private" ? false : undefined),
    prealloc: huge || allocation === "immediate" || undefined,
    "prealloc-threads": backing?.allocationOptions?.threads,
    merge: noSharePages ? false : undefined,
    dump: memory.dumpCore,
  });
}

export function isMemoryShared({ memoryBacking, cpu }: DomainDefinition): boolean {
  const accesses = cpu?.numa?.cells.map(({ access }) => access) ?? [undefined];
  return accesses.every((access) => (access ?? memoryBacking?.access) === "shared");
}

/** Returns the machine's option that names the memory, unless NUMA cells do. */
export function addMemory(command: Command): Options {
  const { memory, maxMemory, memoryBacking, cpu, vcpu, devices } = command.plan.definition;
  const cells = cpu?.numa?.cells ?? [];
  if ((maxMemory || devices.memories?.length) && (!maxMemory || cells.length === 0))
    throw virtError("CONFIG_UNSUPPORTED", "memory devices need <maxMemory>, and that at least one NUMA cell");
  const initial = cells.length > 0 ? cells.reduce((sum, { kib }) => sum + mib(kib), 0) : mib(memory.kib);
  command.list("-m", String(initial), {
    slots: maxMemory?.slots,
    maxmem: maxMemory && `${mib(maxMemory.kib)}M`,
  });
  if (memoryBacking?.locked) command.add("-overcommit", "mem-lock=on");
  if (cells.length === 0) {
    addBackend(command, MAIN_MEMORY[command.chipset], memory.kib);
    return { "memory-backend": MAIN_MEMORY[command.chipset] };
  }
  for (const { id, kib, cpus, access } of cells) {
    const own = cpus ? cpusIn(cpus) : [];
    if (own.some((number) => number >= vcpu.count))
      throw virtError("CONFIG_UNSUPPORTED", `NUMA cell ${id} has a CPU beyond <vcpu>`);
    addBackend(command, `ram-node${id}`, kib, id, access);
    command.add(
      "-numa",
      [`node,nodeid=${id}`, ...own.map((number) => `cpus=${number}`), `memdev=ram-node${id}`].join(),
    );
  }
  for (const { id, distances } of cells) {
    for (const { id: dst, value } of distances?.siblings ?? [])
      command.list("-numa", "dist", { src: id, dst, val: value });
  }
  return { nvdimm: devices.memories?.some(({ model }) => model === "nvdimm") || undefined };
}

export function addMemoryDevice(command: Command, device: MemoryDevice, path: string): void {
  const { model, access, source, target, alias, address } = device;
  const driver = choose(
    { dimm: "pc-dimm", nvdimm: "nvdimm", "virtio-mem": "virtio-mem-pci", "virtio-pmem": "virtio-pmem-pci" },
    model,
    `${path}/@model`,
  );
  if (address?.type !== (model.startsWith("virtio") ? "pci" : "dimm"))
    unsupported(`${path}/address/@type`, address?.type);
  const memdev = `mem${alias}`;
  if (model === "dimm" || model === "virtio-mem")
    addBackend(command, memdev, target.size.kib, target.node, access, source);
  else {
    const file = source?.path ?? unsupported(`${path} without source/path, of the model`, model);
    command.json("-object", {
      ...{ "qom-type": "memory-backend-file", id: memdev, size: target.size.kib * 1024 },
      "mem-path": command.plan.wiring.file({ path: file, access: "write", what: "NVDIMM file" }),
      ...{
        share: access === "shared",
        align: source?.alignment && source.alignment.kib * 1024,
        pmem: source?.persistent,
      },
    });
  }
  command.device(driver, {
    ...(address?.type === "dimm"
      ? { id: alias, slot: address.slot, addr: address.base }
      : placed(command, device, path)),
    ...{ memdev, node: model === "virtio-pmem" ? undefined : target.node },
    ...{
      "block-size": target.block && target.block.kib * 1024,
      "requested-size": target.requested && target.requested.kib * 1024,
    },
    ...{ "label-size": target.label && target.label.size.kib * 1024, unarmed: target.readonly },
  });
}
