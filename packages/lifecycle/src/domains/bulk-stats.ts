import { enabledVcpus, sourcePath } from "@virtbus/conf";
import { type CpuTime, linkTraffic, processStat, type Traffic, withDeadline } from "@virtbus/host";
import { MemoryStatTag, param, StatsGroup, type TypedParam } from "@virtbus/protocol";
import { type Domain, parsed } from "./domain.js";
import type { Guest } from "./hypervisor.js";
import { trafficOf } from "./networking.js";
import type { StoredDefinition } from "./records.js";
import type { Surroundings } from "./surroundings.js";

export const VCPU_RUNNING = 1;

/** A disk whose storage takes longer is listed without its sizes. */
const SIZES_WAIT_MS = 2000;

const BALLOON_FIELDS: Record<number, string> = {
  [MemoryStatTag.SWAP_IN]: "swap_in",
  [MemoryStatTag.SWAP_OUT]: "swap_out",
  [MemoryStatTag.MAJOR_FAULT]: "major_fault",
  [MemoryStatTag.MINOR_FAULT]: "minor_fault",
  [MemoryStatTag.UNUSED]: "unused",
  [MemoryStatTag.AVAILABLE]: "available",
  [MemoryStatTag.RSS]: "rss",
  [MemoryStatTag.USABLE]: "usable",
  [MemoryStatTag.LAST_UPDATE]: "last-update",
  [MemoryStatTag.DISK_CACHES]: "disk_caches",
  [MemoryStatTag.HUGETLB_PGALLOC]: "hugetlb_pgalloc",
  [MemoryStatTag.HUGETLB_PGFAIL]: "hugetlb_pgfail",
};

/** Of the whole guest or of one of its threads. */
export function cpuTime({ run }: Domain, thread?: number): CpuTime {
  if (run?.guest.cpuTime) return run.guest.cpuTime(thread);
  const { userNs = 0n, systemNs = 0n } = (run && processStat(run.guest.process.pid, thread)) ?? {};
  return { total: userNs + systemNs, user: userNs, system: systemNs };
}

interface IdleDisk {
  name: string;
  path: string | undefined;
  format: string;
}

/** Monitors ask every few seconds, so each definition is parsed once. */
const idleDisks = new WeakMap<StoredDefinition, IdleDisk[]>();

async function idleBlockStats(
  definition: StoredDefinition,
  surroundings: Surroundings,
): Promise<TypedParam[]> {
  const disks =
    idleDisks.get(definition) ??
    parsed(definition).devices.disks.map((disk) => ({
      name: disk.target.dev,
      path: sourcePath(disk),
      format: disk.driver.type,
    }));
  idleDisks.set(definition, disks);
  const allSizes = await Promise.all(
    disks.map(({ path, format }) =>
      path ? withDeadline(surroundings.imageSizes(path, format), SIZES_WAIT_MS, () => undefined) : undefined,
    ),
  );
  const params = [param.uint("block.count", disks.length)];
  for (const [index, { name, path }] of disks.entries()) {
    params.push(param.text(`block.${index}.name`, name));
    if (!path) continue;
    const sizes = Object.entries(allSizes[index] ?? {});
    params.push(
      param.text(`block.${index}.path`, path),
      ...sizes.map(([size, bytes]) => param.ullong(`block.${index}.${size}`, bytes)),
    );
  }
  return params;
}

function interfaceStats(guest: Guest): TypedParam[] {
  const { interfaces } = guest.definition.devices;
  const all = !guest.traffic && interfaces.some(({ target }) => target) ? linkTraffic() : undefined;
  const figures = (prefix: string, { bytes, packets, errors, drops }: Traffic): TypedParam[] =>
    Object.entries({ bytes, pkts: packets, errs: errors, drop: drops }).map(([name, value]) =>
      param.ullong(`${prefix}.${name}`, value),
    );
  return [
    param.uint("net.count", interfaces.length),
    ...interfaces.flatMap((nic, index) => {
      const traffic = guest.traffic?.(nic) ?? (all && trafficOf(nic, all));
      if (!traffic) return [];
      return [
        param.text(`net.${index}.name`, nic.target?.dev ?? ""),
        ...figures(`net.${index}.rx`, traffic.rx),
        ...figures(`net.${index}.tx`, traffic.tx),
      ];
    }),
  ];
}

