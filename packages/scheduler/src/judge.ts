import type { Placement } from "@virtbus/conf";
import type { Label } from "@virtbus/protocol";

export interface Tenant {
  name: string;
  memoryKib: number;
  vcpus: number;
  apart: string[];
}

export interface HostFacts {
  drained: boolean;
  labels: Label[];
  memoryKib: number;
  /** What a guest could have now, with the page cache given up. */
  availableKib: number;
  cpus: number;
  /** Its other guests, running or not, since each may start. */
  tenants: Tenant[];
  /** What the guest names and the host does not have. */
  lacks: string[];
}

export interface Wish extends Placement {
  memoryKib: number;
  vcpus: number;
  starts: boolean;
}

/** A CPU is full when this many vCPUs are promised of it. */
const VCPUS_OF_A_CPU = 4;
/** More than memory and CPUs together can make up for, short of promising many times what there is. */
const PENALTY = 100;

const size = (kib: number): string =>
  Math.abs(kib) < 2 ** 20 ? `${Math.round(kib / 1024)} MiB` : `${(kib / 2 ** 20).toFixed(1)} GiB`;

const counted = (count: number, noun: string): string => `${count} ${noun}${count === 1 ? "" : "s"}`;

/** What a host says to a guest. Without a score it refuses. */
export function judge(host: HostFacts, wish: Wish): { score?: number; reason: string } {
  const unlabelled = wish.requires.filter(
    ({ name, value }) => !host.labels.some((label) => label.name === name && label.value === value),
  );
  const rivals = wish.apart.flatMap((group) =>
    host.tenants
      .filter(({ apart }) => apart.includes(group))
      .map(({ name }) => `it has '${name}' of the group '${group}'`),
  );
  const refusals = [
    ...(host.drained ? ["it is drained"] : []),
    ...unlabelled.map(({ name, value }) => `it lacks the label ${name}=${value}`),
    ...rivals,
    ...(wish.starts && wish.memoryKib > host.availableKib
      ? [`it has ${size(host.availableKib)} of memory free, and the guest needs ${size(wish.memoryKib)}`]
      : []),
    // A domain may well be defined before its disk or network is made.
    ...(wish.starts ? host.lacks : []),
  ];
  if (refusals.length > 0) return { reason: refusals.join("; ") };
  const promised = (part: "memoryKib" | "vcpus"): number =>
    host.tenants.reduce((sum, tenant) => sum + tenant[part], wish[part]);
  const freeKib = host.memoryKib - promised("memoryKib");
  const lacks = [
    ...host.lacks,
    ...(wish.memoryKib > host.memoryKib ? ["it has less memory than the guest"] : []),
  ];
  const room = `${size(Math.abs(freeKib))} of ${size(host.memoryKib)} ${freeKib < 0 ? "too much promised" : "left free"}, ${counted(promised("vcpus"), "vCPU")} on ${counted(host.cpus, "CPU")}`;
  return {
    score:
      freeKib / host.memoryKib +
      1 -
      promised("vcpus") / (VCPUS_OF_A_CPU * host.cpus) -
      PENALTY * lacks.length,
    reason: [room, ...lacks.map((lack) => `but ${lack}`)].join("; "),
  };
}
