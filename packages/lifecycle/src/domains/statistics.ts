import { setImmediate as nextTurn } from "node:timers/promises";
import { allowedCpus, processStat } from "@virtbus/host";
import {
  AllStatsFlag,
  type DomainStatistics,
  type DomainStats,
  domainMatches,
  type Handlers,
  hasFlag,
  limited,
  MessageFlag,
  type ParamsReply,
  param,
  virtError,
} from "@virtbus/protocol";
import { cpuMap } from "../node.js";
import { type BlockCounter, diskCounters } from "./block-stats.js";
import { collectStats, cpuTime, SUPPORTED_GROUPS, VCPU_RUNNING, vcpuNumber } from "./bulk-stats.js";
import type { Domains } from "./domains.js";

/** Others get a turn after this many domains, and what those needed can be freed. None waits for the one before. */
const STATS_BATCH = 250;

/** The count is of the parameters for each CPU, or of the CPUs if none is asked for. */
function perCpuStats(times: bigint[] | undefined, first: number, cpus: number, limit: number): ParamsReply {
  if (!times) throw virtError("OPERATION_UNSUPPORTED", "CPU time is only counted in total: ask with --total");
  if (cpus === 0) return { params: [], count: times.length };
  if (first < 0 || first >= times.length)
    throw virtError("INVALID_ARG", `start_cpu ${first} larger than maximum of ${times.length - 1}`);
  const wanted = limit === 0 ? [] : times.slice(first, first + cpus);
  return { params: wanted.map((time) => param.ullong("cpu_time", time)), count: 1 };
}

export function statisticsHandlers(domains: Domains): Handlers<typeof DomainStatistics, unknown> {
  const { registry } = domains;
  return {
    domainGetInfo({ dom }) {
      const domain = registry.get(dom);
      const { state, maxMemoryKib, memoryKib, vcpus } = domain.record;
      const inUse = domain.run?.guest.memoryInUseKib?.();
      return {
        state,
        maxMemoryKib,
        memoryKib: BigInt(inUse ?? memoryKib),
        vcpus,
        cpuTimeNs: cpuTime(domain).total,
      };
    },

    async connectGetAllDomainStats({ domains: refs, groups, flags }) {
      const unknown = groups & ~SUPPORTED_GROUPS;
      if (unknown && hasFlag(flags, AllStatsFlag.ENFORCE)) {
        throw virtError(
          "ARGUMENT_UNSUPPORTED",
          `Stats types bits 0x${unknown.toString(16)} are not supported by this daemon`,
        );
      }
      const asked = refs.length > 0 ? refs.flatMap(({ uuid }) => registry.find(uuid) ?? []) : registry.all();
      const withBacking = hasFlag(flags, AllStatsFlag.BACKING);
      const stats: Promise<DomainStats>[] = [];
      for (const domain of asked) {
        // It may have gone in another's turn.
        if (registry.find(domain.uuid) !== domain) continue;
        if (flags !== 0 && !domainMatches(domain.listed, flags)) continue;
        const dom = domain.ref;
        const one = collectStats(domain, groups, withBacking, domains.surroundings).then((params) => ({
          dom,
          params,
        }));
        // A failure is thrown below.
        one.catch(() => {});
        if (stats.push(one) % STATS_BATCH === 0) await nextTurn();
      }
      return { stats: await Promise.all(stats) };
    },

    domainMemoryStats: async ({ dom, limit }) => ({
      stats: (await domains.guest(dom).memoryStats()).slice(0, limit),
    }),

    async domainGetVcpus({ dom, limit, mapLength }) {
      const domain = registry.get(dom);
      if (!domain.run)
        throw virtError("OPERATION_INVALID", "cannot retrieve vcpu information for inactive domain");
      const { guest } = domain.run;
      const threads = (await guest.vcpuThreads()).slice(0, limit);
      return {
        vcpus: threads.map((thread, at) => ({
          number: vcpuNumber(domain, at),
          state: VCPU_RUNNING,
          cpuTimeNs: cpuTime(domain, thread).total,
          cpu: processStat(guest.process.pid, thread)?.lastCpu ?? -1,
        })),
        maps: Buffer.concat(threads.map((thread) => cpuMap(allowedCpus(thread), mapLength))),
      };
    },

    domainGetCPUStats({ dom, limit, firstCpu, cpus }) {
      const domain = registry.get(dom);
      const { guest } = domain.requireRun();
      const { total, user, system, perCpu } = cpuTime(domain);
      if (firstCpu !== -1) return perCpuStats(perCpu ?? guest.timePerCpu?.(), firstCpu, cpus, limit);
      const all = [
        param.ullong("cpu_time", total),
        param.ullong("user_time", user),
        param.ullong("system_time", system),
      ];
      return limited(all, limit);
    },

    async domainBlockStats({ dom, disk }) {
      const counters = await diskCounters(domains.guest(dom), disk);
      const figure = (name: BlockCounter): bigint => counters.get(name) ?? -1n;
      return {
        ...{ readRequests: figure("rd_operations"), readBytes: figure("rd_bytes") },
        ...{ writeRequests: figure("wr_operations"), writeBytes: figure("wr_bytes"), errors: -1n },
      };
    },

    async domainBlockStatsFlags({ dom, disk, limit }) {
      const counters = await diskCounters(domains.guest(dom), disk);
      return limited(
        [...counters].map(([name, value]) => param.llong(name, value)),
        limit,
      );
    },

    domainGetMessages({ dom, flags }) {
      const taints = registry.get(dom).run?.status.taints ?? [];
      const wanted = flags === 0 || hasFlag(flags, MessageFlag.TAINTING);
      return { messages: wanted ? taints.map((taint) => `tainted: ${taint}`) : [] };
    },

    // This asks for the label of the first security model, which is "none".
    domainGetSecurityLabel({ dom }) {
      registry.get(dom);
      return { label: "", enforcing: false };
    },
  };
}