async function balloonStats(guest: Guest): Promise<TypedParam[]> {
  return (await guest.memoryStats()).flatMap(({ tag, value }) =>
    BALLOON_FIELDS[tag] ? param.ullong(`balloon.${BALLOON_FIELDS[tag]}`, value) : [],
  );
}

async function vcpuStats(domain: Domain, guest: Guest): Promise<TypedParam[]> {
  return (await guest.vcpuThreads()).flatMap((thread, at) => [
    param.int(`vcpu.${vcpuNumber(domain, at)}.state`, VCPU_RUNNING),
    param.ullong(`vcpu.${vcpuNumber(domain, at)}.time`, cpuTime(domain, thread).total),
  ]);
}

type Collector = (
  domain: Domain,
  withBacking: boolean,
  surroundings: Surroundings,
) => TypedParam[] | Promise<TypedParam[]>;

const COLLECTORS: [group: number, collect: Collector][] = [
  [
    StatsGroup.STATE,
    ({ state }) => [param.int("state.state", state.state), param.int("state.reason", state.reason)],
  ],
  [
    StatsGroup.CPU,
    (domain) => {
      const { total, user, system } = cpuTime(domain);
      return domain.run
        ? [
            param.ullong("cpu.time", total),
            param.ullong("cpu.user", user),
            param.ullong("cpu.system", system),
          ]
        : [];
    },
  ],
  [
    StatsGroup.BALLOON,
    ({ current, run }) => {
      const sizes = [
        param.ullong("balloon.current", current.memoryKib),
        param.ullong("balloon.maximum", current.maxMemoryKib),
      ];
      return run ? balloonStats(run.guest).then((more) => [...sizes, ...more]) : sizes;
    },
  ],
  [
    StatsGroup.VCPU,
    (domain) => {
      const { current, run } = domain;
      const counts = [
        param.uint("vcpu.current", current.vcpus),
        param.uint("vcpu.maximum", current.maxVcpus),
      ];
      return run ? vcpuStats(domain, run.guest).then((more) => [...counts, ...more]) : counts;
    },
  ],
  [StatsGroup.INTERFACE, ({ run }) => (run ? interfaceStats(run.guest) : [])],
  [
    StatsGroup.BLOCK,
    ({ run, current }, withBacking, surroundings) =>
      run?.guest.blockStats(withBacking) ?? idleBlockStats(current, surroundings),
  ],
  [StatsGroup.IO_THREAD, ({ run }) => run?.guest.ioThreadStats?.() ?? []],
  [StatsGroup.DIRTY_RATE, ({ run }) => run?.guest.dirtyRateStats?.() ?? []],
];

export const SUPPORTED_GROUPS: number = COLLECTORS.reduce((mask, [group]) => mask | group, 0);

export async function collectStats(
  domain: Domain,
  groups: number,
  withBacking: boolean,
  surroundings: Surroundings,
): Promise<TypedParam[]> {
  const wanted = COLLECTORS.filter(([group]) => groups === StatsGroup.ALL || (groups & group) !== 0);
  const parts = wanted.map(([, collect]) => collect(domain, withBacking, surroundings));
  // `flat` takes ten times as long.
  return ([] as TypedParam[]).concat(...(await Promise.all(parts)));
}

/** The number of the vCPU whose thread is at this place in the list. */
export function vcpuNumber({ run }: Domain, at: number): number {
  return (run && enabledVcpus(run.guest.definition)[at]) ?? at;
}
