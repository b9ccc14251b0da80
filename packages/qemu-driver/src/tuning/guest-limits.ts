import type { Logger } from "@virtbus/bus";
import { type DomainDefinition, enabledVcpus, type Limits } from "@virtbus/conf";
import {
  allowedCpus,
  Cgroup,
  type CgroupLimits,
  changeLimits,
  hasCgroups,
  isPrivileged,
  limitWrites,
  setAffinity,
  setScheduler,
  threadsOf,
} from "@virtbus/host";
import { cpuBandwidth, sharedLimits } from "@virtbus/lifecycle";
import { messageOf, virtError } from "@virtbus/protocol";
import type { QemuGuest } from "../guest/guest.js";
import { vcpuThreadsIn } from "../hotplug/vcpus.js";
import { cgroupOf, noteCgroup } from "../launch/run-folder.js";
import { schedulingOf, type ThreadKind, type Tuning, threadLimits, tunesThreads } from "./threads.js";

interface ThreadGroup {
  kind: ThreadKind;
  id?: number;
  threads: number[];
}

async function processLimits(limits: Partial<Limits>): Promise<CgroupLimits> {
  return {
    ...(await sharedLimits(limits)),
    ...cpuBandwidth(limits.cpuTuning?.globalPeriod, limits.cpuTuning?.globalQuota),
  };
}

function requireNoLimits(limits: CgroupLimits): void {
  const [first] = limitWrites(2, {}, limits);
  if (first)
    throw virtError(
      "OPERATION_UNSUPPORTED",
      `cannot set the ${first.what}: the guest has no cgroup, which takes root at its start`,
    );
}

/** What a QEMU may use of the host. Its threads get groups of their own once one of them has limits. */
export class GuestLimits {
  constructor(private readonly guest: QemuGuest) {}

  /** Moves a new QEMU and the programs beside it into a group. Without limits, a host that allows none is no obstacle. */
  async begin(path: string, beside: number[], log: Logger): Promise<void> {
    const { directory, definition, process } = this.guest;
    const limits = await processLimits(definition);
    if (!isPrivileged() || !hasCgroups()) return requireNoLimits(limits);
    const cgroup = new Cgroup(path);
    noteCgroup(directory, cgroup);
    for (const pid of [process.pid, ...beside])
      await cgroup.admit(pid).catch((error: unknown) => {
        if (limitWrites(2, {}, limits).length > 0 || tunesThreads(definition)) throw error;
        log.debug(`'${definition.name}' is not in its cgroup: ${messageOf(error)}`);
      });
    changeLimits(cgroup, {}, limits);
  }

  /** Call when threads have come. */
  async placeThreads(): Promise<void> {
    const { definition } = this.guest;
    if (tunesThreads(definition)) await this.#place(definition, definition);
  }

  /** The definition's, with what it leaves open filled in. */
  inForce(): Limits {
    const { definition, directory } = this.guest;
    const [cgroup, cpu] = [cgroupOf(directory), definition.cpuTuning ?? {}];
    const [period, quota] = [100_000, -1];
    const cpuTuning = {
      shares: cpu.shares || Number(cgroup?.read(cgroup.version === 1 ? "cpu.shares" : "cpu.weight") ?? 0),
      ...{ period: cpu.period || period, quota: cpu.quota || quota },
      ...{ globalPeriod: cpu.globalPeriod || period, globalQuota: cpu.globalQuota || quota },
      ...{ emulatorPeriod: cpu.emulatorPeriod || period, emulatorQuota: cpu.emulatorQuota || quota },
      ...{ ioThreadPeriod: cpu.ioThreadPeriod || period, ioThreadQuota: cpu.ioThreadQuota || quota },
    };
    return { ...definition, cpuTuning };
  }

  /** Makes all the changes or none. */
  async change(limits: Limits): Promise<void> {
    const before = this.guest.definition;
    const after = { ...before, ...limits };
    const [was, wanted] = [before, after].map(({ numaTuning }) => numaTuning?.memory);
    if (was?.mode !== wanted?.mode || (was?.nodeset !== wanted?.nodeset && was?.mode !== "restrictive"))
      throw virtError(
        "OPERATION_INVALID",
        "of a running domain's NUMA tuning only the nodeset can change, and only in the mode 'restrictive'",
      );
    await this.#apply(before, after).catch(async (error: unknown) => {
      await this.#apply(after, before).catch(() => {});
      throw error;
    });
  }

  async #apply(from: DomainDefinition, to: DomainDefinition): Promise<void> {
    const [cgroup, limits] = [cgroupOf(this.guest.directory), await processLimits(to)];
    if (cgroup) changeLimits(cgroup, await processLimits(from), limits);
    else requireNoLimits(limits);
    if (tunesThreads(from) || tunesThreads(to)) await this.#place(from, to);
  }

  async #groups(): Promise<ThreadGroup[]> {
    const { monitor, definition, process } = this.guest;
    const ids = enabledVcpus(definition);
    const own: ThreadGroup[] = [
      ...vcpuThreadsIn(await monitor.execute("query-cpus-fast")).map((thread, at) => ({
        kind: "vcpu" as const,
        id: ids[at],
        threads: [thread],
      })),
      ...(await monitor.execute("query-iothreads")).map(({ id, "thread-id": thread }) => ({
        kind: "iothread" as const,
        id: Number(id.replace("iothread", "")),
        threads: [thread],
      })),
    ];
    const taken = own.flatMap(({ threads }) => threads);
    return [
      { kind: "emulator", threads: threadsOf(process.pid).filter((one) => !taken.includes(one)) },
      ...own,
    ];
  }

  async #place(from: Tuning, to: Tuning): Promise<void> {
    const cgroup = cgroupOf(this.guest.directory);
    const usual = allowedCpus(process.pid);
    for (const { kind, id, threads } of await this.#groups()) {
      const { cpus = usual, ...rest } = threadLimits(to, kind, id);
      const group = cgroup?.forThreads(`${kind}${id ?? ""}`);
      if (group) {
        // The group may be new, so all that is wanted is written. What is wanted no more is written first.
        const { cpuPeriodUs, cpuQuotaUs } = threadLimits(from, kind, id);
        changeLimits(group, { cpuPeriodUs, cpuQuotaUs }, { ...rest, nodes: undefined });
        changeLimits(group, {}, { ...rest, cpus: group.has("cpuset.cpus") ? cpus : undefined });
      } else requireNoLimits(rest);
      const scheduling = schedulingOf(to, kind, id);
      for (const thread of threads) {
        await group?.admitThread(thread);
        setAffinity(thread, cpus);
        if (scheduling) setScheduler(thread, scheduling.scheduler, scheduling.priority);
      }
    }
  }
}
