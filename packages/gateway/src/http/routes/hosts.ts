import { Host, HostStats, Hypervisor, Lock } from "@virtbus/client/schemas";
import { Capabilities, LockMode, Locks, Node, type NodeStatsReply } from "@virtbus/protocol";
import * as v from "valibot";
import { definition, json } from "../outputs.js";
import { pageOf, pageOfItems, paging, pagingByName, readEach } from "../paging.js";
import { type Route, route } from "../route.js";
import type { Visit } from "../visit.js";
import { wordFor } from "../words.js";

async function describe(visit: Visit): Promise<Host> {
  const names = await visit.hypervisors();
  const [{ text: name }, { model, cpus, memoryKib }, versions] = await Promise.all([
    visit.call(Node.connectGetHostname, {}, names[0]),
    visit.call(Node.nodeGetInfo, {}, names[0]),
    // One fails if its program is not installed, which is no reason to hide the host.
    Promise.allSettled(
      names.map(async (hypervisor) => {
        const { version } = await visit.call(Capabilities.connectGetVersion, {}, hypervisor);
        return {
          name: hypervisor,
          version: `${version / 1_000_000n}.${(version / 1000n) % 1000n}.${version % 1000n}`,
        };
      }),
    ),
  ]);
  return {
    ...{ uuid: visit.host, name, architecture: model, cpus, memoryBytes: Number(memoryKib) * 1024 },
    hypervisors: versions.flatMap((result) => (result.status === "fulfilled" ? result.value : [])),
  };
}

/** Another host that runs no hypervisor, or stops answering, must not hide the rest. */
async function describeAll(visit: Visit): Promise<Host[]> {
  const others = (await visit.onEachHost()).filter(
    (other) => other.host !== visit.host && other.mayEver(Node.nodeGetInfo),
  );
  const [own, results] = await Promise.all([
    readEach([visit], describe),
    Promise.allSettled(others.map(describe)),
  ]);
  return [...own, ...results.flatMap((result) => (result.status === "fulfilled" ? result.value : []))];
}

export async function hostStats(visit: Visit): Promise<HostStats> {
  const [hypervisor] = await visit.hypervisors();
  const [cpu, memory] = await Promise.all([
    visit.call(Node.nodeGetCPUStats, { cpu: -1, limit: 16, flags: 0 }, hypervisor),
    visit.call(Node.nodeGetMemoryStats, { cell: -1, limit: 16, flags: 0 }, hypervisor),
  ]);
  const figure = ({ stats }: NodeStatsReply, name: string): number =>
    Number(stats.find(({ field }) => field === name)?.value ?? 0);
  const seconds = (name: string): number => figure(cpu, name) / 1e9;
  const bytes = (name: string): number => figure(memory, name) * 1024;
  return {
    uuid: visit.host,
    time: new Date().toISOString(),
    cpuSeconds: {
      user: seconds("user"),
      kernel: seconds("kernel"),
      idle: seconds("idle"),
      iowait: seconds("iowait"),
    },
    memory: {
      totalBytes: bytes("total"),
      freeBytes: bytes("free"),
      buffersBytes: bytes("buffers"),
      cachedBytes: bytes("cached"),
    },
  };
}

export const hostRoutes: Route[] = [
  route("GET", "/v1/hosts", {
    ...{ operation: "listHosts", summary: "List hosts", needs: Node.nodeGetInfo },
    query: pagingByName,
    output: pageOf(Host),
    handle: async ({ visit, query }) =>
      pageOfItems(query, await describeAll(visit), ({ name, uuid }) => [name, uuid]),
  }),
  route("GET", "/v1/hosts/{uuid}", {
    ...{ operation: "getHost", summary: "Show a host", needs: Node.nodeGetInfo },
    output: json(Host),
    handle: ({ visit }) => describe(visit),
  }),
  route("GET", "/v1/hosts/{uuid}/stats", {
    ...{ operation: "getHostStats", summary: "Read what a host uses", needs: Node.nodeGetCPUStats },
    output: json(HostStats),
    handle: ({ visit }) => hostStats(visit),
  }),
  route("GET", "/v1/hosts/{uuid}/capabilities", {
    ...{
      operation: "getHostCapabilities",
      summary: "Read what a host can run",
      needs: Capabilities.connectGetCapabilities,
    },
    query: { hypervisor: v.optional(Hypervisor, "qemu") },
    output: definition,
    async handle({ visit, query }) {
      return (await visit.call(Capabilities.connectGetCapabilities, {}, query.hypervisor)).xml;
    },
  }),
  route("GET", "/v1/locks", {
    ...{ operation: "listLocks", summary: "List who holds which disks and leases", needs: Locks.locksList },
    query: paging,
    output: pageOf(Lock),
    async handle({ visit, query }) {
      const { holders } = await visit.call(Locks.locksList, {});
      const locks = holders.flatMap(({ owner, host, process, resources }) =>
        resources.map(({ name, lockspace, mode }) => ({
          ...{ resource: name, lockspace, mode: v.parse(Lock.entries.mode, wordFor(LockMode, mode)), host },
          holder: {
            name: owner.name,
            uuid: owner.uuid || undefined,
            driver: owner.driver,
            pid: process?.pid,
          },
        })),
      );
      return pageOfItems(query, locks, ({ resource, lockspace = "", holder }) => [
        resource,
        lockspace,
        holder.uuid ?? holder.name,
      ]);
    },
  }),
];
